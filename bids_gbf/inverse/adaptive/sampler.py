"""The posterior over patches, background and noise level, by Gibbs sampling.

Amplitudes are integrated out. Given the other patches, one more is a low-rank change of the
sensor covariance, so the evidence of every candidate comes from one matrix product. Averages are
taken over these whole conditional distributions, not only over the candidates that were drawn.
"""

from dataclasses import dataclass

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.backgrounds import STRENGTHS
from bids_gbf.inverse.adaptive.model import Model

_MOST_PATCHES = 4
_ODDS_OF_ANOTHER_PATCH = 0.25
_CHAINS = 2
_WARM_UP_SWEEPS = 5
_KEPT_SWEEPS = 12
# The noise may exceed what was whitened for: a baseline holds neither drift nor model error.
_NOISE_LEVELS = np.geomspace(1, 100, 21)
_NEGLIGIBLE = 1e-5
_EVEN = 1.0
_AMPLITUDE = 1.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """Expectations. Candidates are in the dictionary's order."""

    signal: Array  # the power at the sensors that each candidate explains
    moments: Array  # components × candidates
    squared_moments: Array  # components × candidates
    levelled_moments: Array  # as `moments`, with rival candidates made equally tall
    # For each kind of background, with strength b and total sensor covariance Σ:
    strengths: Array  # b
    filters: Array  # b Σ⁻¹
    explained: Array  # b² Σ⁻¹


@dataclass(frozen=True, eq=False)
class _Conditional:
    """One patch given all else, over the candidates that are not negligible."""

    candidates: Array
    probabilities: Array  # what they lack of 1 is the probability of no patch
    weights: Array  # of each one's own topography: components × candidates
    signal: Array


def sample_posterior(model: Model, topographies: Array) -> Posterior:
    """The same data always give the same answer: the random numbers are fixed."""
    sampler = _Sampler(model, topographies)
    for chain in range(_CHAINS):
        sampler.run(np.random.default_rng(chain))
    return sampler.totals


class _Sampler:
    def __init__(self, model: Model, topographies: Array) -> None:
        self.model, self.data = model, topographies
        rank, n_components = topographies.shape
        # A patch is expected to be about as strong as what there is to explain.
        self.variance = _AMPLITUDE * max(float(np.sum(topographies**2)) / n_components - rank, 20.0)
        self.starts = np.array([0, *(rows.stop for rows in model.candidates)])
        self.unit_moments = np.concatenate([p.moments for p in model.dictionary])
        peaks = [model.diffusion.peak(p.n_steps) for p in model.dictionary]
        self.heights = self.unit_moments * np.repeat(peaks, np.diff(self.starts))
        self.strengths = np.tile(STRENGTHS, len(model.backgrounds))
        size, n_kinds = (n_components, self.starts[-1]), len(model.backgrounds)
        self.totals = Posterior(
            np.zeros(size[1]),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            np.zeros(n_kinds),
            np.zeros((n_kinds, rank, rank)),
            np.zeros((n_kinds, rank, rank)),
        )

    def run(self, rng: np.random.Generator) -> None:
        slots: list[int | None] = [None] * _MOST_PATCHES
        for sweep in range(-_WARM_UP_SWEEPS, _KEPT_SWEEPS):
            active = tuple(c for c in slots if c is not None)
            evidence = self._background_evidence(active)
            drawn = np.argmax(evidence + rng.gumbel(size=evidence.shape))
            background, level = divmod(int(drawn), len(_NOISE_LEVELS))
            if sweep >= 0:
                self._add_background(active, evidence[:, level], _NOISE_LEVELS[level])
            known: dict[tuple[int, ...], _Conditional] = {}
            for slot in range(_MOST_PATCHES):
                others = tuple(c for i, c in enumerate(slots) if i != slot and c is not None)
                if others not in known:
                    known[others] = self._conditional(others, background, level)
                slots[slot] = self._draw_patch(known[others], rng)
                if sweep >= 0:
                    self._add_patch(known[others])

    def _columns(self, candidates: tuple[int, ...]) -> Array:
        """U, such that these patches add U Uᵀ to the sensor covariance."""
        parts = [np.empty((len(self.data), 0))]
        for candidate in candidates:
            shape = np.searchsorted(self.starts, candidate, side="right") - 1
            parts.append(
                self.model.dictionary[shape].columns[..., candidate - self.starts[shape]].T
            )
        return np.hstack(parts) * np.sqrt(self.variance)

    def _precision(self, patches: Array, background: int, noise: float) -> tuple[Array, Array]:
        """P and V, such that the inverse sensor covariance is P - Vᵀ V."""
        precision = self.model.precisions[background] / noise
        seen = patches.T @ precision
        return precision, np.linalg.solve(_root_of_one_plus(seen @ patches), seen)

    def _conditional(self, others: tuple[int, ...], background: int, level: int) -> _Conditional:
        noise = _NOISE_LEVELS[level]
        precision, taken = self._precision(self._columns(others), background, noise)
        residual = self.data.T @ precision - (taken @ self.data).T @ taken
        probes = (np.vstack([taken, residual]) * np.sqrt(self.variance)).astype(np.float32)
        n_others = len(others)
        odds = _ODDS_OF_ANOTHER_PATCH * (n_others + 1) / (_MOST_PATCHES - n_others)
        fits = []
        for patches, grams in zip(self.model.dictionary, self.model.grams, strict=True):
            overlaps, matches = np.split(probes @ patches.columns, [len(taken)], axis=1)
            gram = grams[background] * np.float32(self.variance / noise)
            gram -= np.einsum("akc,bkc->abc", overlaps, overlaps)
            evidence, weights = _fit_each(gram, matches)
            evidence += np.log(odds * patches.probability)
            fits.append((evidence, weights[0], np.einsum("akc,akc->c", weights, weights)))
        evidence, weights, signal = (np.concatenate(p, axis=-1) for p in zip(*fits, strict=True))
        best = float(evidence.max())
        kept = np.flatnonzero(evidence > best + np.log(_NEGLIGIBLE))
        relative = np.exp(evidence[kept].astype(float) - max(best, 0))
        probabilities = relative / (relative.sum() + np.exp(-max(best, 0)))
        return _Conditional(kept, probabilities, weights[:, kept], signal[kept])

    def _draw_patch(self, conditional: _Conditional, rng: np.random.Generator) -> int | None:
        # A race, in which each candidate has its own clock, so rounding seldom changes the winner.
        clocks = rng.standard_exponential(self.starts[-1] + 1, dtype=np.float32) + 1e-20
        speeds = conditional.probabilities / clocks[conditional.candidates]
        if speeds.max() < (1 - conditional.probabilities.sum()) / clocks[-1]:
            return None
        return int(conditional.candidates[speeds.argmax()])

    def _background_evidence(self, active: tuple[int, ...]) -> Array:
        """The log posterior of backgrounds × noise levels."""
        patches, (rank, n_components) = self._columns(active), self.data.shape
        seen = self.model.precisions @ self.data
        spectrum, directions = np.linalg.eigh(patches.T @ self.model.precisions @ patches)
        matches = np.sum((directions.mT @ (patches.T @ seen)) ** 2, axis=2)
        total = spectrum[..., None] + _NOISE_LEVELS
        misfit = np.sum(self.data * seen, axis=(1, 2))[:, None]
        misfit = (misfit - np.sum(matches[..., None] / total, axis=1)) / _NOISE_LEVELS
        volume = self.model.log_determinants[:, None] + rank * np.log(_NOISE_LEVELS)
        volume += np.log(total / _NOISE_LEVELS).sum(axis=1)
        return -(misfit + n_components * volume) / 2 - np.log(_NOISE_LEVELS)

    def _add_patch(self, conditional: _Conditional) -> None:
        candidates = conditional.candidates
        chances = conditional.probabilities / (_CHAINS * _KEPT_SWEEPS)
        moments = conditional.weights * np.sqrt(self.variance) * self.unit_moments[candidates]
        self.totals.signal[candidates] += chances * conditional.signal
        self.totals.moments[:, candidates] += chances * moments
        self.totals.squared_moments[:, candidates] += chances * moments**2
        sizes = chances * np.linalg.norm(moments, axis=0)
        if sizes.any():
            levelling = self.heights[candidates] ** -_EVEN
            levelling *= sizes.sum() / (sizes @ levelling)
            self.totals.levelled_moments[:, candidates] += chances * levelling * moments

    def _add_background(self, active: tuple[int, ...], evidence: Array, noise: float) -> None:
        patches = self._columns(active)
        chances = np.exp(evidence - evidence.max())
        chances /= chances.sum()
        for background in np.flatnonzero(chances > 1e-3):
            precision, taken = self._precision(patches, int(background), noise)
            precision -= taken.T @ taken
            kind, strength = background // len(STRENGTHS), self.strengths[background] * noise
            share = chances[background] * strength / (_CHAINS * _KEPT_SWEEPS)
            self.totals.strengths[kind] += share
            self.totals.filters[kind] += share * precision
            self.totals.explained[kind] += share * strength * precision


def _root_of_one_plus(matrix: Array) -> Array:
    return np.linalg.cholesky(np.eye(len(matrix)) + matrix)


def _fit_each(gram: Array, matches: Array) -> tuple[Array, Array]:
    """Each candidate's log Bayes factor, and its columns' weights, (I + gram)⁻¹ matches.

    Gaussian elimination with candidates along the last axis: LAPACK would take them one by one.
    """
    size, n_components, _ = matches.shape
    weights, pivots = matches.copy(), []
    for row in range(size):
        pivots.append(1 + np.maximum(gram[row, row], 0))
        for below in range(row + 1, size):
            factor = gram[row, below] / pivots[row]
            gram[below, below:] -= factor * gram[row, below:]
            weights[below] -= factor * weights[row]
    for row in reversed(range(size)):
        for below in range(row + 1, size):
            weights[row] -= gram[row, below] * weights[below]
        weights[row] /= pivots[row]
    fit = np.einsum("akc,akc->c", weights, matches)
    return (fit - n_components * np.log(np.prod(pivots, axis=0))) / 2, weights
