"""From the posterior over patches to a kernel, its uncertainty and a map of location."""

import numpy as np
from scipy.spatial.distance import cdist

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.components import Components, principal_components
from bids_gbf.inverse.adaptive.model import Model
from bids_gbf.inverse.adaptive.sampler import Posterior, sample_posterior
from bids_gbf.inverse.problem import Problem, Solution

# A peak may be moved to where the estimate has at least this share of its height.
_LEAST_HEIGHT = 0.5
_PEAK_WIDTH = 5.0  # mm
# Beyond this many millimetres, a miss is a miss: it may be another source.
_WORST_MISS = 30.0
_MOST_PLACES = 1000


def adapt(problem: Problem, samples: Array) -> Solution:
    model = problem.once(Model, lambda: Model.of(problem))
    components = principal_components(model.rotation @ samples)
    return _read_out(model, components, sample_posterior(model, components.topographies))


def _read_out(model: Model, components: Components, posterior: Posterior) -> Solution:
    noise = components.noise
    signed = np.vstack([posterior.levelled_moments, posterior.moments]).T
    unsigned = np.column_stack([posterior.signal, noise**2 @ posterior.squared_moments])
    location, first, second = np.zeros(len(model.positions)), [], []
    for patches, rows in zip(model.dictionary, model.candidates, strict=True):
        signal, power = (patches.unsigned_centres @ unsigned[rows]).T
        location += signal
        first.append((patches.n_steps, patches.centres @ signed[rows]))
        # A Gaussian's square is a Gaussian of half the variance.
        second.append((patches.n_steps // 2, power * model.diffusion.peak(2 * patches.n_steps)))
    location = location / location.sum() if location.any() else location + 1 / len(location)
    maps, means = np.hsplit(model.diffusion.spread(first), 2)
    maps = (
        maps * _peak_gain(np.linalg.norm(maps * noise, axis=1), location, model.positions)[:, None]
    )
    variance = np.maximum(model.diffusion.spread(second) - means**2 @ noise**2, 0)
    kernel = maps @ components.reader
    for kind, background in enumerate(model.backgrounds):
        cross = background.cross
        kernel += cross @ posterior.filters[kind].astype(np.float32)
        resolved = np.vecdot(cross @ posterior.explained[kind].astype(np.float32), cross)
        unresolved = np.maximum(posterior.strengths[kind] * background.variances - resolved, 0)
        variance += unresolved * np.sum(noise**2)
    kernel = kernel @ (model.unit * model.rotation)
    return Solution(kernel, None, model.unit * np.sqrt(variance), location)


def _peak_gain(heights: Array, location: Array, positions: Array) -> Array:
    """A smooth gain that brings the patches' peak to the place of least expected error.

    A mean of patches peaks on whichever bank of a sulcus is likelier, and people read its peak as
    the best guess. The gain keeps the sum of the heights.
    """
    if not heights.any():
        return np.ones(len(heights))
    likeliest = np.argsort(location)[-2 * _MOST_PLACES :]
    tallest = np.argsort(heights)[-_MOST_PLACES:]
    tallest = tallest[heights[tallest] >= _LEAST_HEIGHT * heights.max()]
    misses = np.minimum(cdist(positions[tallest], positions[likeliest]), _WORST_MISS)
    best = tallest[np.argmin(misses @ location[likeliest])]
    nearness = np.exp(-cdist(positions[[best]], positions, "sqeuclidean")[0] / (2 * _PEAK_WIDTH**2))
    for boost in np.linspace(0, 1 / _LEAST_HEIGHT, 21):
        gain = 1 + boost * nearness
        if nearness[np.argmax(gain * heights)] > 0.8:
            break
    return gain * heights.sum() / (gain @ heights)
