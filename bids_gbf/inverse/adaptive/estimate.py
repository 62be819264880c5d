"""From the posterior over patches to a kernel, its uncertainty and a map of location."""

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.components import Components, principal_components
from bids_gbf.inverse.adaptive.emphasis import confidence, peak_gain
from bids_gbf.inverse.adaptive.model import Model
from bids_gbf.inverse.adaptive.sampler import Posterior, sample_posterior
from bids_gbf.inverse.problem import Problem, Solution


def adapt(problem: Problem, samples: Array) -> Solution:
    model = problem.once(Model, lambda: Model.of(problem))
    components = principal_components(model.rotation @ samples)
    posterior = sample_posterior(model, components.topographies)
    signal, presence = _at_sources(model, np.column_stack([posterior.signal, posterior.presence])).T
    location = signal / signal.sum() if signal.any() else signal + 1 / len(signal)
    trust = confidence(presence, model.positions)
    kernel, variance = _patches(model, components, posterior, trust)
    for kind, background in enumerate(model.backgrounds):
        cross = background.cross
        kernel += cross @ posterior.filters[kind].astype(np.float32)
        resolved = np.vecdot(cross @ posterior.explained[kind].astype(np.float32), cross)
        unresolved = np.maximum(posterior.strengths[kind] * background.variances - resolved, 0)
        variance += unresolved * np.sum(components.noise**2)
    heights = np.linalg.norm(kernel @ (components.directions * components.heights), axis=1)
    kernel *= peak_gain(heights, location, trust, model.positions)[:, None]
    kernel = kernel @ (model.unit * model.rotation)
    return Solution(kernel, None, model.unit * np.sqrt(variance), location)


def _at_sources(model: Model, of_candidates: Array) -> Array:
    """Share out what each candidate has among the sources at which it may truly be centred."""
    shapes = zip(model.dictionary, model.candidates, strict=True)
    return np.sum([p.unsigned_centres @ of_candidates[rows] for p, rows in shapes], axis=0)


def _patches(
    model: Model, components: Components, posterior: Posterior, trust: Array
) -> tuple[Array, Array]:
    """The patches' part of the kernel, and of each source's posterior variance."""
    noise, first, second = components.noise**2, [], []
    for patches, rows in zip(model.dictionary, model.candidates, strict=True):
        shown = trust[:, None] * (patches.centres @ posterior.levelled_moments[:, rows].T)
        mean = patches.centres @ posterior.moments[:, rows].T
        first.append((patches.n_steps, np.hstack([shown, mean])))
        power = patches.unsigned_centres @ (noise @ posterior.squared_moments[:, rows])
        # A Gaussian's square is a Gaussian of half the variance.
        second.append((patches.n_steps // 2, power * model.diffusion.peak(2 * patches.n_steps)))
    maps, means = np.hsplit(model.diffusion.spread(first), 2)
    variance = np.maximum(model.diffusion.spread(second) - means**2 @ noise, 0)
    return maps @ components.reader, variance
