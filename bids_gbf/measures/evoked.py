"""Averages over epochs, their noise, and their peaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bids_gbf.arrays import Array
from bids_gbf.inverse.estimate import Estimate, response_part
from bids_gbf.measures.power import sizes
from bids_gbf.measures.signals import Signal
from bids_gbf.measures.windows import Epoch, epoch_offsets, intact_epochs

_SHORTEST_BASELINE = 3  # samples
_TIMES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Averages:
    """The evoked responses of runs that share their sensors."""

    times: Array
    sfreq: float
    responses: dict[str, Array]  # rank × time, for the conditions that have an intact epoch
    counts: dict[str, int]
    noise: Array | None  # the covariance of one epoch's noise; None if nothing measures it
    n_noise_samples: int
    has_baseline: bool


@dataclass(frozen=True)
class Peak:
    vertex: int  # a source: a row of the kernel, or three
    time: float
    value: float


class _Scatter:
    """A covariance gathered piece by piece."""

    def __init__(self, rank: int) -> None:
        self.total, self.freedom = np.zeros((rank, rank)), 0

    def add(self, columns: Array, freedom: int) -> None:
        self.total += columns @ columns.T
        self.freedom += freedom

    def remove_mean(self, mean: Array, count: int) -> None:
        self.total -= count * mean @ mean.T
        self.freedom -= mean.shape[1]

    @property
    def covariance(self) -> Array:
        return self.total / self.freedom if self.freedom > 0 else np.zeros_like(self.total)


def average(signals: Sequence[Signal], conditions: Sequence[str], epoch: Epoch) -> Averages:
    """Baseline-corrected averages, and the noise of one epoch.

    Subtracting a baseline's mean hides from it all that is slower than it is long, which then
    passes for signal. So the baseline's covariance is joined by that of the slow part: what varies
    between epochs in the means of equally long spans after the event. With no baseline, each span
    is one sample.
    """
    times = epoch_offsets(epoch, signals[0].sfreq) / signals[0].sfreq
    n_before = int((times < 0).sum())
    n_baseline = n_before if n_before >= _SHORTEST_BASELINE else 0
    spans = _span_means(response_part(times), max(n_baseline, 1))
    rank = len(signals[0].data)
    responses, counts, fast, slow = {}, {}, _Scatter(rank), _Scatter(rank)
    for condition in conditions:
        total, count = np.zeros((rank, len(times))), 0
        for trial in (t for signal in signals for t in intact_epochs(signal, condition, epoch)):
            trial = trial.astype(float)
            if n_baseline:
                trial -= trial[:, :n_baseline].mean(axis=1, keepdims=True)
                fast.add(trial[:, :n_baseline], n_baseline - 1)
            slow.add(trial @ spans, spans.shape[1])
            total, count = total + trial, count + 1
        if count:
            responses[condition], counts[condition] = total / count, count
            slow.remove_mean(responses[condition] @ spans, count)
    noise = fast.covariance + slow.covariance
    # Identical epochs leave only rounding errors.
    is_measured = np.trace(noise) > 1e-12 * max(
        (np.mean(r**2) for r in responses.values()), default=0
    )
    n_samples = fast.freedom or slow.freedom
    measured = noise if is_measured else None
    return Averages(times, signals[0].sfreq, responses, counts, measured, n_samples, n_baseline > 0)


def _span_means(chosen: Array, length: int) -> sparse.csr_array:
    """Samples × spans: averages the chosen samples over spans of at least this length."""
    samples = np.flatnonzero(chosen)
    n_spans = max(1, len(samples) // length)
    span = np.arange(len(samples)) * n_spans // len(samples)
    weights = 1 / np.bincount(span)[span]
    return sparse.csr_array((weights, (samples, span)), shape=(len(chosen), n_spans))


def find_peak(estimate: Estimate, n_orient: int = 1) -> Peak:
    """The largest absolute value from the event onwards."""
    samples = np.flatnonzero(response_part(estimate.times))
    best = Peak(0, float(estimate.times[samples[0]]), 0.0)
    for chunk in np.array_split(samples, -(-len(samples) // _TIMES_AT_ONCE)):
        expanded = estimate.kernel @ estimate.data[:, chunk]
        expanded = expanded if n_orient == 1 else sizes(expanded, n_orient)
        vertex, column = np.unravel_index(np.abs(expanded).argmax(), expanded.shape)
        if abs(value := float(expanded[vertex, column])) > abs(best.value):
            best = Peak(int(vertex), float(estimate.times[chunk[column]]), value)
    return best
