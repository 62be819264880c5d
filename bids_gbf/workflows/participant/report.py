"""The participant report: one self-contained page over all of a participant's recordings."""

from functools import partial
from pathlib import Path

from markupsafe import Markup

from bids_gbf.analyses.catalogue import ANALYSES
from bids_gbf.derivatives.results import find_results
from bids_gbf.lazy import resolved
from bids_gbf.problems import NothingSelectedError
from bids_gbf.reports.layout import Block, blocks_of, write_report
from bids_gbf.reports.page import PAGE_BYTES, SHORT_PAGE_BYTES, figure
from bids_gbf.reports.sections import (
    boilerplate,
    cleaning,
    components,
    eigenmodes,
    interactive,
    quality,
    sensors,
    verdict,
)
from bids_gbf.reports.task_view import TaskView, maps_of

_VIEWER_SHARE = 4 / 15  # kept for it; it also gets what the figures leave, up to twice that


def write_participant_report(
    out: Path, subject: str, limit: int = PAGE_BYTES, is_short: bool = False
) -> Path:
    """Write OUT/sub-<subject>.html, of at most `limit` bytes, from the derivatives in `out`.

    The short page of --level minimal has a limit of its own, and no interactive cortex.
    """
    finished, failed = find_results(out, subject)
    if not finished and not failed:
        raise NothingSelectedError(
            f"{out} holds no results for sub-{subject}. Run the participant level first."
        )
    results = [TaskView(each.name, each.folder, each.manifest) for each in finished]
    title, opening = f"sub-{subject}", ("Verdict", verdict.overview(results, failed))

    def cortex(room: int) -> Markup:
        if is_short:
            return Markup()
        budget = min(room, int(2 * _VIEWER_SHARE * limit))
        return figure(lambda: interactive.cortex(results, budget), interactive.CAPTION)

    path = out / f"{title}.html"
    share, limit = (0.0, SHORT_PAGE_BYTES) if is_short else (_VIEWER_SHARE, limit)
    recordings = [each.title for each in results]
    try:
        return write_report(
            path, title, opening, _sections(results), cortex, share, limit, recordings, is_short
        )
    finally:
        maps_of.cache_clear()


def _sections(results: list[TaskView]) -> list[tuple[str, str, list[Block]]]:
    analyses = ANALYSES.values()
    accounts = [resolved(each.sentences) for each in analyses if each.sentences]
    return [
        ("cortex", "Interactive cortex", []),  # it serves all tasks at once
        *(
            (each.name, each.heading, blocks_of(resolved(each.report), results))
            for each in analyses
            if each.report
        ),
        ("quality", "Quality", quality.blocks(results)),
        ("cleaning", "Cleaning", blocks_of(cleaning.parts, results)),
        ("components", "Components", blocks_of(components.parts, results)),
        ("sensors", "Sensors", blocks_of(sensors.parts, results)),
        ("eigenmodes", "Eigenmodes", blocks_of(eigenmodes.parts, results)),
        ("methods", "Methods text", blocks_of(partial(boilerplate.parts, accounts), results)),
    ]
