"""group.html: the contrasts first, then the means and who went into them."""

from collections.abc import Sequence
from pathlib import Path

from bids_gbf.derivatives.group import REPORT, read_group
from bids_gbf.problems import Note
from bids_gbf.reports.group import contrasts, interactive, means, summary
from bids_gbf.reports.group.results import cohorts_of, contrasts_of
from bids_gbf.reports.layout import Block, fill
from bids_gbf.reports.page import PAGE_BYTES, figure, render, write_page

_VIEWER_SHARE = 0.45
_SPARE_BYTES = 200_000


def write_group_report(out: Path, notes: Sequence[Note] = (), limit: int = PAGE_BYTES) -> Path:
    """Write at most `limit` bytes. `notes` are shown beside those that the results hold."""
    group = read_group(out)
    tested, averaged = contrasts_of(group), cohorts_of(group)
    sections = [
        ("contrasts", "Contrasts", [block for c in tested for block in contrasts.blocks(c)]),
        ("cortex", "Interactive cortex", []),
        ("means", "Means", [Block([c.title], list(means.parts(c))) for c in averaged]),
        ("quality", "Quality", summary.quality(group)),
        ("methods", "Methods", summary.methods(group)),
    ]
    page = {
        "title": "Group",
        "navigation": [("summary", "Summary")]
        + [
            (anchor, heading)
            for anchor, heading, blocks in sections
            if blocks or anchor == "cortex"
        ],
        "summary": summary.overview(group, tested, notes),
        "sections": sections,
        "cortex": "",
    }
    share = int(_VIEWER_SHARE * limit)
    room = limit - share - _SPARE_BYTES - len(render("participant.html", **page).encode())
    fill([block for _, _, blocks in sections for block in blocks], room)
    page["cortex"] = figure(
        lambda: interactive.cortex(group, tested, averaged, share), interactive.CAPTION
    )
    return write_page(out / REPORT, "participant.html", **page)
