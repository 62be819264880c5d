"""The priors and the solvers that the catalogue's methods name."""

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse import free, graphs, priors
from bids_gbf.inverse.adaptive.estimate import adapt
from bids_gbf.inverse.beamformer import lcmv_kernel
from bids_gbf.inverse.catalogue import CONTINUOUS_SNR, METHODS, Method
from bids_gbf.inverse.delayed import DelayedPrior, DelayedSolver
from bids_gbf.inverse.mixed_norm import mxne_kernel
from bids_gbf.inverse.priors import Prior
from bids_gbf.inverse.problem import Observations, Problem, Solution
from bids_gbf.inverse.solver import Solver
from bids_gbf.inverse.terms import scaled
from bids_gbf.lazy import resolved
from bids_gbf.problems import UsageError


def solve(name: str, problem: Problem, seen: Observations, snr: float | None = None) -> Solution:
    """Return a method's kernel. Without `snr`, the method makes its own choice."""
    method = METHODS[name]
    for is_refused, why in (
        (not method.has_kernel, "has no kernel: run it with bids-gbf"),
        (method.needs_connectome and problem.connectome is None, "needs a connectome"),
        (problem.n_orient > 1 and not method.supports_volume, "needs a surface"),
        (method.is_evoked_only and not seen.is_evoked, "needs an evoked response"),
    ):
        if is_refused:
            raise UsageError(f"{name} {why}.")
    return resolved(method.solver)(method, problem, seen, snr or automatic_snr(name, problem, seen))


def automatic_snr(name: str, problem: Problem, seen: Observations) -> float:
    """Return the evidence's choice for a response, where the method has one, or else a fixed SNR.

    Power that will be compared between tasks must not be regularised by its own size.
    """
    method = METHODS[name]
    if seen.is_evoked and method.prior and not method.adapts_to_each_response:
        return _solver(method, problem).likeliest_snr(seen.samples)
    return CONTINUOUS_SNR


def flat(problem: Problem) -> Prior:
    return priors.IndependentPrior(np.ones(problem.gain.shape[1]))


def depth_weighted(problem: Problem) -> Prior:
    return (priors if problem.n_orient == 1 else free).depth_prior(problem.gain)


def exact(problem: Problem, snr: float = CONTINUOUS_SNR) -> Prior:
    """Return eLORETA's prior. It depends so little on the SNR that the default's picks the SNR."""
    weigh = (priors if problem.n_orient == 1 else free).eloreta_prior
    return problem.once((exact, snr), lambda: weigh(problem.gain, snr))


def geometric(problem: Problem) -> Prior:
    return priors.gbf_prior(problem.cortex, problem.n_modes)


def smoothest(problem: Problem) -> Prior:
    return graphs.loreta_prior(problem.cortex)


def connected(problem: Problem) -> Prior:
    assert problem.connectome is not None
    return graphs.cgs_prior(problem.cortex, problem.connectome)


def kernel_only(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    return Solution(_solver(method, problem).kernel(snr), snr)


def posterior(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    return _with_uncertainty(_solver(method, problem), problem, seen, snr)


def exact_posterior(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    return _with_uncertainty(Solver.of(problem.gain, exact(problem, snr)), problem, seen, snr)


def standardised(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    solver = _solver(method, problem)
    return _divided(solver, snr, solver.kernel(snr), solver.resolved_variance(snr), problem)


def noise_normalised(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    kernel = (solver := _solver(method, problem)).kernel(snr)
    return _divided(solver, snr, kernel, np.vecdot(kernel, kernel), problem)


def adaptive(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    # A prior fitted to continuous data would turn differences between kernels into effects.
    return adapt(problem, seen) if seen.is_evoked else posterior(method, problem, seen, snr)


def beamformer(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    filters = lcmv_kernel if problem.n_orient == 1 else free.beamformer_kernel
    return Solution(filters(problem.gain, seen.covariance, snr, seen.noise_cov), snr)


def mixed_norm(method: Method, problem: Problem, seen: Observations, snr: float) -> Solution:
    filters = mxne_kernel if problem.n_orient == 1 else free.mixed_norm_kernel
    return Solution(filters(problem.gain, seen.samples, snr), snr)


def delayed(problem: Problem) -> DelayedSolver:
    assert problem.connectome is not None
    prior = DelayedPrior(problem.cortex, problem.connectome, problem.conduction_speed)
    return DelayedSolver.of(problem.gain, prior)


def _solver(method: Method, problem: Problem) -> Solver:
    prior = resolved(method.prior)
    return problem.once(prior, lambda: Solver.of(problem.gain, prior(problem)))


def _with_uncertainty(solver: Solver, problem: Problem, seen: Observations, snr: float) -> Solution:
    if problem.n_orient > 1:
        return Solution(solver.kernel(snr), snr, terms=solver.terms(snr))
    noise = solver.noise_level(seen.samples, snr)
    noise = max(noise, 1.0) if seen.is_evoked else noise
    spread = noise * solver.posterior_sd(snr)
    return Solution(solver.kernel(snr), snr, spread, terms=solver.terms(snr))


def _divided(
    solver: Solver, snr: float, kernel: Array, variances: Array, problem: Problem
) -> Solution:
    """Divide each source by its standard deviation. Its orientations share one, as in MNE."""
    sizes = np.sqrt(variances.reshape(-1, problem.n_orient).sum(axis=1)).repeat(problem.n_orient)
    sizes = np.where(sizes > 0, sizes, 1)
    terms = scaled(solver.terms(snr), 1 / sizes)
    return Solution(kernel / sizes[:, None], snr, terms=terms)
