"""How well patches, a background and a noise level explain a response.

Amplitudes are integrated out. Given the other patches, one more is a low-rank change of the
sensor covariance, so the evidence of every candidate comes from one matrix product.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.backgrounds import STRENGTHS
from bids_gbf.inverse.adaptive.model import Model

MAX_PATCHES = 4
# The noise may exceed what was whitened for: a baseline holds neither drift nor model error.
NOISE_LEVELS = np.geomspace(1, 100, 21)
# The prior odds of one more patch, without a background and on one as strong as the data: a
# response is expected to be either a few patches or distributed, and less often both.
_ODDS_OF_ANOTHER_PATCH = (0.3, 0.003)
# Many of the strengths amount to no background, and only one or two fit a distributed response.
# And a false patch, being tall, spoils a whole map, whereas a missed one still leaves its peak.
_ODDS_OF_A_STRONG_BACKGROUND = 30.0
_NEGLIGIBLE = 1e-4
_MIN_VARIANCE = 20.0

Active = tuple[int, ...]  # candidates, counted in the dictionary's order


@dataclass(frozen=True, eq=False)
class Conditional:
    """One patch given all else, over the candidates that are not negligible."""

    candidates: Array
    probabilities: Array
    absent: float  # the probability of no patch
    weights: Array  # of each one's own topography
    signal: Array


class Evidence:
    """Backgrounds are counted by kind, then strength."""

    def __init__(self, model: Model, topography: Array) -> None:
        self.model, self.data, rank = model, topography, len(topography)
        # A patch is expected to be about as strong as what there is to explain.
        self.variance = max(float(topography @ topography) - rank, _MIN_VARIANCE)
        self.starts = np.array([0, *(rows.stop for rows in model.candidates)])
        self.strengths = np.outer(np.tile(STRENGTHS, len(model.backgrounds)), NOISE_LEVELS)
        alone, on_background = _ODDS_OF_ANOTHER_PATCH
        shares = np.minimum(self.strengths * rank / self.variance, 1)
        self.odds = alone * (on_background / alone) ** shares
        totals = sum(self.odds**count for count in range(MAX_PATCHES + 1))
        self.log_priors = np.log(_ODDS_OF_A_STRONG_BACKGROUND**shares / (NOISE_LEVELS * totals))

    def of_backgrounds(self, active: Active) -> Array:
        """The log probability of the data, these patches, and each background × noise level."""
        patches, rank = self._columns(active), len(self.data)
        seen = self.model.precisions @ self.data
        spectrum, directions = np.linalg.eigh(patches.T @ self.model.precisions @ patches)
        matches = np.einsum("bpd,bp->bd", directions, seen @ patches) ** 2
        total = spectrum[..., None] + NOISE_LEVELS
        misfit = (seen @ self.data)[:, None]
        misfit = (misfit - np.sum(matches[..., None] / total, axis=1)) / NOISE_LEVELS
        volume = self.model.log_determinants[:, None] + rank * np.log(NOISE_LEVELS)
        volume += np.log(total / NOISE_LEVELS).sum(axis=1)
        chances = [self.model.dictionary[self._shape(c)].probability for c in active]
        prior = self.log_priors + len(active) * np.log(self.odds) + np.log(chances).sum()
        return prior - np.log(comb(MAX_PATCHES, len(active))) - (misfit + volume) / 2

    def of_another(self, others: Active, background: int, level: int) -> Conditional:
        precision, taken = self.precision(others, background, level)
        residual = self.data @ precision - taken @ self.data @ taken
        probes = (np.vstack([taken, residual]) * np.sqrt(self.variance)).astype(np.float32)
        odds = self.odds[background, level] * (len(others) + 1) / (MAX_PATCHES - len(others))
        fits = []
        for patches, grams in zip(self.model.dictionary, self.model.grams, strict=True):
            products = probes @ patches.columns
            overlaps, matches = products[:, :-1], products[:, -1]
            gram = grams[background] * np.float32(self.variance / NOISE_LEVELS[level])
            gram -= np.einsum("akc,bkc->abc", overlaps, overlaps)
            evidence, weights = fit_each(gram, matches)
            evidence += np.log(odds * patches.probability)
            fits.append((evidence, weights[0], np.sum(weights**2, axis=0)))
        evidence, weights, signal = (np.concatenate(p, axis=-1) for p in zip(*fits, strict=True))
        best = float(evidence.max())
        kept = np.flatnonzero(evidence > best + np.log(_NEGLIGIBLE))
        present, absent = np.exp(evidence[kept].astype(float) - max(best, 0)), np.exp(-max(best, 0))
        total = present.sum() + absent
        return Conditional(kept, present / total, absent / total, weights[kept], signal[kept])

    def precision(self, active: Active, background: int, level: int) -> tuple[Array, Array]:
        """P and V, such that the inverse sensor covariance is P - Vᵀ V."""
        patches = self._columns(active)
        precision = self.model.precisions[background] / NOISE_LEVELS[level]
        seen = patches.T @ precision
        root = np.linalg.cholesky(np.eye(len(seen)) + seen @ patches)
        return precision, np.linalg.solve(root, seen)

    def _shape(self, candidate: int) -> int:
        return int(np.searchsorted(self.starts, candidate, side="right")) - 1

    def _columns(self, active: Active) -> Array:
        """U, such that these patches add U Uᵀ to the sensor covariance."""
        parts = [np.empty((len(self.data), 0))]
        for candidate in active:
            shape = self._shape(candidate)
            columns = self.model.dictionary[shape].columns
            parts.append(columns[..., candidate - self.starts[shape]].T)
        return np.hstack(parts) * np.sqrt(self.variance)


def fit_each(gram: Array, matches: Array) -> tuple[Array, Array]:
    """Each candidate's log Bayes factor, and its columns' weights, (I + gram)⁻¹ matches.

    Gaussian elimination with candidates along the last axis: LAPACK would take them one by one.
    """
    size, weights, pivots = len(matches), matches.copy(), []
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
    return (np.sum(weights * matches, axis=0) - np.log(np.prod(pivots, axis=0))) / 2, weights
