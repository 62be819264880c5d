"""Credible regions of a posterior over location."""

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.problems import UsageError

CREDIBLE_LEVEL = 0.9


def credible_region(location_posterior: Array, level: float = CREDIBLE_LEVEL) -> Array:
    """A mask of the fewest sources that together hold at least `level` of the probability."""
    if not 0 < level <= 1:
        raise UsageError(
            f"A credible level lies above 0 and at most at 1, such as 0.9: not {level}."
        )
    descending = np.sort(location_posterior)[::-1]
    held = np.cumsum(descending, dtype=float)
    # Sources that tie are in or out together, whatever their order.
    return location_posterior >= descending[np.searchsorted(held, level * held[-1])]
