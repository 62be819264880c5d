"""Where a spike, a pulse or a seizure begins, by every method."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_gbf.reports.layout import Part, Rank, research_notice
from bids_gbf.reports.page import Figure, macro, new_figure, table
from bids_gbf.reports.task_view import Cite, TaskView, label_of, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_DRAWN = 12
MOMENTS = {
    "rise": "as global field power reaches half its peak",
    "onset": "early on the rising edge of global field power",
    "peak": "at the peak of global field power",
    "stimulus": "at the largest field within 5 ms of the event",
    "window": "in power over the events' durations",
}
_HEADINGS = {
    "time": "time (s)",
    "depth": "depth (mm)",
    "distance_to_mask": "to mask (mm)",
    "distance_to_contacts": "to contacts (mm)",
}
_SHAPES = "osD^v<>ph*X"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#882255", "#999933")
_MASK_COLOUR, _REGION_COLOUR = "#b9b9b9", "#f5c04a"
_SPAN = {"stimulus": 0.03}  # seconds of field power to either side of the focus


def parts(result: TaskView) -> Iterator[Part]:
    if (settings := result.analysis_settings("focus")) is None:
        return
    yield research_notice()
    if (foci := result.by_method("focus")) is None:
        text = "No focus was found; the summary's notes say why."
        yield Part(lambda: macro("box", text), "", Rank.TEXT)
        return
    moment, conditions = settings["focus-time"], list(dict.fromkeys(foci["condition"]))
    more = f" The first {_MAX_DRAWN} are drawn below." if len(conditions) > _MAX_DRAWN else ""
    yield Part(
        partial(_table, foci),
        f"The strongest source {MOMENTS[moment]}, in MNI152 mm, with its depth below the scalp. "
        f"Where the methods disagree, trust none of them.{more}",
        Rank.TEXT,
    )
    for index, condition in enumerate(conditions[:_MAX_DRAWN]):
        yield Part(
            partial(_glass_brain, result, _of(foci, condition), moment),
            f"{condition}: each method's focus, seen through the brain. A credible region holds "
            "90 % of the posterior over where activity is centred, under that method's own model. "
            "It is not a margin for surgery.",
            Rank.RESULT if index < 4 else Rank.DETAIL,
        )


def _table(foci: pd.DataFrame) -> Markup:
    order = pd.factorize(foci["condition"])[0].argsort(kind="stable")
    shown = (
        foci.iloc[order]
        .dropna(axis="columns", how="all")
        .assign(method=lambda rows: rows["method"].map(label_of))
    )
    rest = [column for column in shown if column not in ("condition", "hemi", "vertex")]
    return table(shown[["condition", *rest]].rename(columns=_HEADINGS))


def _of(rows: pd.DataFrame | None, condition: str) -> pd.DataFrame:
    empty = pd.DataFrame(columns=["condition", "target", *"xyz"])
    return empty if rows is None else rows[rows["condition"] == condition]


def _glass_brain(result: TaskView, foci: pd.DataFrame, moment: str) -> Figure:
    from matplotlib.lines import Line2D
    from nilearn.plotting import plot_glass_brain

    condition = foci["condition"].iloc[0]
    course = _of(result.table("gfp", "focus"), condition)
    figure = new_figure(height=3.3, tidy=False)
    box = (0.0, 0.12, 0.76 if len(course) else 1.0, 0.88)
    brain = plot_glass_brain(None, figure=figure, axes=box, display_mode="ortho")
    keys: list[Line2D] = []

    def mark(rows: pd.DataFrame, label: str, shape: str, colour: str, size: float) -> None:
        if len(places := rows[list("xyz")].dropna().to_numpy(float)):
            edge, layer = "white" if size > 20 else "none", len(keys) + 1000
            brain.add_markers(places, colour, size, marker=shape, edgecolors=edge, zorder=layer)
            keys.append(Line2D([], [], color=colour, marker=shape, linestyle="", label=label))

    targets = result.table("targets", "focus")
    if targets is not None:
        mark(targets[targets["target"] == "mask"], "mask", "o", _MASK_COLOUR, 16)
    for method in foci["method"]:
        region = _of(result.table("credible", method), condition)
        mark(region, f"credible region of {label_of(method)}", "o", _REGION_COLOUR, 9)
    for index, method in enumerate(foci["method"]):
        style = _SHAPES[index % len(_SHAPES)], _COLOURS[index % len(_COLOURS)]
        # Methods often agree, and the later ones must not hide the earlier.
        size = np.interp(index, [0, max(len(foci) - 1, 1)], [130, 40])
        mark(foci.iloc[[index]], label_of(method), *style, size)
    sites = _of(targets, condition)
    mark(sites[sites["target"] == "contacts"], "stimulated site", "P", "black", 70)
    figure.legend(handles=keys, loc="lower center", ncols=7, columnspacing=1.0, handletextpad=0.1)
    if len(course):
        axes = figure.add_axes((0.81, 0.32, 0.18, 0.55))
        _field_power(axes, course, foci["time"].iloc[0], _SPAN.get(moment, 0.25))
        axes.set_title(shortened(condition, 24))
    return figure


def _field_power(axes: "Axes", course: pd.DataFrame, time: float, span: float) -> None:
    near = course[(course["time"] - time).abs() <= span]
    axes.plot(near["time"] * 1000, near["field_power"], color="#333333")
    axes.axvline(time * 1000, color=_COLOURS[1], linewidth=0.9)
    axes.set(xlabel="Time (ms)", ylabel="Field power", ylim=(0, 1.05))


def sentences(result: TaskView, cite: Cite) -> Iterator[str]:
    if chosen := result.settings_if_written("focus", "focus"):
        yield f"The focus was the strongest source {MOMENTS[chosen['focus-time']]}."
        if chosen["focus-time"] == "rise" and result.manifest.get("Revision", 1) >= 3:
            yield (
                "Where the noise could be measured, that sample was first projected on the "
                "significant principal components of the rising edge."
            )
