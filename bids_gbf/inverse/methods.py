"""Each method's solution, by name."""

from collections.abc import Callable

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse import priors
from bids_gbf.inverse.catalogue import CONTINUOUS_SNR
from bids_gbf.inverse.problem import Observations, Problem, Solution
from bids_gbf.inverse.solver import Solver


def solve(method: str, problem: Problem, seen: Observations, snr: float | None = None) -> Solution:
    """Without `snr`, a response is regularised by its evidence and continuous data at a fixed SNR.

    Power that will be compared between tasks must not be regularised by its own size.
    """
    if snr is None and not seen.is_evoked:
        snr = CONTINUOUS_SNR
    return _SOLVERS[method](problem, seen, snr)


def _posterior(solver: Solver, seen: Observations, snr: float | None) -> Solution:
    snr = snr or solver.likeliest_snr(seen.samples)
    noise = solver.noise_level(seen.samples, snr)
    noise = max(noise, 1.0) if seen.is_evoked else noise
    return Solution(solver.kernel(snr), snr, noise * solver.posterior_sd(snr))


def _standardised(solver: Solver, seen: Observations, snr: float | None) -> Solution:
    snr = snr or solver.likeliest_snr(seen.samples)
    return Solution(_divide_rows(solver.kernel(snr), np.sqrt(solver.resolved_variance(snr))), snr)


def _divide_rows(kernel: Array, norms: Array) -> Array:
    return kernel / np.where(norms > 0, norms, 1)[:, None]


def _minimum_norm(problem: Problem) -> Solver:
    return Solver.of(problem.gain, priors.IndependentPrior(np.ones(problem.gain.shape[1])))


def _gbf(problem: Problem, seen: Observations, snr: float | None) -> Solution:
    prior = priors.gbf_prior(problem.cortex, problem.n_modes)
    return _posterior(Solver.of(problem.gain, prior), seen, snr)


def _mne(problem: Problem, seen: Observations, snr: float | None) -> Solution:
    return _posterior(_minimum_norm(problem), seen, snr)


def _wmne(problem: Problem, seen: Observations, snr: float | None) -> Solution:
    return _posterior(Solver.of(problem.gain, priors.depth_prior(problem.gain)), seen, snr)


def _dspm(problem: Problem, seen: Observations, snr: float | None) -> Solution:
    plain = _mne(problem, seen, snr)
    return Solution(_divide_rows(plain.kernel, np.linalg.norm(plain.kernel, axis=1)), plain.snr)


def _sloreta(problem: Problem, seen: Observations, snr: float | None) -> Solution:
    return _standardised(_minimum_norm(problem), seen, snr)


def _eloreta(problem: Problem, seen: Observations, snr: float | None) -> Solution:
    def solver(at_snr: float) -> Solver:
        return Solver.of(problem.gain, priors.eloreta_prior(problem.gain, at_snr))

    # The weights depend on the SNR, but so little that one round settles both.
    snr = snr or solver(CONTINUOUS_SNR).likeliest_snr(seen.samples)
    return _posterior(solver(snr), seen, snr)


_SOLVERS: dict[str, Callable[[Problem, Observations, float | None], Solution]] = {
    "gbf": _gbf,
    "mne": _mne,
    "wmne": _wmne,
    "dspm": _dspm,
    "sloreta": _sloreta,
    "eloreta": _eloreta,
}
