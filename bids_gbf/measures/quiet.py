"""The noise of a few events, measured in all the quiet data between them."""

from collections.abc import Sequence

import numpy as np

from bids_gbf.arrays import Array, spans_of
from bids_gbf.measures.focus import OUTLIER_RATIO, search_start
from bids_gbf.measures.signals import Signal
from bids_gbf.measures.windows import Epoch

N_FOLDS = 5
# Less shrinkage predicts the noise better still, but lays too much weight on the head model.
_SHRINKAGES = (0.2, 0.4, 0.7, 1.0)


def quiet_epochs(signals: Sequence[Signal], epoch: Epoch) -> list[Array]:
    """Return what follows a baseline where nothing happened, less that baseline's mean.

    They are cut as a spike's epoch is, so they hold the same slow noise. Artefacts are left out.
    """
    lead, found = -search_start(epoch[0]), []
    for signal in signals:
        n_before, n_after = (round(t * signal.sfreq) for t in (-epoch[0] - lead, 3 * lead))
        # Where the events are averages already, what lies between them is no single trial's noise.
        if min(n_before, n_after) < 1 or np.any(signal.events.get("n_trials", 1) > 1):
            continue
        is_quiet = np.ones(signal.data.shape[1], dtype=bool)
        for onset, duration in signal.events[["onset", "duration"]].to_numpy(dtype=float):
            span = np.array([onset - lead, onset + np.fmax(epoch[1], duration)]) * signal.sfreq
            is_quiet[slice(*span.round().clip(0).astype(int))] = False
        for stretch in signal.stretches:
            data = signal.data[:, stretch]
            found += [
                data[:, at : at + n_after] - data[:, at - n_before : at].mean(axis=1, keepdims=True)
                for start, stop in spans_of(is_quiet[stretch])
                for at in range(start + n_before, stop - n_after + 1, n_after)
            ]
    sizes = np.array([piece.std() for piece in found])
    limit = OUTLIER_RATIO * np.median(sizes) if found else 0
    return [piece for piece, size in zip(found, sizes, strict=True) if 0 < size <= limit]


def without_events(epochs: Sequence[Array], field: Array) -> list[Array]:
    """Leave out the epochs that hold an event's `field` in full, or twice as much of it as most do.

    Few people mark every discharge. Noise that held the others would hide the marked ones' source.
    At least half of the epochs stay.
    """
    strengths = np.array([np.abs(field @ epoch).max() for epoch in epochs])
    usual = np.median(strengths) if epochs else 0
    limit = np.clip(field @ field, usual, 2 * usual)
    return [epoch for epoch, strength in zip(epochs, strengths, strict=True) if strength <= limit]


def cross_validated(epochs: Sequence[Array], whitener: Array) -> Array:
    """Return the epochs' covariance, drawn towards its diagonal as far as held-out ones prefer."""
    blocks = np.array_split(np.arange(len(epochs)), N_FOLDS)
    sums = np.array([sum(epochs[i].astype(float) @ epochs[i].T for i in each) for each in blocks])
    counts = np.array([sum(epochs[i].shape[1] for i in each) for each in blocks])
    costs = np.zeros(len(_SHRINKAGES))
    for held_out, count in zip(sums, counts, strict=True):
        rest = (sums.sum(axis=0) - held_out) / (counts.sum() - count)
        target = independent_channels(rest, whitener)
        for index, share in enumerate(_SHRINKAGES):
            model = (1 - share) * rest + share * target
            costs[index] += count * np.linalg.slogdet(model)[1]
            costs[index] += np.sum(np.linalg.pinv(model, hermitian=True) * held_out)
    covariance, share = sums.sum(axis=0) / counts.sum(), _SHRINKAGES[costs.argmin()]
    return (1 - share) * covariance + share * independent_channels(covariance, whitener)


def independent_channels(covariance: Array, whitener: Array) -> Array:
    """Keep only each channel's own variance, of a covariance that is behind this whitener."""
    sizes = np.linalg.norm(whitener, axis=0)
    whitener = whitener / np.where(sizes > 0, sizes, 1)  # volts and teslas on one footing
    back = np.linalg.pinv(whitener)
    return (whitener * np.vecdot(back @ covariance, back)) @ whitener.T
