"""From the posterior over patches to a kernel, its uncertainty and a map of location."""

import numpy as np
from scipy import sparse

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.components import Components, principal_components
from bids_gbf.inverse.adaptive.model import Model
from bids_gbf.inverse.adaptive.patches import Patches
from bids_gbf.inverse.adaptive.sampler import Posterior, sample_posterior
from bids_gbf.inverse.problem import Problem, Solution

_NEIGHBOURS = 300
_SAME_DIRECTION = 2.0
_IGNORED_SHARE = 0.002


def adapt(problem: Problem, samples: Array) -> Solution:
    model = problem.once(Model, lambda: Model.of(problem))
    components = principal_components(model.rotation @ samples)
    posterior = sample_posterior(model, components.topographies)
    return read_out(model, components, posterior)


def read_out(model: Model, components: Components, posterior: Posterior) -> Solution:
    n_components = len(components.noise)
    ends = np.cumsum([len(patches.centres) for patches in model.dictionary])[:-1]
    signed = np.split(np.vstack([posterior.levelled_moments, posterior.moments]).T, ends)
    squared = components.noise**2 @ posterior.squared_moments
    unsigned = np.split(np.column_stack([posterior.signal, squared]), ends)
    matters = np.split(_carries_most(posterior.signal), ends)
    location, first, second = np.zeros(model.sources.n), [], []
    for index, patches in enumerate(model.dictionary):
        moves = _displacements(model, patches, matters[index])
        signal, power = (abs(moves) @ unsigned[index]).T
        location += signal
        first.append((patches.n_steps, moves @ signed[index]))
        # A Gaussian's square is a Gaussian of half the variance.
        second.append((patches.n_steps // 2, power * model.diffusion.peak(2 * patches.n_steps)))
    estimate, mean = np.split(model.diffusion.spread(first), [n_components], axis=1)
    variance = np.maximum(model.diffusion.spread(second) - mean**2 @ components.noise**2, 0)
    kernel = estimate @ (components.reader @ model.rotation)
    for kind, background in enumerate(model.backgrounds):
        kernel += background.cross @ (posterior.filters[kind] @ model.rotation)
        resolved = np.vecdot(background.cross @ posterior.explained[kind], background.cross)
        unresolved = np.maximum(posterior.strengths[kind] * background.variances - resolved, 0)
        variance = variance + unresolved * np.sum(components.noise**2)
    location = location if location.any() else np.ones(len(location))
    return Solution(kernel, None, np.sqrt(variance), location / location.sum())


def _carries_most(mass: Array) -> Array:
    ascending = np.sort(mass)
    return mass >= ascending[np.searchsorted(np.cumsum(ascending), _IGNORED_SHARE * mass.sum())]


def _displacements(model: Model, patches: Patches, matters: Array) -> sparse.csc_array:
    """Where each candidate may truly be centred: sources × candidates."""
    chosen = np.flatnonzero(matters)
    centres = patches.centres[chosen]
    count = min(_NEIGHBOURS, model.sources.n) if patches.shape.shift else 1
    distances, nearest = model.sources.query(model.sources.data[centres], np.arange(count) + 1)
    cosines = np.vecdot(patches.orientations[nearest], patches.orientations[centres, None])
    weights = np.exp(
        _SAME_DIRECTION * np.abs(cosines) - (distances / (patches.shape.shift or 1)) ** 2 / 2
    )
    weights *= np.where(cosines < 0, -1, 1) / weights.sum(axis=1, keepdims=True)
    return sparse.csc_array(
        (weights.ravel(), (nearest.ravel(), chosen.repeat(count))),
        shape=(model.sources.n, len(patches.centres)),
    )
