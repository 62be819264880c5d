"""Which samples show where a spike, a stimulation pulse or a seizure begins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.phases import denoised, strongest_first
from bids_gbf.measures.evoked import Averages, average
from bids_gbf.measures.signals import Signal
from bids_gbf.measures.windows import Epoch, events_of, intact_epochs

STIMULUS_REACH = 0.005  # seconds to either side of the event
# Spikes are marked at their peaks, so the edge that rises to the mark is no part of the baseline.
_LONGEST_LEAD = 0.1
_RISE, _ONSET = 0.5, 0.25  # of the peak
_ABOVE_BASELINE = 2.0
_SHORTEST_WINDOW = 3  # samples
OUTLIER_RATIO = 4.0
_MIN_TO_COMPARE = 5
_ROUNDING = 1e-9


def search_start(tmin: float) -> float:
    """Return the baseline's end and the search's start, in an epoch that starts at `tmin`."""
    return max(tmin, tmin / 2, -_LONGEST_LEAD) if tmin < 0 else tmin


def fitting_epoch(signals: Sequence[Signal], condition: str, epoch: Epoch) -> Epoch | None:
    """Stretch the epoch to the events' duration, and cut it to what most have room for."""
    rooms = [
        ((stretch.start - sample) / s.sfreq, (stretch.stop - 1 - sample) / s.sfreq, duration)
        for s in signals
        for onset, duration in events_of(s, condition)
        for sample in [round(onset * s.sfreq)]
        for stretch in s.stretches
        if stretch.start <= sample < stretch.stop
    ]
    if not rooms:
        return None
    starts, stops, durations = np.transpose(rooms)
    tmin = max(epoch[0], np.quantile(starts, 0.5, method="higher"))
    tmax = min(max(epoch[1], durations.min()), np.quantile(stops, 0.5, method="lower"))
    return (float(tmin), float(tmax)) if tmin < tmax else None


def average_before_rise(signals: Sequence[Signal], condition: str, epoch: Epoch) -> Averages:
    """Average the epochs as `average` does, with a baseline that ends at `search_start`."""
    rate = signals[0].sfreq
    shift = np.ceil(min(search_start(epoch[0]), 0) * rate - _ROUNDING) / rate
    moved = [
        replace(s, events=s.events.assign(onset=(s.events["onset"] * rate).round() / rate + shift))
        for s in signals
    ]
    found = average(moved, [condition], (epoch[0] - shift, epoch[1] - shift))
    return replace(found, times=found.times + shift)


def without_odd_epochs(signals: Sequence[Signal], condition: str, epoch: Epoch) -> list[Signal]:
    """Drop the events whose epochs are far from the median one.

    What all epochs share is never held against them, however large it is.
    """
    owners, trials = [], []
    for index, signal in enumerate(signals):
        for row in signal.events.index[signal.events["condition"] == condition]:
            alone = replace(signal, events=signal.events.loc[[row]])
            for trial in intact_epochs(alone, condition, epoch):
                owners.append((index, row))
                trials.append(trial - np.median(trial, axis=1, keepdims=True))
    if len(trials) < _MIN_TO_COMPARE:
        return list(signals)
    typical = np.median(trials, axis=0)
    misfits = np.array([np.linalg.norm(trial - typical) for trial in trials])
    is_odd = misfits > OUTLIER_RATIO * max(np.median(misfits), np.linalg.norm(typical) / 4)
    odd = [owner for owner, dropped in zip(owners, is_odd, strict=True) if dropped]
    return [
        replace(signal, events=signal.events.drop([row for i, row in odd if i == index]))
        for index, signal in enumerate(signals)
    ]


def windows(signals: Sequence[Signal], condition: str) -> list[Array]:
    """Return the unbroken good pieces of the events' durations."""
    pieces = []
    for signal in signals:
        for onset, duration in events_of(signal, condition):
            first, last = round(onset * signal.sfreq), round((onset + duration) * signal.sfreq)
            spans = [(max(first, s.start), min(last, s.stop)) for s in signal.stretches]
            pieces += [signal.data[:, a:b] for a, b in spans if b - a >= _SHORTEST_WINDOW]
    return pieces


def choose_sample(field_power: Array, times: Array, moment: str) -> int | None:
    """Return the sample that --focus-time means; None if the epoch does not hold it."""
    is_searched = _is_searched(times)
    if moment == "stimulus":
        is_searched = np.abs(times) <= STIMULUS_REACH + _ROUNDING
    if not is_searched.any():
        return None
    searched = np.where(is_searched, field_power, -np.inf)
    peak = int(searched.argmax())
    if moment in ("stimulus", "peak"):
        return peak
    noise, half = _ABOVE_BASELINE * baseline_level(field_power, times), _RISE * searched[peak]
    # In a noisy average, the background may touch half the peak long before the spike does.
    first_clear = int(np.argmax(searched >= min(max(half, noise), searched[peak])))
    rise = _start_of_edge(searched, first_clear, half)
    if moment == "rise":
        return rise
    return _start_of_edge(searched, rise, max(_ONSET * searched[peak], noise))


def with_edge(samples: Array, gain: Array, field_power: Array, rise: int) -> Array:
    """Return the whitened sample at the rise, within the components of the edge from there up.

    One sample of a few spikes is noisy. Spread along the edge is a second component, and is kept.
    """
    top = rise + int(np.argmax(np.diff(field_power[rise:], append=-np.inf) < 0))
    rotation = strongest_first(gain)
    return rotation.T @ denoised(rotation @ samples[:, rise : top + 1])[:, :1]


def baseline_level(field_power: Array, times: Array) -> float:
    """Return the root mean square before the search begins; 0 where there is no baseline."""
    before = field_power[~_is_searched(times)]
    return float(np.sqrt(np.mean(before**2))) if len(before) else 0.0


def _is_searched(times: Array) -> Array:
    return times >= search_start(times[0]) - _ROUNDING


def _start_of_edge(values: Array, sample: int, level: float) -> int:
    below = np.flatnonzero(values[:sample] < level)
    return int(below[-1]) + 1 if len(below) else 0
