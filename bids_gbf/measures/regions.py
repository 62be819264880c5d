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


def region_responses(atlas: Atlas, estimates: Sequence[Estimate], outward: Array) -> Array:
    """Conditions × regions × time: one principal component a region, shared by the conditions.

    A component has no sign of its own. It is signed to agree with `outward`, the estimate that
    current flowing out of the whole region would give, so that it compares between people.
    """
    courses = []
    for rows in members(atlas):
        expanded = np.hstack([estimate.kernel[rows] @ estimate.data for estimate in estimates])
        weights = _first_component(expanded)
        course = np.copysign(1, weights @ outward[rows]) * weights @ expanded
        courses.append(course.reshape(len(estimates), -1))
    return np.stack(courses, axis=1)


def outward_patterns(atlas: Atlas, kernel: Array, gain: Array) -> Array:
    """At each vertex, the estimate of uniform outward current in that vertex's own region."""
    patterns = np.zeros(len(kernel))
    for rows in members(atlas):
        patterns[rows] = kernel[rows] @ gain[:, rows].sum(axis=1)
    return patterns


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
