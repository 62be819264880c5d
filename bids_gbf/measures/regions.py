"""From vertices to regions."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from bids_gbf.arrays import Array
from bids_gbf.head.atlas import Atlas
from bids_gbf.inverse.estimate import Estimate


def members(atlas: Atlas) -> list[Array]:
    """Each region's vertices."""
    return [np.flatnonzero(atlas.labels == index) for index in range(len(atlas.regions))]


def region_means(atlas: Atlas, values: Array) -> Array:
    labels = atlas.labels[atlas.labels >= 0]
    return np.bincount(labels, values[atlas.labels >= 0]) / np.bincount(labels)


def region_filters(
    atlas: Atlas, kernels: Sequence[Array], roots: dict[int, Array]
) -> dict[int, Array]:
    """For each group, the regions × rank matrix that gives each region's first principal component.

    The component is found over all groups together, from the roots of their covariances. Flipping
    signs by surface normals instead would cancel GBF's fields, which are smooth across folds.
    """
    filters: dict[int, list[Array]] = {group: [] for group in roots}
    for rows in members(atlas):
        weights = _first_component(np.hstack([kernels[g][rows] @ roots[g] for g in roots]))
        for group, found in filters.items():
            found.append(weights @ kernels[group][rows])
    return {group: np.array(found) for group, found in filters.items()}


def region_responses(atlas: Atlas, estimates: Sequence[Estimate], gains: Sequence[Array]) -> Array:
    """Conditions × regions × time: one principal component a region, shared by the conditions.

    A component has no sign of its own. It is signed so that current flowing out of the whole
    region would be positive, which compares between people. Where each condition has its own
    kernel, those in which the region is the most active decide.
    """
    courses = []
    for rows in members(atlas):
        expanded = np.hstack([estimate.kernel[rows] @ estimate.data for estimate in estimates])
        weights = _first_component(expanded)
        course = (weights @ expanded).reshape(len(estimates), -1)
        outward = [
            weights @ estimate.kernel[rows] @ gain[:, rows].sum(axis=1)
            for estimate, gain in zip(estimates, gains, strict=True)
        ]
        courses.append(np.copysign(1, np.sign(outward) @ np.sum(course**2, axis=1)) * course)
    return np.stack(courses, axis=1)


def _first_component(spread: Array) -> Array:
    """Weights over the rows, scaled so that rows which are all alike give that common value."""
    spread = spread.astype(float)
    is_tall = spread.shape[0] > spread.shape[1]
    gram = spread.T @ spread if is_tall else spread @ spread.T
    if not gram.any():
        return np.zeros(len(spread))
    top = eigh(gram / gram.max(), subset_by_index=[len(gram) - 1] * 2)[1][:, 0]
    weights = spread @ top if is_tall else top
    return weights / (np.linalg.norm(weights) * np.sqrt(len(weights)))
