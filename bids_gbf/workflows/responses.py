"""Events: evoked source estimates, their regional time courses and their peaks."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bids_gbf.arrays import Array
from bids_gbf.inverse.catalogue import CONTINUOUS_SNR, METHODS
from bids_gbf.inverse.estimate import Estimate, informative_samples
from bids_gbf.inverse.problem import Observations, Solution
from bids_gbf.inverse.whitening import shrunk, whitener
from bids_gbf.measures.evoked import Averages, average, find_peak
from bids_gbf.measures.regions import region_responses
from bids_gbf.problems import Note, warning
from bids_gbf.workflows.context import Context, described, in_single_precision, unit_of
from bids_gbf.workflows.sensors import SensorGroup

_FEW_EPOCHS = 10


@dataclass(frozen=True, eq=False)
class Response:
    """One condition's estimate, pooled over the sensor groups that have it."""

    estimate: Estimate
    n_epochs: int
    snr: list[float | None]  # one a group
    gain: Array  # in the coordinates of the estimate's data


def average_epochs(context: Context) -> list[Averages]:
    """One a sensor group."""
    averages = [
        average(g.signals, context.conditions, context.options.epoch) for g in context.groups
    ]
    counts = {c: sum(each.counts.get(c, 0) for each in averages) for c in context.conditions}
    if lost := [repr(condition) for condition, count in counts.items() if count == 0]:
        text = (
            f"There is no evoked response for {', '.join(lost)}: every epoch touches a bad segment "
            "or an end of the recording. A shorter --epoch or --cleaning filter may keep some."
        )
        context.notes.append(warning(text))
    if few := [f"{c!r} ({count})" for c, count in counts.items() if 0 < count < _FEW_EPOCHS]:
        text = f"Evoked responses of under {_FEW_EPOCHS} epochs are mostly noise: {', '.join(few)}."
        context.notes.append(warning(text))
    if any(each.responses and not each.has_baseline for each in averages):
        text = (
            "The epoch has no baseline, so none was subtracted, and the noise was taken from what "
            "varies between epochs (or assumed, at an SNR of 3, where there was only one)."
        )
        context.notes.append(Note(text))
    return averages


def solve_responses(context: Context, method: str, averages: list[Averages]) -> dict[str, Response]:
    solutions = [
        _solve_group(context, method, group, each)
        for group, each in zip(context.groups, averages, strict=True)
    ]
    slowest = min(averages, key=lambda each: each.sfreq)
    times, sfreq = slowest.times, slowest.sfreq
    joined: dict[tuple[int, ...], Array] = {}  # so that a shared kernel is held and stored once
    responses = {}
    for condition in context.conditions:
        if not (having := [i for i, each in enumerate(averages) if condition in each.responses]):
            continue
        parts = [solutions[i][condition] for i in having]
        counts = np.array([averages[i].counts[condition] for i in having])
        shares = dict(zip(having, counts / counts.sum(), strict=True))
        if (key := tuple(map(id, parts))) not in joined:
            joined[key] = np.hstack([part.kernel for part in parts])
        data = np.vstack([w * on_grid(averages[i], condition, times) for i, w in shares.items()])
        estimate = Estimate(
            joined[key],
            data.astype(np.float32),
            float(times[0]),
            sfreq,
            _mean_map([part.posterior_sd for part in parts], counts),
            _mean_map([part.location_posterior for part in parts], counts),
        )
        gains = [context.groups[i].gain for i in having]
        gain = (
            gains[0]
            if len(gains) == 1
            else np.vstack(list(map(np.multiply, gains, shares.values())))
        )
        responses[condition] = Response(estimate, int(counts.sum()), [p.snr for p in parts], gain)
    return responses


def write_responses(context: Context, method: str, responses: dict[str, Response]) -> None:
    if not responses:
        return
    estimates = [response.estimate for response in responses.values()]
    shared = {
        "Units": unit_of(method),
        "Epochs": {condition: response.n_epochs for condition, response in responses.items()},
        "SNR": {condition: response.snr for condition, response in responses.items()},
    }
    sidecar = described(
        method,
        "Each region's first principal component over all conditions, positive for current "
        "out of the whole region; time is in seconds",
        **shared,
    )
    gains = [response.gain for response in responses.values()]
    if context.grid is not None:
        gains = [gain * context.grid.outward for gain in gains]
    for atlas in context.atlases:
        courses = region_responses(atlas, estimates, gains)
        table = pd.DataFrame(np.hstack(list(courses)).T, columns=list(atlas.regions))
        table.insert(0, "time", np.tile(estimates[0].times.round(6) + 0.0, len(estimates)))
        table.insert(0, "condition", np.repeat(list(responses), len(estimates[0].times)))
        context.writer.table("evoked", table, sidecar, atlas=atlas.name, desc=method)
    sidecar = described(
        method,
        "The largest absolute value from the event onwards; time in seconds, x y z in MNI152 mm",
        Atlas=context.atlases[0].name,
        VerticesOf=context.cortex.subject if context.grid is None else "the volume's grid",
        **shared,
    )
    peaks = pd.DataFrame([_peak_row(context, *item) for item in responses.items()])
    context.writer.table("peaks", peaks, sidecar, desc=method)


def _solve_group(
    context: Context, method: str, group: SensorGroup, averages: Averages
) -> dict[str, Solution]:
    """Conditions share a kernel where the method allows, so that their difference is the data's."""
    conditions = list(averages.responses)
    batches = [[c] for c in conditions] if METHODS[method].adapts_to_each_response else [conditions]
    solutions: dict[str, Solution] = {}
    for batch in filter(None, batches):
        solutions |= dict.fromkeys(batch, _solve_batch(context, method, group, averages, batch))
    return solutions


def _solve_batch(
    context: Context, method: str, group: SensorGroup, averages: Averages, conditions: list[str]
) -> Solution:
    white, seen, snr = whitened_responses(context, group, averages, conditions)
    found = context.solver(white @ group.gain)(method, seen, snr)
    return in_single_precision(replace(found, kernel=found.kernel @ white))


def whitened_responses(
    context: Context, group: SensorGroup, averages: Averages, conditions: list[str]
) -> tuple[Array, Observations, float | None]:
    """The whitener of their noise, the samples that hold them, and the SNR if it is fixed."""
    snr, rank = context.options.snr, len(group.gain)
    if averages.noise is None:
        level = np.mean([np.mean(averages.responses[c] ** 2) for c in conditions])
        noise, snr = np.eye(rank) * level / (1 + CONTINUOUS_SNR**2), snr or CONTINUOUS_SNR
    else:
        noise = shrunk(averages.noise, averages.n_noise_samples, group.space.modalities)
    white = whitener(noise, np.sqrt(np.diag(noise)))
    scaled = [np.sqrt(averages.counts[c]) * white @ averages.responses[c] for c in conditions]
    samples = np.hstack([informative_samples(response, averages.times) for response in scaled])
    white = white * np.sqrt(np.mean([averages.counts[c] for c in conditions]))
    return white, Observations(samples, is_evoked=True), snr


def on_grid(averages: Averages, condition: str, times: Array) -> Array:
    response = averages.responses[condition]
    if np.array_equal(averages.times, times):
        return response
    return CubicSpline(averages.times, response, axis=1)(times)


def _mean_map(maps: list[Array | None], weights: Array) -> Array | None:
    """Runs share their blind spots, so pooling them is not taken to shrink the uncertainty."""
    present = [values for values in maps if values is not None]
    return np.average(present, axis=0, weights=weights).astype(np.float32) if present else None


def _peak_row(context: Context, condition: str, response: Response) -> dict[str, object]:
    peak = find_peak(response.estimate, context.n_orient)
    if peak.value == 0:  # a sparse method may find nothing
        return dict.fromkeys(["condition", "time", "region", "hemi", "vertex", *"xyz", "value"]) | {
            "condition": condition
        }
    return {
        "condition": condition,
        "time": round(peak.time, 6) + 0.0,
        **place_of(context, peak.vertex),
        "value": peak.value,
    }


def place_of(context: Context, vertex: int) -> dict[str, object]:
    """The columns that name a source."""
    cortex, atlas = context.cortex, context.atlases[0]
    label = atlas.labels[vertex * context.n_orient]
    if (grid := context.grid) is None:
        place, number = cortex.mni152[vertex], np.concatenate(cortex.numbers)[vertex]
        is_left = vertex < len(cortex.numbers[0])
    else:
        place, number = grid.mni152[vertex], grid.numbers[vertex]
        is_left = place[0] < 0
    return {
        "region": atlas.regions[label] if label >= 0 else None,
        "hemi": "lh" if is_left else "rh",
        "vertex": int(number),
        **dict(zip("xyz", place.round(1), strict=True)),
    }
