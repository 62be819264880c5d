"""Band power over the whole recording, with the methods side by side."""

from collections.abc import Iterator
from functools import partial

from markupsafe import Markup

from bids_gbf.reports.brain import VIEWS, map_grid
from bids_gbf.reports.layout import Part, Rank
from bids_gbf.reports.recording import WHOLE, Recording, label_of
from bids_gbf.reports.source_maps import source_map


def parts(recording: Recording) -> Iterator[Part]:
    if recording.continuous_methods:
        yield Part(
            partial(_grid, recording),
            "Band power over the whole recording. Each map has its own scale, up to its 99.5th "
            "percentile: compare the methods' patterns, not their sizes. Grey cortex has no "
            f"sources. {VIEWS}",
            Rank.RESULT,
        )


def _grid(recording: Recording) -> Markup:
    rows: dict[str, dict] = {recording.band_title(band): {} for band in recording.bands}
    for method in recording.continuous_methods:
        for band in recording.bands:
            if shown := source_map(recording, "power", method, WHOLE, band):
                rows[recording.band_title(band)][label_of(method)] = shown
    if len(recording.continuous_methods) == 1:  # the bands then stand side by side
        label = label_of(recording.continuous_methods[0])
        rows = {label: {band: cells[label] for band, cells in rows.items() if cells}}
    return map_grid(rows)
