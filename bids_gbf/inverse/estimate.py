"""A source estimate kept as kernel @ data. Only a short window is ever expanded."""

from dataclasses import dataclass

import numpy as np

from bids_gbf.arrays import Array

_STANDING_OUT = 4.0  # standard deviations of the noise's power


@dataclass(frozen=True, eq=False)
class Estimate:
    kernel: Array  # all vertices × rank
    data: Array  # rank × time
    tmin: float
    sfreq: float
    posterior_sd: Array | None = None
    location_posterior: Array | None = None

    @property
    def times(self) -> Array:
        return self.tmin + np.arange(self.data.shape[1]) / self.sfreq


def response_part(times: Array) -> Array:
    """The samples from the event onwards, or all of them if the window ends before it."""
    after = times > -1e-9
    return after if after.any() else ~after


def informative_samples(white: Array, times: Array) -> Array:
    """The columns of a whitened response, from the event onwards, in which it is present.

    A brief response in a long epoch would otherwise be regularised as if it were a faint one that
    lasted throughout. Kept are the span whose excess power is the most significant, which is the
    whole window for a lasting response, and every other sample that stands out of the noise.
    """
    white = white[:, response_part(times)]
    excess = np.mean(white**2, axis=0) - 1
    kept = excess > _STANDING_OUT * np.sqrt(2 / len(white))
    if not (excess > 0).any():
        return white
    sums = np.concatenate([[0], np.cumsum(excess)])
    spans = [
        (totals.max() / np.sqrt(length), totals.argmax(), length)
        for length in np.unique(np.geomspace(1, len(excess), 60).round().astype(int))
        for totals in [sums[length:] - sums[:-length]]
    ]
    _, start, length = max(spans)
    kept[start : start + length] = True
    return white[:, kept]
