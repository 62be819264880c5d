"""A response of any length as a few topographies, each in units of its own noise.

The rows of `samples` run from the directions that the cortex drives most to those it drives least,
so the last half hold little but noise.
"""

from dataclasses import dataclass

import numpy as np

from bids_gbf.arrays import Array

# A faint response may be no louder than other moments' noise, so a few are always explained.
_MIN_PHASES, _MAX_PHASES = 3, 6
_SIGNIFICANT_DEVIATIONS = 4.0
# The share of a topography's power that no head model is trusted to explain.
_MODEL_ERROR = 0.04
_LOWEST_NOISE = 0.1
_CLEAR = 2.0  # times the noise
_ROUNDING = 1e-6
_ROTATION_STEPS = 100


@dataclass(frozen=True, eq=False)
class Phases:
    topographies: Array  # rank × phases, the loudest first
    n_clear: int  # so many stand out of the noise, or else the first is the best guess


def find_phases(samples: Array) -> Phases:
    """Return the principal components, turned to be brief.

    A principal component mixes sources from the whole epoch. A brief one holds those of one phase
    of the response, so a patch that explains a late wave cannot outshine an early one.
    """
    weights, courses, n_clear = _principal_courses(samples)
    filters = (weights * _briefest(courses[: max(n_clear, _MIN_PHASES)])).T
    found = samples @ filters
    powers = np.mean(found**2, axis=0)
    # A covariance that was shrunk, or that holds unmarked events, overstates the noise.
    level = np.clip(np.mean(samples[len(samples) // 2 :] ** 2), _LOWEST_NOISE, 1)
    noise = np.sqrt(level * _noise_of(filters, samples) + _MODEL_ERROR * powers)
    return Phases((found / noise)[:, np.argsort(-powers)], n_clear)


def strongest_first(gain: Array) -> Array:
    """Return the orthonormal rows that bring whitened samples into this module's order."""
    return np.linalg.eigh(gain @ gain.T)[1].T[::-1]


def denoised(samples: Array) -> Array:
    """Return the samples within the components that stand out of the noise, or else the first."""
    weights, courses, n_clear = _principal_courses(samples)
    patterns = np.linalg.qr(samples @ (weights * courses[:n_clear]).T)[0]
    return patterns @ (patterns.T @ samples)


def _principal_courses(samples: Array) -> tuple[Array, Array, int]:
    """Return each sample's weight, orthonormal rows, and how many of the first are not noise."""
    rank, loudness = len(samples), np.sqrt(np.mean(samples**2, axis=0)) / _CLEAR
    # Quiet moments count less, or a brief response would be lost in a long epoch. So do very loud
    # ones, or the details of a large wave would crowd out a small one.
    weights = np.sqrt(loudness) / np.maximum(loudness, 1) if loudness.any() else loudness + 1
    _, heights, courses = np.linalg.svd(samples * weights, full_matrices=False)
    count = min(_MAX_PHASES, max(1, np.sum(heights > _ROUNDING * heights[0])))
    noise = _noise_of((weights * courses[:count]).T, samples)
    limits = rank * noise * (1 + _SIGNIFICANT_DEVIATIONS * np.sqrt(2 / rank))
    is_clear = heights[:count] ** 2 > limits
    return weights, courses[:count], 1 + int(np.flatnonzero(is_clear).max(initial=0))


def _noise_of(filters: Array, samples: Array) -> Array:
    """Return the variance that unit noise keeps in these sums over time (columns).

    It is least for independent samples, and grows if they are resampled.
    """
    quiet = samples[len(samples) // 2 :]
    measured = np.mean((quiet @ filters) ** 2, axis=0) / (np.mean(quiet**2) or 1)
    return np.maximum(measured, np.sum(filters**2, axis=0))


def _briefest(courses: Array) -> Array:
    """Rotate orthonormal rows to the largest sum of fourth powers: the quartimax criterion."""
    turned = courses
    for _ in range(_ROTATION_STEPS):
        left, _, right = np.linalg.svd(turned**3 @ courses.T)
        turned = left @ right @ courses
    return turned
