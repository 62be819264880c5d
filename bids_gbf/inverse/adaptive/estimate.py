"""From the posterior over patches to a kernel, its uncertainty and a map of location."""

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.emphasis import confidence, patch_nearby, peak_gain
from bids_gbf.inverse.adaptive.misplacement import with_misplacement
from bids_gbf.inverse.adaptive.model import Model
from bids_gbf.inverse.adaptive.phases import find_phases
from bids_gbf.inverse.adaptive.sampler import Posterior, sample_posterior
from bids_gbf.inverse.problem import Observations, Problem, Solution
from bids_gbf.inverse.terms import Term, times

_MOST_SAMPLED_IN_FULL = 2  # phases
_ABOVE_NOISE = 1.25  # amplitude at the sensors, which single moments of noise seldom reach
_DOUBTFUL_HEIGHT = 0.5  # of the tallest phase that reaches it, or else of the loudest
_STEPS = 512


def adapt(problem: Problem, seen: Observations) -> Solution:
    """Explain each phase by patches of its own, and what they all leave by a fixed prior."""
    model = problem.once(Model, lambda: Model.of(problem))
    samples, whole = model.rotation @ seen.samples, model.rotation @ seen.whole
    phases = find_phases(whole)
    topographies, is_quick = phases.topographies, phases.n_clear > _MOST_SAMPLED_IN_FULL
    explained = [
        _explain(model, topography, is_quick or index >= phases.n_clear)
        for index, topography in enumerate(topographies.T)
    ]
    maps, variances, signals = (np.column_stack(part) for part in zip(*explained, strict=True))
    reader = np.linalg.pinv(topographies)
    maps = maps * _dimming(maps, topographies, reader @ whole)
    kernel = model.linear.kernel(snr := model.linear.likeliest_snr(samples))
    gained = _rounded(maps - kernel @ topographies)
    powers = np.mean((reader @ samples) ** 2, axis=1)
    turn = model.unit * model.rotation
    terms = times((*model.linear.terms(snr), Term("maps", reader, basis=gained)), turn)
    location = with_misplacement(_shares(signals @ powers), model.positions)
    spread = model.unit * np.sqrt(variances @ powers)
    return Solution((kernel + gained @ reader) @ turn, None, spread, location, terms)


def _explain(model: Model, topography: Array, is_quick: bool) -> tuple[Array, Array, Array]:
    """Return one topography's map, its posterior variance, and the signal of patches there."""
    posterior = sample_posterior(model, topography, is_quick)
    signal, presence = _at_sources(model, np.column_stack([posterior.signal, posterior.presence])).T
    nearby = patch_nearby(presence, model.positions)
    found, variance = _patches(model, posterior, confidence(nearby))
    for kind in np.flatnonzero(posterior.strengths):
        background = model.backgrounds[kind]
        cross = background.cross
        found += cross @ (posterior.filters[kind] @ topography).astype(np.float32)
        resolved = np.vecdot(cross @ posterior.explained[kind].astype(np.float32), cross)
        variance += np.maximum(posterior.strengths[kind] * background.variances - resolved, 0)
    gain = peak_gain(np.abs(found), _shares(signal), nearby, model.positions)
    return gain * found, variance, signal


def _dimming(maps: Array, topographies: Array, courses: Array) -> Array:
    """Return each phase's gain, under which one that may be noise is never the response's peak."""
    sizes = np.abs(courses).max(axis=1)
    peaks = sizes * np.abs(maps).max(axis=0)
    loudness = sizes * np.sqrt(np.mean(topographies**2, axis=0))
    is_sure = loudness >= min(_ABOVE_NOISE, loudness.max())
    limit = _DOUBTFUL_HEIGHT * peaks[is_sure].max()
    is_dimmed = ~is_sure & (peaks > limit)
    return np.divide(limit, peaks, out=np.ones(len(peaks)), where=is_dimmed)


def _rounded(maps: Array) -> Array:
    """Keep three digits, which is more than sampling gives. Such maps store in half the room."""
    fractions, exponents = np.frexp(maps)
    return np.ldexp(np.round(fractions * _STEPS) / _STEPS, exponents)


def _shares(signal: Array) -> Array:
    return signal / signal.sum() if signal.any() else signal + 1 / len(signal)


def _at_sources(model: Model, of_candidates: Array) -> Array:
    """Share out what each candidate has among the sources at which it may truly be centred."""
    shapes = zip(model.dictionary, model.candidates, strict=True)
    return np.sum([p.unsigned_centres @ of_candidates[rows] for p, rows in shapes], axis=0)


def _patches(model: Model, posterior: Posterior, trust: Array) -> tuple[Array, Array]:
    """Return the patches' part of the map, and of each source's posterior variance."""
    first, second = [], []
    for patches, rows in zip(model.dictionary, model.candidates, strict=True):
        shown = trust * (patches.centres @ posterior.levelled_moments[rows])
        mean = patches.centres @ posterior.moments[rows]
        first.append((patches.n_steps, np.column_stack([shown, mean])))
        power = patches.unsigned_centres @ posterior.squared_moments[rows]
        # A Gaussian's square is a Gaussian of half the variance.
        second.append((patches.n_steps // 2, power * model.diffusion.peak(2 * patches.n_steps)))
    found, mean = model.diffusion.spread(first).T
    return found, np.maximum(model.diffusion.spread(second) - mean**2, 0)
