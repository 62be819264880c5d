"""group.html: the interactive cortex, the contrasts, the means and who went into them."""

from collections.abc import Sequence
from pathlib import Path

from bids_gbf.derivatives.group import REPORT, read_group
from bids_gbf.problems import Note
from bids_gbf.reports.group import contrasts, focus, interactive, means, reference, summary
from bids_gbf.reports.group.results import cohorts_of, contrasts_of
from bids_gbf.reports.layout import Block, fill
from bids_gbf.reports.page import PAGE_BYTES, figure, render, write_page

_VIEWER_SHARE = 0.45  # kept for it; it also gets what the figures leave
_SPARE_BYTES = 200_000


def write_group_report(out: Path, notes: Sequence[Note] = (), limit: int = PAGE_BYTES) -> Path:
    """Write at most `limit` bytes. `notes` are shown beside those that the results hold."""
    group = read_group(out)
    tested, averaged = contrasts_of(group), cohorts_of(group)
    sections: list[tuple[str, str, list[Block]]] = [
        ("cortex", "Interactive cortex", []),
        ("contrasts", "Contrasts", [block for c in tested for block in contrasts.blocks(c)]),
        ("means", "Means", [Block([c.title], list(means.parts(c))) for c in averaged]),
        ("focus", "Focus", focus.blocks(group)),
        ("reference", "Reference connectome", reference.blocks(group)),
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

    def room() -> int:
        return limit - _SPARE_BYTES - len(render("participant.html", **page).encode())

    fill([b for _, _, blocks in sections for b in blocks], room() - int(_VIEWER_SHARE * limit))
    budget = room()
    page["cortex"] = figure(
        lambda: interactive.cortex(group, tested, averaged, budget), interactive.CAPTION
    )
    return write_page(out / REPORT, "participant.html", **page)
