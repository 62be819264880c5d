"""What every inverse method is given, and what it returns."""

from dataclasses import dataclass

from bids_gbf.arrays import Array
from bids_gbf.head.cortex import Cortex


@dataclass(frozen=True, eq=False)
class Problem:
    """y = gain @ x + noise, in coordinates where the noise is white with unit variance."""

    gain: Array  # rank × the cortex's sources
    cortex: Cortex
    n_modes: int


@dataclass(frozen=True, eq=False)
class Observations:
    """The whitened data that a method may adapt to."""

    # Rank × time for a response. For continuous data, any matrix whose mean outer product is
    # their covariance; the noise's absolute level is then only nominal.
    samples: Array
    is_evoked: bool


@dataclass(frozen=True, eq=False)
class Solution:
    kernel: Array  # sources × rank
    snr: float | None  # None for a method that has no such setting
    posterior_sd: Array | None = None  # over sources, in the kernel's unit
    location_posterior: Array | None = None  # over sources; sums to 1
