"""Writing band power, amplitude and ERD/ERS, by vertex and by region."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_gbf.analyses.given.inputs import ByBand, Inputs, described, unit_of
from bids_gbf.arrays import Array
from bids_gbf.derivatives.shared_files import Roots, write_roots
from bids_gbf.derivatives.writer import TaskWriter
from bids_gbf.head.atlases.atlas import Atlas
from bids_gbf.inverse.estimate import percent_change
from bids_gbf.measures.power import AMPLITUDE_DRAWS, AMPLITUDE_SAMPLES, Selection
from bids_gbf.measures.regions import region_means
from bids_gbf.measures.signals import FILTER_ORDER, band_passed
from bids_gbf.measures.windows import WHOLE_RECORDING, baseline_and_active, condition_mask
from bids_gbf.options.shared import MeasureOptions
from bids_gbf.options.values import Band

_Maps = dict[tuple[str, str], Array]  # by condition and band
_Found = dict[tuple[str, str], _Maps]  # by method and kind of map
_Roots = dict[str, Roots]  # by suffix
_FILTER = f"zero-phase Butterworth of order {FILTER_ORDER}, on each good stretch"
_WHOLE_BAND = (1.0, 45.0)  # Hz; relative power is a share of this


def run(inputs: Inputs, options: None) -> ByBand:
    kernels = {method: inputs.estimates.kernels(method) for method in inputs.estimates.continuous}

    def finish(results: list[tuple[_Found, _Roots]]) -> None:
        bands = [found for found, _ in results]
        if inputs.out.is_minimal:
            kinds = "power", "erders"
            roots = {k: dict(item for _, own in results for item in own[k].items()) for k in kinds}
            write_roots(inputs.out.shared_path("covariance"), roots)
        totals = _totals(inputs, kernels)
        for method in kernels:
            power, rough, amplitude, baseline, active = (
                {key: values for band in bands for key, values in band[method, kind].items()}
                for kind in ("power", "rough", "amplitude", "baseline", "active")
            )
            total = {k: totals.get((method, k[0]), np.zeros(len(power[k]))) for k in power}
            _write_power(inputs.space.atlases, method, power, (rough, amplitude), total, inputs.out)
            if active:
                _write_erders(inputs.space.atlases, method, baseline, active, inputs.out)

    n_draws = 1 if inputs.out.is_minimal else AMPLITUDE_DRAWS  # only the maps need them all
    return ByBand(partial(_maps, kernels, inputs.data.options, n_draws), finish)


def _totals(inputs: Inputs, kernels: dict[str, list[Array]]) -> dict[tuple[str, str], Array]:
    """Return the power in the whole band by method and condition, measured as any band's is."""
    data, (low, high) = inputs.data, _WHOLE_BAND
    if not kernels:
        return {}
    if min(signal.sfreq for signal in data.signals) / 2 <= high:
        text = f"There is no relative power: it is a share of {low:g}–{high:g} Hz, and these data"
        inputs.out.warn("no-relative", f"{text} are sampled too slowly to hold all of that.")
        return {}
    infos = [*(run.raw.info for run in data.runs), *(setup.info for setup in data.setups)]
    lowest, highest = max(i["highpass"] for i in infos), min(i["lowpass"] for i in infos)
    if lowest > low or highest < high:
        text = (
            f"Relative power is a share of {low:g}–{high:g} Hz, but these data were filtered to "
            f"{lowest:g}–{highest:g} Hz. Compare it only with data that were filtered alike."
        )
        inputs.out.inform("relative-filtered", text)
    signals = [band_passed(signal, low, high) for signal in data.signals]
    totals: dict[tuple[str, str], Array] = {}
    for condition in (WHOLE_RECORDING, *data.conditions):
        masks = [condition_mask(signal, condition, data.options.epoch) for signal in signals]
        selection = Selection(signals, masks, n_orient=inputs.space.n_orient)
        totals |= {(method, condition): selection.power(k) for method, k in kernels.items()}
    return totals


def _maps(
    kernels: dict[str, list[Array]],
    options: MeasureOptions,
    n_draws: int,
    band: Band,
    selections: dict[str, Selection],
) -> tuple[_Found, _Roots]:
    found: _Found = defaultdict(dict)
    roots: _Roots = defaultdict(dict)
    for condition, selection in selections.items():
        key, around_onset = (condition, band.name), _around_onset(selection, condition, options)
        roots["power"][key] = [selection.roots]
        if around_onset:
            roots["erders"][key] = [part.roots for part in reversed(around_onset)]
        for method, kernel in kernels.items():
            power = found[method, "power"][key] = selection.power(kernel)
            drawn = selection.amplitudes(kernel, power, n_draws)
            found[method, "rough"][key], found[method, "amplitude"][key] = drawn[0], drawn[-1]
            for kind, part in zip(("baseline", "active"), around_onset, strict=False):
                found[method, kind][key] = part.power(kernel)
    return found, roots


def _around_onset(selection: Selection, condition: str, options: MeasureOptions) -> list[Selection]:
    """Return the baseline and the active samples, or neither."""
    if condition == WHOLE_RECORDING:
        return []
    spans = options.epoch, options.baseline_span
    masks = [baseline_and_active(signal, condition, *spans) for signal in selection.signals]
    both = [replace(selection, masks=part) for part in zip(*masks, strict=True)]
    return both if all(part.parts for part in both) else []


def _write_power(
    atlases: Sequence[Atlas],
    method: str,
    powers: _Maps,
    amplitudes: tuple[_Maps, _Maps],
    totals: _Maps,
    out: TaskWriter,
) -> None:
    """Write the maps and tables. Of `amplitudes`, the first serve for means over many sources."""
    rough, fine = amplitudes
    power = {"Description": "Mean of x² over time", "Units": unit_of(method, squared=True)}
    amplitude = {
        "Description": f"Mean of |x| over time, from about {AMPLITUDE_SAMPLES} time points",
        "Units": unit_of(method),
    }
    out.maps(
        "power", method, powers, described(method, "", Filter=_FILTER) | power, is_optional=True
    )
    sidecar = described(method, "", Filter=_FILTER, CortexMeans=out.cortex_means(rough)) | amplitude
    out.maps("amplitude", method, fine, sidecar, is_optional=True)
    amplitude["Description"] += f"; each source has one in {AMPLITUDE_DRAWS} of them"
    sidecar = described(
        method,
        "Band power and amplitude, averaged over each region's sources",
        Filter=_FILTER,
        power=power,
        amplitude=amplitude,
        relative={"Description": "power over that from {:g} to {:g} Hz".format(*_WHOLE_BAND)},
    )
    for atlas in atlases:
        table = _by_region(atlas, power=powers, amplitude=rough, relative=totals)
        table["relative"] = table["power"] / table["relative"].where(table["relative"] > 0)
        out.table("power", table, sidecar, atlas=atlas.name, desc=method)


def _write_erders(
    atlases: Sequence[Atlas], method: str, baseline: _Maps, active: _Maps, out: TaskWriter
) -> None:
    text = "Change of band power from the baseline; negative is desynchronisation (ERD)"
    percent = {key: percent_change(active[key], baseline[key]) for key in active}
    out.maps("erders", method, percent, described(method, text, Units="%"), is_optional=True)
    unit = unit_of(method, squared=True)
    sidecar = described(
        method,
        text,
        Filter=_FILTER,
        baseline={"Description": "Power in the baseline", "Units": unit},
        active={"Description": "Power from there to the event's or epoch's end", "Units": unit},
        percent={"Description": "100 × (active / baseline − 1)", "Units": "%"},
    )
    for atlas in atlases:
        table = _by_region(atlas, baseline=baseline, active=active)
        table["percent"] = percent_change(table["active"].to_numpy(), table["baseline"].to_numpy())
        out.table("erders", table, sidecar, atlas=atlas.name, desc=method)


def _by_region(atlas: Atlas, **columns: _Maps) -> pd.DataFrame:
    keys = list(next(iter(columns.values())))
    conditions = [condition for condition, _ in keys]
    return pd.concat(
        pd.DataFrame(
            {"region": atlas.regions, "condition": key[0], "band": key[1]}
            | {name: region_means(atlas, maps[key]) for name, maps in columns.items()}
        )
        for key in sorted(keys, key=lambda key: conditions.index(key[0]))
    )
