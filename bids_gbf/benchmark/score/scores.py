"""How close an estimated map is to the true one. Every score is blind to the estimate's scale."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from bids_gbf.arrays import Array

_ACTIVE_SHARE = 0.5
_PEAK_SEPARATION = 30.0  # mm


@dataclass(frozen=True)
class Score:
    label: str
    definition: str
    is_error: bool


SCORES = {
    "r": Score("Pearson r", "Correlation over sources between the signed maps.", False),
    "cosine": Score("Cosine", "Cosine of the angle between the signed maps.", False),
    "auc": Score(
        "AUC",
        "The chance that the estimate's magnitude is greater at an active source, one above half "
        "the true peak, than at another.",
        False,
    ),
    "nrmse": Score(
        "NRMSE",
        "Root mean square difference between the maps, each divided by its largest magnitude. "
        "It favours an estimate that is nearly empty.",
        True,
    ),
    "peak_error": Score(
        "Peak error, mm",
        "Straight distance from the estimate's largest magnitude to the nearest true centre, or "
        "to the peak of a distributed map.",
        True,
    ),
    "matched_error": Score(
        "Matched error, mm",
        "With k patches, mean distance from their centres to the estimate's k largest magnitudes "
        f"that are {_PEAK_SEPARATION:g} mm apart, paired to make it least.",
        True,
    ),
}


def unit_peak(values: Array) -> Array:
    return values / (np.abs(values).max() or 1)


def score(estimate: Array, truth: Array, centres: Array, positions: Array) -> dict[str, float]:
    """Score a map against the truth. `centres` index `positions`, which are in millimetres."""
    estimate, truth = unit_peak(estimate), unit_peak(truth)
    magnitude, is_active = np.abs(estimate), np.abs(truth) >= _ACTIVE_SHARE
    distances = cdist(positions[_peaks(magnitude, len(centres), positions)], positions[centres])
    scores = {
        "r": _cosine(estimate - estimate.mean(), truth - truth.mean()),
        "cosine": _cosine(estimate, truth),
        "auc": area_under_curve(magnitude[is_active], magnitude[~is_active]),
        "nrmse": float(np.sqrt(np.mean((estimate - truth) ** 2))),
        "peak_error": float(distances[0].min()),
    }
    if len(centres) > 1:
        scores["matched_error"] = float(distances[linear_sum_assignment(distances)].mean())
    return scores


def _cosine(a: Array, b: Array) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def area_under_curve(active: ArrayLike, others: ArrayLike) -> float:
    """Return the chance that one of the first values exceeds one of the others; ties count half."""
    if not len(others := np.sort(others)):
        return np.nan
    below = np.searchsorted(others, active, "left") + np.searchsorted(others, active, "right")
    return float(np.mean(below) / (2 * len(others)))


def _peaks(magnitude: Array, count: int, positions: Array) -> list[int]:
    """Return the peaks, largest first. With too few, repeat the last rather than name a zero."""
    peaks = [int(magnitude.argmax())]
    while len(peaks) < count:
        is_far = cdist(positions[peaks[-1:]], positions)[0] > _PEAK_SEPARATION
        magnitude = magnitude * is_far
        peaks.append(int(magnitude.argmax()) if magnitude.any() else peaks[-1])
    return peaks
