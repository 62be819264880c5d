"""GBF and adaptive GBF over the cortex and the subcortical structures together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from bids_gbf.arrays import Array
from bids_gbf.head.anatomy.subcortex import Subcortex
from bids_gbf.inverse.adaptive.model import Model
from bids_gbf.inverse.adaptive.patches import Patches
from bids_gbf.inverse.adaptive.phases import find_phases
from bids_gbf.inverse.adaptive.resting import evened, resting_modes
from bids_gbf.inverse.adaptive.sampler import sample_posterior
from bids_gbf.inverse.priors import ModalPrior, Prior, gbf_prior
from bids_gbf.inverse.problem import Problem
from bids_gbf.inverse.solver import Solver

_PATCH_WIDTHS = (0.005, 0.015)  # metres: a part of a structure, and most of it
# The prior odds of one structure against the whole cortex: about their ratio of grey matter.
_ODDS = 0.01


@dataclass(frozen=True, eq=False)
class DeepProblem:
    cortical: Problem
    subcortex: Subcortex
    gain: Array  # rank × the subcortex's dipoles, whitened as the cortex's is
    weights: Mapping[str, float]  # by a structure's name without its side; 1 if it is not named

    def kernel(self, method: str, snr: float) -> Array:
        """Return the rows for the subcortex's dipoles."""
        return self.solver(method).kernel(snr)[-self.gain.shape[1] :]

    def solver(self, method: str) -> Solver:
        """Return the solver over the cortex's sources, then the subcortex's dipoles."""
        gain = np.hstack([self.cortical.gain, self.gain])
        return Solver.of(gain, DEEP_PRIORS[method](self, gain))

    @property
    def own_weights(self) -> Array:
        names = (structure.name.partition("-")[0] for structure in self.subcortex.structures)
        return np.array([self.weights.get(name, 1.0) for name in names])

    def patch_chances(self, samples: Array) -> Array:
        """Return each structure's probability of a patch, in the phase where that is largest."""
        model = self.cortical.once(self, self._model)
        own = model.candidates[len(model.dictionary) - np.count_nonzero(self.own_weights) :]
        chances = np.zeros(len(self.own_weights))
        phases = find_phases(model.rotation @ samples)
        for topography in phases.topographies.T[: phases.n_clear]:
            presence = sample_posterior(model, topography).presence
            found = np.zeros(len(chances))
            found[self.own_weights > 0] = [presence[rows].sum() for rows in own]
            chances = np.maximum(chances, found)
        return np.minimum(chances, 1)

    def _model(self) -> Model:
        model, patches = Model.of(self.cortical), []
        gain, labels = model.unit * model.rotation @ self.gain, self.subcortex.atlas.labels
        for index in np.flatnonzero(self.own_weights):
            places = self.subcortex.structures[index].places
            squares = cdist(places, places[::4], "sqeuclidean")
            shapes = np.hstack([np.exp(-squares / (2 * width**2)) for width in _PATCH_WIDTHS])
            fields = gain[:, labels == index].reshape(len(gain), -1, 3).transpose(2, 0, 1) @ shapes
            norms = np.linalg.norm(fields, axis=(0, 1))
            nowhere = sparse.csc_array((len(model.positions), len(norms)))
            chance, columns = _ODDS * self.own_weights[index] / len(norms), fields / norms
            patches.append(Patches(chance, 0, 1, columns.astype(np.float32), 1 / norms, nowhere))
        return model.with_patches(patches)


def _geometric(problem: DeepProblem, gain: Array) -> Prior:
    cortical = gbf_prior(problem.cortical.cortex, problem.cortical.n_modes)
    return _joined(cortical, problem.subcortex, problem.own_weights)


def _depth_corrected(problem: DeepProblem, gain: Array) -> Prior:
    weights, labels = problem.own_weights, problem.subcortex.atlas.labels
    smooth = _joined(resting_modes(problem.cortical), problem.subcortex, np.ones(len(weights)))
    return evened(gain, smooth, np.append(np.ones(gain.shape[1] - len(labels)), weights[labels]))


def _joined(cortical: ModalPrior, subcortex: Subcortex, weights: Array) -> ModalPrior:
    """At a weight of 1, a deep source's three orientations share a cortical one's mean variance."""
    bases, variances = list(cortical.bases), list(cortical.variances)
    mean_variance = cortical.diagonal().mean()
    for structure, weight in zip(subcortex.structures, weights, strict=True):
        spectrum = -np.log(structure.values.clip(structure.values[1], 0.99))
        total = mean_variance * len(structure.places)
        bases.append(np.kron(structure.modes, np.eye(3)))
        variances.append((spectrum * weight * total / (3 * spectrum.sum())).repeat(3))
    return ModalPrior(tuple(bases), tuple(variances))


DEEP_PRIORS = {"gbf": _geometric, "agbf": _depth_corrected}
