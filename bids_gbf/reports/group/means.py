"""One cohort's mean maps, grand-average responses and mean connectomes."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from markupsafe import Markup

from bids_gbf.reports.brain import map_grid
from bids_gbf.reports.group import figures
from bids_gbf.reports.group.results import Topic, connectome_kinds, power_map
from bids_gbf.reports.layout import Part, Rank
from bids_gbf.reports.matrices import ORDER, matrix_grid, region_centres
from bids_gbf.reports.recording import WHOLE, label_of
from bids_gbf.reports.sections.connectomes import MEASURES, scaled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 8


def parts(cohort: Topic) -> Iterator[Part]:
    yield Part(cohort.remarks, "", Rank.TEXT)
    if methods := [method for method in cohort.methods if cohort.has_maps("power", method)]:
        yield Part(
            partial(_power_maps, cohort, methods),
            "Band power over the whole recording: the geometric mean of "
            f"{len(cohort.record['Included'])} participant(s). Each map has its own scale.",
            Rank.RESULT,
        )
    atlas = cohort.atlases[0]
    methods = [method for method in cohort.methods if cohort.has("evoked", method, atlas=atlas)]
    for method in methods:
        yield Part(
            partial(_grand_average, cohort, method, atlas),
            f"{label_of(method)}: the grand-average evoked response in its strongest regions, for "
            f"at most {_MOST_LINES} conditions.",
            Rank.RESULT if method == methods[0] else Rank.DETAIL,
        )
    for kind in connectome_kinds(cohort):
        yield Part(
            partial(_connectomes, cohort, kind),
            f"The mean {MEASURES[kind['meas']][0]} in the {kind['atlas']} atlas, over the whole "
            f"recording. {ORDER} Each matrix has its own scale.",
            Rank.DETAIL if kind["atlas"] == atlas else Rank.EXTRA,
        )


def _power_maps(cohort: Topic, methods: list[str]) -> Markup:
    rows: dict[str, dict] = {title: {} for title in cohort.bands.values()}
    for method in methods:
        for band, title in cohort.bands.items():
            if shown := power_map(cohort, method, WHOLE, band):
                rows[title][label_of(method)] = shown
    return map_grid(rows)


def _grand_average(cohort: Topic, method: str, atlas: str) -> "Figure":
    courses = cohort.table("evoked", method, atlas=atlas)
    regions = courses.iloc[:, 2:].abs().max().nlargest(figures.N_PANELS).index
    lines = dict(list(courses.groupby("condition", sort=False))[:_MOST_LINES])
    return figures.time_courses(
        lines, regions, cohort.sidecar("evoked", method, atlas=atlas)["Units"]
    )


def _connectomes(cohort: Topic, kind: dict[str, str]) -> Markup | None:
    centres = region_centres(*cohort.group.atlas_labels(kind["atlas"]))
    rows: dict[str, dict] = {}
    for method, (band, title) in ((m, b) for m in cohort.methods for b in cohort.bands.items()):
        matrix = cohort.group.connectome(band=band, desc=method, **kind, **cohort.entities)
        if matrix is not None:
            cell = scaled(matrix, centres, MEASURES[kind["meas"]][1])
            rows.setdefault(label_of(method), {})[title] = cell
    return matrix_grid(rows, centres) if rows else None
