"""Averages over epochs, their noise, and their peaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.estimate import Estimate, response_part
from bids_gbf.measures.signals import Signal
from bids_gbf.measures.windows import Epoch, epoch_offsets, intact_epochs

_SHORTEST_BASELINE = 3  # samples
_TIMES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Averages:
    """The evoked responses of runs that share their sensors."""

    times: Array
    responses: dict[str, Array]  # rank × time, for the conditions that have an intact epoch
    counts: dict[str, int]
    noise: Array | None  # the covariance of one epoch's noise; None if nothing measures it
    n_noise_samples: int
    has_baseline: bool


@dataclass(frozen=True)
class Peak:
    vertex: int  # a row of the kernel
    time: float
    value: float


def average(signals: Sequence[Signal], conditions: Sequence[str], epoch: Epoch) -> Averages:
    """Baseline-corrected averages. Without a baseline, the noise is what varies between epochs."""
    times = epoch_offsets(epoch, signals[0].sfreq) / signals[0].sfreq
    has_baseline = bool((times < 0).sum() >= _SHORTEST_BASELINE)
    quiet = times < 0 if has_baseline else slice(None)
    rank = len(signals[0].data)
    responses, counts, scatter, n_samples = {}, {}, np.zeros((rank, rank)), 0
    for condition in conditions:
        total, count = np.zeros((rank, len(times))), 0
        for signal in signals:
            for trial in intact_epochs(signal, condition, epoch):
                trial = trial.astype(float)
                if has_baseline:
                    trial -= trial[:, quiet].mean(axis=1, keepdims=True)
                scatter += trial[:, quiet] @ trial[:, quiet].T
                total, count = total + trial, count + 1
        if count == 0:
            continue
        responses[condition], counts[condition] = total / count, count
        if has_baseline:
            n_samples += count * (len(times[quiet]) - 1)
        else:
            scatter -= total @ total.T / count
            n_samples += (count - 1) * len(times)
    noise = scatter / n_samples if n_samples and scatter.any() else None
    return Averages(times, responses, counts, noise, n_samples, has_baseline)


def find_peak(estimate: Estimate) -> Peak:
    """The largest absolute value from the event onwards."""
    samples = np.flatnonzero(response_part(estimate.times))
    best = Peak(0, float(estimate.times[samples[0]]), 0.0)
    for chunk in np.array_split(samples, -(-len(samples) // _TIMES_AT_ONCE)):
        expanded = estimate.kernel @ estimate.data[:, chunk]
        vertex, column = np.unravel_index(np.abs(expanded).argmax(), expanded.shape)
        if abs(value := float(expanded[vertex, column])) > abs(best.value):
            best = Peak(int(vertex), float(estimate.times[chunk[column]]), value)
    return best
