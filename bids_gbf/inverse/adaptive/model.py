"""All of the adaptive method that depends on the lead field but not on the data."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.backgrounds import Background, make_backgrounds
from bids_gbf.inverse.adaptive.diffusion import Diffusion
from bids_gbf.inverse.adaptive.patches import Patches, make_patches
from bids_gbf.inverse.adaptive.phases import strongest_first
from bids_gbf.inverse.adaptive.resting import resting_prior
from bids_gbf.inverse.problem import Problem
from bids_gbf.inverse.solver import Solver

# Weaker directions of a lead field are smaller than its errors.
_MAX_DIRECTIONS = 100
# mm. Depth weights are averaged this far, or they would print the folds on a smooth background.
_FOLD = 16.0


@dataclass(frozen=True, eq=False)
class Model:
    """In sensor coordinates that run from the lead field's strongest direction to its weakest."""

    rotation: Array  # directions × rank
    unit: float  # A·m in one of the model's moments, whose size suits single precision
    backgrounds: list[Background]
    dictionary: list[Patches]
    diffusion: Diffusion
    positions: Array  # mm
    linear: Solver  # for what is too faint to choose a prior
    # For each kind and strength of background, with covariance Σ when noise is added:
    precisions: Array  # Σ⁻¹
    log_determinants: Array
    grams: list[Array]  # for each shape, GᵀΣ⁻¹G: backgrounds × columns × columns × centres

    @property
    def candidates(self) -> list[slice]:
        """Where each shape's candidates are, when all are counted in the dictionary's order."""
        bounds = np.cumsum([0, *(len(patches.moments) for patches in self.dictionary)])
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    @classmethod
    def of(cls, problem: Problem) -> "Model":
        rotation = strongest_first(problem.gain)[:_MAX_DIRECTIONS]
        unit, cortex = 1 / np.abs(problem.gain).max(), problem.cortex
        exact = (unit * rotation) @ problem.gain
        gain = exact.astype(np.float32)
        resting = resting_prior(replace(problem, gain=exact))
        diffusion = Diffusion.on(cortex)
        depths = diffusion.average(resting.scales / resting.scales.mean(), diffusion.n_steps(_FOLD))
        backgrounds = make_backgrounds(gain, cortex, problem.n_modes, depths)
        dictionary = make_patches(gain, cortex, diffusion)
        precisions = [(b.directions * b.shrinkage[:, None]) @ b.directions.T for b in backgrounds]
        return cls(
            rotation,
            unit,
            backgrounds,
            dictionary,
            diffusion,
            cortex.positions[cortex.is_source] * 1000,
            Solver.of(exact, resting),
            np.concatenate(precisions),
            np.concatenate([-np.log(b.shrinkage).sum(axis=1) for b in backgrounds]),
            [_all_grams(patches, backgrounds) for patches in dictionary],
        )

    def with_patches(self, more: list[Patches]) -> "Model":
        grams = [_all_grams(patches, self.backgrounds) for patches in more]
        return replace(self, dictionary=self.dictionary + more, grams=self.grams + grams)


def _all_grams(patches: Patches, backgrounds: list[Background]) -> Array:
    return np.concatenate([_grams(patches.columns, background) for background in backgrounds])


def _grams(columns: Array, background: Background) -> Array:
    rotated = background.directions.T.astype(np.float32) @ columns
    shrinkage = background.shrinkage.astype(np.float32)
    return np.moveaxis(np.array([shrinkage @ (column * rotated) for column in rotated]), 2, 0)
