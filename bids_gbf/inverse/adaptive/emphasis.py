"""Two gains that make a posterior mean read as people read a map: its peaks as best guesses."""

import numpy as np
from scipy.spatial.distance import cdist

from bids_gbf.arrays import Array

_REACH = 12.0  # mm: the standard deviation of "near here"
_SURE = 0.4  # the probability of a patch near here from which it is shown in full
_MIN_GAIN = 0.2
_POSSIBLE = 0.02  # the probability of a patch near here from which the peak may be moved to it
# A peak may be moved to where the estimate has at least this share of its height.
_MIN_HEIGHT = 0.15
_PEAK_WIDTH = 4.0  # mm
# Beyond this many millimetres, a miss is a miss: it may be another source.
_WORST_MISS = 50.0
_MAX_PLACES, _PLACES_AT_ONCE = 1000, 64


def patch_nearby(presence: Array, positions: Array) -> Array:
    """The probability of a patch near each source, from the chance of a centre at each."""
    likeliest = _largest(presence, 2 * _MAX_PLACES)
    places, chances = positions[likeliest] / _REACH, presence[likeliest].astype(np.float32)
    halves, ones = np.vecdot(places, places)[:, None] / 2, np.ones((len(places), 1))
    # Their product is minus half the squared distance.
    left, right = (np.hstack([places, *p], dtype="f4") for p in ((-halves, ones), (ones, -halves)))
    nearby = np.zeros(len(presence))
    for start in range(0, len(places), _PLACES_AT_ONCE):
        rows = slice(start, start + _PLACES_AT_ONCE)
        exponents = (left[rows] @ right.T).clip(min=-50)  # numbers that underflow are slow
        nearby[likeliest[rows]] = np.exp(exponents, out=exponents) @ chances
    return nearby


def confidence(nearby: Array) -> Array:
    """1 where a patch is probable nearby, and less elsewhere.

    A patch is far taller than a background that gives the same signal, so improbable ones would
    otherwise litter a distributed map.
    """
    return np.clip(nearby / _SURE, _MIN_GAIN, 1)


def peak_gain(heights: Array, location: Array, nearby: Array, positions: Array) -> Array:
    """A local gain that brings the peak to the place of least expected error.

    A mean of patches peaks on whichever bank of a sulcus is likelier, or shallower. The gain keeps
    the sum of the heights, and leaves alone a map that can hardly have a patch there.
    """
    places = _largest(location, _MAX_PLACES)
    allowed = places[heights[places] > _MIN_HEIGHT * heights.max()]
    gain = np.ones(len(heights))
    if len(allowed) == 0:
        return gain
    misses = np.minimum(cdist(positions[allowed], positions[places]), _WORST_MISS)
    best = allowed[np.argmin(misses @ location[places])]
    if nearby[best] < _POSSIBLE:
        return gain
    nearness = np.exp(-cdist(positions[[best]], positions, "sqeuclidean")[0] / (2 * _PEAK_WIDTH**2))
    for boost in np.linspace(0, 1 / _MIN_HEIGHT, 41):
        gain = 1 + boost * nearness
        if nearness[np.argmax(gain * heights)] > 0.8:
            break
    return gain * heights.sum() / (gain @ heights)


def _largest(values: Array, count: int) -> Array:
    return np.argsort(values)[-count:]
