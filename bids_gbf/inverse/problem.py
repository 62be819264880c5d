"""What every inverse method is given, and what it returns."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.head.geometry.connectome import Connectome
from bids_gbf.head.geometry.cortex import Cortex
from bids_gbf.inverse.terms import Terms

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Problem:
    """y = gain @ x + noise, in coordinates where the noise is white with unit variance."""

    gain: Array  # rank × the cortex's sources
    cortex: Cortex
    n_modes: int
    connectome: Connectome | None = None
    conduction_speed: float = 6.0  # m/s
    n_orient: int = 1  # 3 for a volume, whose gain has that many columns a source
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Work that does not depend on the data, kept for the next response."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]


@dataclass(frozen=True, eq=False)
class Observations:
    """The whitened data that a method may adapt to."""

    # Rank × time for a response. For continuous data, any matrix whose mean outer product is
    # their covariance; the noise's absolute level is then only nominal.
    samples: Array
    is_evoked: bool
    single_epochs: Array | None = None  # their covariance, from `epoch_covariance`
    noise_cov: Array | None = None  # as measured, where the whitener was for a shrunk one
    response: Array | None = None  # all of it outside the baseline, where `samples` are a choice

    @property
    def whole(self) -> Array:
        return self.samples if self.response is None else self.response

    @property
    def covariance(self) -> Array:
        """The mean outer product of a response's single epochs, or else of the samples."""
        known = self.single_epochs
        return epoch_covariance(self.samples, 0) if known is None else known


def epoch_covariance(average: Array, scatter: Array | float) -> Array:
    """Return the mean outer product of single epochs, from their whitened average.

    `scatter` is their covariance about it. Where only the average is known it is their number,
    which is the variance of one epoch's noise.
    """
    spread = scatter if np.ndim(scatter) else scatter * np.eye(len(average))
    return average @ average.T / average.shape[1] + spread


@dataclass(frozen=True, eq=False)
class Solution:
    kernel: Array  # sources × rank
    snr: float | None  # None for a method that has no such setting
    posterior_sd: Array | None = None  # over sources, in the kernel's unit
    location_posterior: Array | None = None  # over sources; sums to 1
    terms: Terms = ()  # whose sum is the kernel

    def times(self, factor: float) -> "Solution":
        spread = None if self.posterior_sd is None else factor * self.posterior_sd
        terms = tuple(replace(term, weights=factor * term.weights) for term in self.terms)
        return replace(self, kernel=factor * self.kernel, posterior_sd=spread, terms=terms)
