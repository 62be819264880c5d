"""The smooth activity that patches stand on: a few kinds, each at many strengths."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bids_gbf.arrays import Array
from bids_gbf.head.cortex import Cortex
from bids_gbf.head.surface import unit_vectors
from bids_gbf.inverse.priors import ModalPrior, Prior, source_modes

# Each kind's spectral slope, and the share of each hemisphere's activity echoed in the other.
_KINDS = ((1.0, 0.4), (1.0, 0.0), (0.5, 0.0))
# Power at the sensors, in units of the noise's.
STRENGTHS = np.concatenate([[0.003], np.geomspace(0.03, 300, 11)])
# Folds that the head model has wrong turn smooth activity into this much rough signal.
_FOLDING_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Background:
    """A source covariance C, scaled to unit power at the sensors."""

    cross: Array  # C Kᵀ: sources × rank
    variances: Array  # the diagonal of C
    spectrum: Array  # eigenvalues of its covariance at the sensors, folding error included
    directions: Array

    @property
    def shrinkage(self) -> Array:
        """Eigenvalues of the inverse covariance of noise and background: strengths × rank."""
        return 1 / (1 + STRENGTHS[:, None] * self.spectrum)


@dataclass(frozen=True, eq=False)
class _BilateralPrior:
    """Activity of which a share recurs at the mirror image of each source."""

    unilateral: Prior
    mirror: Array
    echo: float

    def times(self, matrix: Array) -> Array:
        gathered = matrix.copy()
        np.add.at(gathered, self.mirror, self.echo * matrix)
        product = self.unilateral.times(gathered)
        return product + self.echo * product[self.mirror]

    def diagonal(self) -> Array:
        variances = self.unilateral.diagonal()
        return variances + self.echo**2 * variances[self.mirror]


def make_backgrounds(gain: Array, cortex: Cortex, n_modes: int) -> list[Background]:
    bases, spectra = source_modes(cortex, n_modes)
    mirror = _mirror_sources(cortex)
    rough = gain @ gain.T
    rough *= _FOLDING_ERROR * len(gain) / np.trace(rough)
    backgrounds = []
    for slope, echo in _KINDS:
        prior: Prior = ModalPrior(bases, tuple(values**-slope for values in spectra))
        if echo:
            prior = _BilateralPrior(prior, mirror, echo)
        cross = prior.times(gain.T)
        smooth = gain @ cross
        scale = len(gain) / np.trace(smooth)
        spectrum, directions = np.linalg.eigh(scale * smooth + rough)
        backgrounds.append(
            Background(scale * cross, scale * prior.diagonal(), np.maximum(spectrum, 0), directions)
        )
    return backgrounds


def _mirror_sources(cortex: Cortex) -> Array:
    """The source nearest to each one's reflection in the plane between the hemispheres."""
    left, right = (mesh.vertices.mean(axis=0) for mesh in cortex.meshes)
    across = unit_vectors(right - left)
    positions = cortex.positions[cortex.is_source]
    offsets = (positions - (left + right) / 2) @ across
    return KDTree(positions).query(positions - 2 * offsets[:, None] * across)[1]
