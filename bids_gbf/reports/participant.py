"""The participant report: one self-contained page over all of a participant's recordings."""

from pathlib import Path

from bids_gbf.derivatives.results import find_results
from bids_gbf.problems import NothingSelectedError
from bids_gbf.reports.layout import blocks_of, fill
from bids_gbf.reports.page import PAGE_BYTES, figure, render, write_page
from bids_gbf.reports.recording import Recording, maps_of
from bids_gbf.reports.sections import (
    boilerplate,
    cleaning,
    connectomes,
    eigenmodes,
    evoked,
    focus,
    granger,
    interactive,
    power,
    sensors,
    subcortex,
    summary,
    trust,
    vieeg,
    waves,
)

_VIEWER_BYTES = 4_000_000  # kept for it; it also gets what the figures leave, up to twice that
_SPARE_BYTES = 200_000
# The anchor, the heading and the parts. The interactive cortex serves all recordings at once.
_SECTIONS = (
    ("cleaning", "Cleaning", cleaning.parts),
    ("sensors", "Sensors", sensors.parts),
    ("eigenmodes", "Eigenmodes", eigenmodes.parts),
    ("power", "Band power", power.parts),
    ("cortex", "Interactive cortex", None),
    ("evoked", "Responses to events", evoked.parts),
    ("focus", "Focus", focus.parts),
    ("waves", "Travelling waves", waves.parts),
    ("granger", "Directed spread", granger.parts),
    ("vieeg", "Virtual iEEG", vieeg.parts),
    ("subcortex", "Subcortex", subcortex.parts),
    ("trust", "How far to trust it", trust.parts),
    ("connectomes", "Connectomes", connectomes.parts),
    ("methods", "Methods", boilerplate.parts),
)


def write_participant_report(out: Path, subject: str, limit: int = PAGE_BYTES) -> Path:
    """Write OUT/sub-<subject>.html, of at most `limit` bytes, from the derivatives in `out`."""
    finished, failed = find_results(out, subject)
    if not finished and not failed:
        raise NothingSelectedError(
            f"{out} holds no results for sub-{subject}. Run the participant level first."
        )
    recordings = [Recording(unit.name, unit.folder, unit.manifest) for unit in finished]
    sections = [
        (anchor, heading, blocks_of(parts, recordings) if parts else [])
        for anchor, heading, parts in _SECTIONS
    ]
    page = {
        "title": f"sub-{subject}",
        "navigation": [],
        "summary": summary.overview(recordings, failed),
        "sections": sections,
        "cortex": "",
    }

    def room() -> int:
        return limit - _SPARE_BYTES - len(render("participant.html", **page).encode())

    share = _VIEWER_BYTES * limit // PAGE_BYTES
    try:
        fill([block for _, _, blocks in sections for block in blocks], room() - share)
        budget = min(room(), 2 * share)
        page["cortex"] = figure(lambda: interactive.cortex(recordings, budget), interactive.CAPTION)
    finally:
        maps_of.cache_clear()
    page["navigation"] = [("summary", "Summary")] + [
        (anchor, heading)
        for anchor, heading, blocks in sections
        if blocks or (anchor == "cortex" and page["cortex"])
    ]
    return write_page(out / f"sub-{subject}.html", "participant.html", **page)
