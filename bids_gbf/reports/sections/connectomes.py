"""Connectomes of the whole recording: every band in small, and one with its regions named."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy.spatial import ConvexHull

from bids_gbf.arrays import Array
from bids_gbf.head import fsaverage
from bids_gbf.reports.layout import Part, Rank
from bids_gbf.reports.matrices import ORDER, coloured, matrix_grid, ordered, region_centres
from bids_gbf.reports.page import new_figure
from bids_gbf.reports.recording import Recording, label_of, shortened
from bids_gbf.reports.scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What each measure is called, and what its values are.
MEASURES = {
    "aec": ("orthogonalised amplitude envelope correlation", "r"),
    "aecraw": ("amplitude envelope correlation without leakage correction", "r"),
    "wpli": ("weighted phase lag index", "wPLI"),
}
_ALPHA = 10.0  # Hz
_MOST_NAMES = 90
_EDGES = 60


def present(recording: Recording, atlas: str, measure: str) -> list[tuple[str, str]]:
    """The methods and bands that have this connectome."""
    return [
        (method, band)
        for method in recording.methods
        for band in recording.bands
        if recording.lists("relmat.tsv", atlas=atlas, meas=measure, band=band, desc=method)
    ]


def parts(recording: Recording) -> Iterator[Part]:
    is_first = True
    for atlas in recording.atlases:
        for measure in recording.manifest["Connectivity"]:
            if not (found := present(recording, atlas, measure)):
                continue
            name = MEASURES[measure][0]
            yield Part(
                partial(_overview, recording, atlas, measure, found),
                f"The {name} between regions of the {atlas} atlas, over the whole recording. "
                f"{ORDER} Each matrix has its own scale. Leakage shapes every source connectome.",
                Rank.DETAIL if is_first else Rank.EXTRA,
            )
            if is_first:
                method, band = min(found, key=lambda pair: _distance_from_alpha(recording, pair[1]))
                yield Part(
                    partial(_close_up, recording, atlas, measure, method, band),
                    f"The {name} by {label_of(method)} in {recording.band_title(band)}, and the "
                    f"strongest connections (at most {_EDGES}) from above. A node's size grows "
                    "with its mean over all its connections.",
                    Rank.EXTRA,
                )
            is_first = False


def _distance_from_alpha(recording: Recording, band: str) -> float:
    return sum(abs(edge - _ALPHA) for edge in recording.bands[band])


def _scaled(matrix: pd.DataFrame | None, centres: pd.DataFrame, unit: str) -> tuple[Array, Scale]:
    assert matrix is not None
    values = ordered(matrix, centres)
    np.fill_diagonal(values, np.nan)
    low, high = 100 * np.nanpercentile(values, [1, 99])
    return values, Scale(np.floor(low) / 100, np.ceil(high) / 100, unit)


def _overview(
    recording: Recording, atlas: str, measure: str, found: list[tuple[str, str]]
) -> Markup:
    centres = region_centres(*recording.atlas_labels(atlas))
    rows: dict[str, dict[str, tuple[Array, Scale]]] = {}
    for method, band in found:
        matrix = recording.connectome(method, atlas, measure, band)
        cells = rows.setdefault(label_of(method), {})
        cells[recording.band_title(band)] = _scaled(matrix, centres, MEASURES[measure][1])
    return matrix_grid(rows, centres)


def _close_up(recording: Recording, atlas: str, measure: str, method: str, band: str) -> "Figure":
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    centres = region_centres(*recording.atlas_labels(atlas))
    matrix = recording.connectome(method, atlas, measure, band)
    values, scale = _scaled(matrix, centres, MEASURES[measure][1])
    figure = new_figure(height=6.0, tidy=False)
    axes = figure.add_axes((0.135, 0.04, 0.513, 0.94))
    axes.imshow(coloured(values, scale), interpolation="nearest")
    axes.set_axis_off()
    n_regions, n_left = len(centres), centres["is_left"].sum()
    for row, region in enumerate(centres.index if n_regions <= _MOST_NAMES else ()):
        axes.text(-1, row, shortened(region, 30), fontsize=6, ha="right", va="center")
    for side, start, stop in (("left", 0, n_left), ("right", n_left, n_regions)):
        if start < stop:
            axes.text((start + stop - 1) / 2, 1.005 * n_regions, side, ha="center", va="top")
    _network(figure.add_axes((0.67, 0.2, 0.32, 0.76)), values, centres)
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colormap)
    bar = figure.add_axes((0.72, 0.12, 0.22, 0.02))
    figure.colorbar(colours, bar, orientation="horizontal", label=scale.unit, extend="both")
    return figure


def _network(axes: "Axes", values: Array, centres: pd.DataFrame) -> None:
    from matplotlib.collections import LineCollection

    places = centres[["x", "y"]].to_numpy()
    for mesh in fsaverage.surfaces("pial"):
        points = 1000 * mesh.vertices[:, :2]
        axes.fill(*points[ConvexHull(points).vertices].T, color="0.94", edgecolor="0.8")
    pairs = np.column_stack(np.triu_indices(len(values), 1))
    strongest = pairs[np.argsort(np.nan_to_num(values[*pairs.T], nan=-np.inf))[-_EDGES:]]
    axes.add_collection(LineCollection(list(places[strongest]), colors="#1f5c99", alpha=0.55))
    strength = np.nanmean(values, axis=1)
    share = (strength - strength.min()) / (np.ptp(strength) or 1)
    sizes = (6 + 70 * share) * min(1, 100 / len(values))
    axes.scatter(places[:, 0], places[:, 1], s=sizes, c="0.2", zorder=3)
    for x, letter in ((-60, "L"), (60, "R")):
        axes.text(x, 60, letter, ha="center", color="0.4")
    axes.set_aspect("equal")
    axes.set_axis_off()
