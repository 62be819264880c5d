"""The group report's own plots."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bids_gbf.reports.group.results import ALPHA
from bids_gbf.reports.page import new_figure
from bids_gbf.reports.recording import shortened
from bids_gbf.reports.scales import Scale, prefixed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_PANELS = 3
_MOST_NAMES = 110


def regional_effects(tests: pd.DataFrame, centres: pd.DataFrame) -> "Figure":
    """Bands × regions, in the order of `centres`, with the significant ones marked."""
    bands = list(tests["band"].unique())
    grid = tests.pivot(index="band", columns="region").loc[bands]
    effect, p_fdr, p_fwe = (
        grid[column][centres.index].to_numpy(float) for column in ("effect", "p_fdr", "p_fwe")
    )
    height = 0.22 * len(bands)
    figure = new_figure(height=height + 1.85, tidy=False)
    bottom, share = 1.6 / figure.get_figheight(), height / figure.get_figheight()
    axes = figure.add_axes((0.08, bottom, 0.84, share), facecolor="0.75")
    scale = Scale.of(effect, signed=True)
    image = axes.imshow(effect, scale.colormap, vmin=scale.low, vmax=scale.high, aspect="auto")
    size = 22 * min(1, 80 / len(centres)) ** 2
    for is_marked, face in ((p_fdr < ALPHA) & ~(p_fwe < ALPHA), "white"), (p_fwe < ALPHA, "black"):
        rows, columns = np.nonzero(is_marked)
        edge = "black" if face == "white" else "white"
        axes.scatter(columns, rows, size, face, edgecolors=edge, linewidths=0.6)
    names = centres.index if len(centres) <= _MOST_NAMES else []
    axes.set_xticks(range(len(names)), [shortened(n, 28) for n in names], rotation=90, fontsize=7)
    axes.set_yticks(range(len(bands)), [shortened(band, 12) for band in bands])
    axes.axvline(centres["is_left"].sum() - 0.5, color="black", linewidth=1)
    axes.set_title("left hemisphere", loc="left", fontsize=9)
    axes.set_title("right hemisphere", loc="right", fontsize=9)
    figure.colorbar(image, figure.add_axes((0.93, bottom, 0.01, share)), label="dB")
    return figure


def time_courses(
    courses: Mapping[str, pd.DataFrame],
    regions: Sequence[str],
    unit: str,
    shaded: pd.DataFrame | None = None,
) -> "Figure":
    """A panel a region and a line a table. `shaded` has the columns region, start and end."""
    figure = new_figure(height=2.3)
    largest = max(table[list(regions)].abs().max(axis=None) for table in courses.values())
    factor, unit = prefixed(unit, largest)
    panels = figure.subplots(1, N_PANELS, sharey=True)
    for axes, region in zip(panels, regions, strict=False):
        lines = [axes.plot(1000 * t["time"], factor * t[region])[0] for t in courses.values()]
        for span in () if shaded is None else shaded[shaded["region"] == region].itertuples():
            axes.axvspan(1000 * span.start, 1000 * span.end, color="#ffe3a1", zorder=0)
        axes.axhline(0, color="0.6", linewidth=0.6, zorder=1)
        axes.set(title=shortened(region, 40), xlabel="Time (ms)", xmargin=0)
    for axes in panels[len(regions) :]:
        axes.remove()
    panels[0].set_ylabel(unit)
    labels = [shortened(label, 28) for label in courses]
    figure.legend(lines, labels, loc="outside right center")
    return figure
