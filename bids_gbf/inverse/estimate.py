"""A source estimate kept as kernel @ data. Only a short window is ever expanded."""

from dataclasses import dataclass

import numpy as np

from bids_gbf.arrays import Array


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
