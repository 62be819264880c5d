"""Source covariances. Each linear method is one of these handed to the same solver."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.head.geometry.cortex import Cortex
from bids_gbf.inverse.terms import Term, Terms
from bids_gbf.problems import UnusableDataError

_DEPTH_EXPONENT = 0.8
_DEPTH_LIMIT = 10.0
_ELORETA_ITERATIONS = 20
_ELORETA_TOLERANCE = 1e-6


class Prior(Protocol):
    """A source covariance C, up to scale, that is never built.

    With a method `terms(gain)`, for those of C @ gain.T, its kernels are stored in less room.
    """

    def times(self, matrix: Array) -> Array:
        """C @ matrix."""

    def diagonal(self) -> Array:
        """Each source's variance."""


@dataclass(frozen=True, eq=False)
class IndependentPrior:
    variances: Array

    def times(self, matrix: Array) -> Array:
        return self.variances[:, None] * matrix

    def diagonal(self) -> Array:
        return self.variances

    def terms(self, gain: Array) -> Terms:
        return (Term("gain", np.eye(len(gain)), self.variances, gain.T),)


@dataclass(frozen=True, eq=False)
class ModalPrior:
    """Independent modes. The basis is block-diagonal, one block a hemisphere."""

    bases: tuple[Array, ...]  # sources × modes
    variances: tuple[Array, ...]

    def times(self, matrix: Array) -> Array:
        return np.vstack([a @ w for a, w in zip(self.bases, self._weights(matrix), strict=True)])

    def terms(self, gain: Array) -> Terms:
        return (Term("modes", np.vstack(self._weights(gain.T))),)

    def _weights(self, matrix: Array) -> list[Array]:
        parts = np.split(matrix, np.cumsum([len(basis) for basis in self.bases])[:-1])
        blocks = zip(self.bases, self.variances, parts, strict=True)
        return [variance[:, None] * (a.T @ part) for a, variance, part in blocks]

    def diagonal(self) -> Array:
        blocks = zip(self.bases, self.variances, strict=True)
        return np.concatenate([np.einsum("sm,sm,m->s", a, a, variance) for a, variance in blocks])


@lru_cache(1)  # several priors in turn ask for the same large copy
def source_modes(cortex: Cortex, n_modes: int) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Each hemisphere's modes at its sources, and their eigenvalues, all between 0 and 1."""
    bases, spectra = [], []
    for modes, is_source in zip(
        cortex.eigenmodes(n_modes), cortex.split(cortex.is_source), strict=True
    ):
        # Each piece of a mesh has a constant mode, whose zero borrows the next eigenvalue.
        varying = modes.values[modes.values > 1e-9]
        if len(varying) == 0 or varying[0] >= 1:
            raise UnusableDataError(
                f"The cortex of {cortex.subject} has no eigenvalue between 0 and 1 per mm² among "
                f"its first {n_modes}. Ask for more modes, and check the surface's unit."
            )
        values = np.maximum(modes.values, varying[0])
        bases.append(modes.vectors[np.ix_(is_source, values < 1)])
        spectra.append(values[values < 1])
    return tuple(bases), tuple(spectra)


def gbf_prior(cortex: Cortex, n_modes: int) -> ModalPrior:
    bases, spectra = source_modes(cortex, n_modes)
    return ModalPrior(bases, tuple(-np.log(values) for values in spectra))


def power_law_prior(cortex: Cortex, n_modes: int, slope: float) -> ModalPrior:
    bases, spectra = source_modes(cortex, n_modes)
    return ModalPrior(bases, tuple(values**-slope for values in spectra))


def depth_prior(gain: Array) -> IndependentPrior:
    """More variance where the sensors see less, by MNE's rule and limit."""
    weights = _inverted(np.sum(gain**2, axis=0))
    beyond = weights[weights > _DEPTH_LIMIT**2 * weights[weights > 0].min()]
    ceiling = beyond.min() if len(beyond) else weights.max()
    return IndependentPrior(np.minimum(weights / ceiling, 1) ** _DEPTH_EXPONENT)


def eloreta_prior(gain: Array, snr: float) -> IndependentPrior:
    """The weights under which a lone point source peaks where it is, by fixed-point iteration."""
    rank = len(gain)
    sensitivity = np.sum(gain**2, axis=0)
    variances = np.full(gain.shape[1], rank / sensitivity.sum())
    for _ in range(_ELORETA_ITERATIONS):
        weighted = gain * np.sqrt(variances)
        precision = np.linalg.inv(weighted @ weighted.T + np.eye(rank) / snr**2)
        updated = np.sqrt(_inverted(np.einsum("rs,rs->s", precision @ gain, gain)))
        updated *= rank / (sensitivity @ updated)
        change = np.linalg.norm(updated - variances) / np.linalg.norm(variances)
        variances = updated
        if change < _ELORETA_TOLERANCE:
            break
    return IndependentPrior(variances)


def _inverted(sensitivity: Array) -> Array:
    """A source that no sensor sees, as outside a sphere model, gets no weight."""
    return np.divide(1, sensitivity, out=np.zeros(len(sensitivity)), where=sensitivity > 0)
