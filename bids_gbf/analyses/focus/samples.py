"""From a task's recordings to the few whitened samples that a focus is sought in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_gbf.analyses.given.inputs import Inputs
from bids_gbf.analyses.given.signals import SensorData, Setup
from bids_gbf.analyses.given.stacking import on_grid, stacked
from bids_gbf.arrays import Array
from bids_gbf.derivatives.writer import TaskWriter
from bids_gbf.inverse.catalogue import CONTINUOUS_SNR
from bids_gbf.measures import focus, quiet
from bids_gbf.measures.evoked import Averages
from bids_gbf.measures.power import matrix_root
from bids_gbf.measures.signals import centred_covariance
from bids_gbf.measures.windows import WHOLE_RECORDING, events_of

_SPIKE_BAND = (1.0, 100.0)  # Hz that the filters leave as they are
_LONGEST_AVERAGE = 5.0  # seconds; a longer run without events is not one averaged spike
_CLEAR_PEAK = 3.0  # times the baseline's field power


@dataclass(frozen=True, eq=False)
class Part:
    """What one setup saw, in coordinates where the noise is white."""

    samples: Array  # one instant; or for a window, columns whose mean outer product is its power
    gain: Array  # rank × all vertices
    snr: float | None  # what was assumed, where nothing measures the noise
    count: int  # epochs, or for a window samples


@dataclass(frozen=True, eq=False)
class Sighting:
    parts: list[Part]
    time: float | None = None  # None for a window
    course: pd.DataFrame | None = None  # time, and field power relative to its largest
    noise: str = "assumed"  # where its covariance came from
    rival: Part | None = None  # the same moment against another model of the noise


def sightings(inputs: Inputs, moment: str, noise: str) -> dict[str, Sighting]:
    """Return each condition's samples. One that has none is left out, with a warning."""
    data, conditions, out = inputs.data, inputs.data.conditions, inputs.out
    if not conditions and not _may_stand_for_an_event(data, moment):
        out.warn("no-focus", f"--focus-time {moment} needs events, and there are none.")
        return {}
    setups = list(data.setups)
    if inputs.cleaning in ("full", "filter"):
        # ICA, bad segments and the usual low-pass would each take a spike for an artefact, and any
        # filter would smear a pulse.
        setups = inputs.cleaned_again("none" if moment == "stimulus" else "filter", _SPIKE_BAND)
    if not conditions:
        conditions, setups = (WHOLE_RECORDING,), [_as_one_event(setup) for setup in setups]
        out.inform("focus-no-events", "With no events, the focus was sought over each whole run.")
    found = {}
    for condition in conditions:
        is_window = moment == "window"
        seen = (
            _in_window(setups, condition)
            if is_window
            else _in_average(inputs, setups, condition, moment, noise)
        )
        if seen is None:
            need = "have a duration" if is_window else "leave room for --epoch around that moment"
            text = (
                f"There is no focus for {condition!r}: --focus-time {moment} needs events in good "
                f"data that {need}."
            )
            out.warn("no-focus", text)
        else:
            found[condition] = seen
    return found


def _may_stand_for_an_event(data: SensorData, moment: str) -> bool:
    is_short = all(s.data.shape[1] <= _LONGEST_AVERAGE * s.sfreq for s in data.signals)
    return moment == "window" or (is_short and moment != "stimulus")


def _as_one_event(setup: Setup) -> Setup:
    signals = []
    for signal in setup.signals:
        start = signal.stretches[0].start if signal.stretches else 0
        onset, duration = start / signal.sfreq, (signal.data.shape[1] - start) / signal.sfreq
        event = {"onset": [onset], "duration": duration, "condition": WHOLE_RECORDING}
        signals.append(replace(signal, events=pd.DataFrame(event)))
    return replace(setup, signals=tuple(signals))


def _in_window(setups: Sequence[Setup], condition: str) -> Sighting | None:
    """Only the covariance is used, so that neither the polarity nor the phase of a run counts."""
    parts = []
    for setup in setups:
        if pieces := focus.windows(setup.signals, condition):
            covariance, n_samples = centred_covariance(pieces)
            if covariance.any():
                samples = matrix_root(covariance).astype(float) * np.sqrt(len(covariance))
                parts.append(_at_assumed_snr(samples, setup.gain, n_samples))
    return Sighting(parts) if parts else None


def _in_average(
    inputs: Inputs, setups: Sequence[Setup], condition: str, moment: str, noise: str
) -> Sighting | None:
    pairs = [
        (setup, averages)
        for setup, given in zip(setups, inputs.data.averages, strict=True)
        for averages in [_average(inputs, setup, condition, given)]
        if averages is not None
    ]
    if not pairs:
        return None
    first, last = max(a.times[0] for _, a in pairs), min(a.times[-1] for _, a in pairs)
    times = min((a for _, a in pairs), key=lambda averages: averages.sfreq).times
    times = times[(times >= first) & (times <= last)]
    responses = [on_grid(averages, condition, times) for _, averages in pairs]
    counts = [averages.counts[condition] for _, averages in pairs]
    power = np.sqrt(np.average([np.mean(r**2, axis=0) for r in responses], 0, counts))
    sample = focus.choose_sample(power, times, moment) if power.any() else None
    if sample is None:
        return None
    _doubt(condition, moment, power, times, sample, inputs.out)
    chosen = [setup for setup, _ in pairs]
    rise = focus.choose_sample(power, times, moment if moment == "stimulus" else "rise")
    sought = [(*pair, response[:, rise]) for pair, response in zip(pairs, responses, strict=True)]

    def against(model: str) -> tuple[Part, str]:
        averages, names = zip(*(_with_noise(inputs, *each, model) for each in sought), strict=True)
        stack = stacked(chosen, averages, [condition], times)
        samples = stack.responses[condition][:, [sample]]
        if stack.snr:
            return _at_assumed_snr(samples, stack.gain, sum(counts)), "assumed"
        if moment == "rise":
            samples = focus.with_edge(stack.responses[condition], stack.gain, power, sample)
        return Part(samples, stack.gain, None, sum(counts)), " and ".join(dict.fromkeys(names))

    part, used = against(noise)
    rival = None if part.snr else against("quiet" if noise == "diagonal" else "diagonal")[0]
    course = pd.DataFrame({"time": times.round(6) + 0.0, "field_power": power / power.max()})
    return Sighting([part], float(course["time"][sample]), course, used, rival)


def _with_noise(
    inputs: Inputs, setup: Setup, found: Averages, field: Array, model: str
) -> tuple[Averages, str]:
    """Return the averages with the noise that --focus-noise asks for, and what it really is."""
    used, whitener = "baseline", setup.space.whitener
    if model != "baseline" and inputs.cleaning != "preprocessed" and found.has_baseline:
        epochs = quiet.quiet_epochs(setup.signals, (found.times[0], found.times[-1]))
        epochs = quiet.without_events(epochs, field)
        if len(epochs) >= max(quiet.N_FOLDS, *found.counts.values()):
            noise, count = quiet.cross_validated(epochs, whitener), len(epochs) * epochs[0].shape[1]
            found, used = replace(found, noise=noise, n_noise_samples=count), "quiet"
    if model == "diagonal" and found.noise is not None:
        noise = quiet.independent_channels(found.noise, whitener)
        return replace(found, noise=noise), f"diagonal of {used}"
    return found, used


def _average(inputs: Inputs, setup: Setup, condition: str, given: Averages) -> Averages | None:
    if inputs.cleaning == "preprocessed" and condition in given.responses:
        return given
    signals = list(setup.signals)
    if (epoch := focus.fitting_epoch(signals, condition, inputs.data.options.epoch)) is None:
        return None
    n_events = sum(len(events_of(signal, condition)) for signal in signals)
    if inputs.cleaning == "full":
        signals = focus.without_odd_epochs(signals, condition, epoch)
    found = focus.average_before_rise(signals, condition, epoch)
    if condition not in found.responses:
        return None
    if found.has_baseline:
        return found
    if n_events > 1:
        text = (
            f"The {n_events} events of {condition!r} have no baseline and were averaged. If they "
            "are stretches of a seizure, which may cancel, use --focus-time window."
        )
        inputs.out.warn("focus-averaged", text)
    response = found.responses[condition]
    return replace(found, responses={condition: response - np.median(response, 1, keepdims=True)})


def _doubt(
    condition: str, moment: str, power: Array, times: Array, sample: int, out: TaskWriter
) -> None:
    peak = focus.choose_sample(power, times, moment if moment == "stimulus" else "peak")
    if power[peak] < _CLEAR_PEAK * focus.baseline_level(power, times):
        text = (
            f"The field power of {condition!r} is under {_CLEAR_PEAK:g} times its baseline's, so "
            "its focus may be that of noise. Check the events' onsets and --focus-time."
        )
        out.warn("focus-faint", text)
    elif moment in ("rise", "onset") and not (times[:sample] >= focus.search_start(times[0])).any():
        text = f"The field power of {condition!r} had already risen when the search began."
        out.warn("focus-risen", text)


def _at_assumed_snr(samples: Array, gain: Array, count: int) -> Part:
    noise = np.sqrt(np.mean(samples**2) / (1 + CONTINUOUS_SNR**2))
    return Part(samples / noise, gain / noise, CONTINUOUS_SNR, count)
