"""The mixed-norm estimate (MxNE), by MNE, written as a kernel."""

import warnings

import numpy as np

from bids_gbf.arrays import Array

_DEPTH_EXPONENT = 1.0
_MOST_COMPONENTS = 20
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 300


def mxne_kernel(gain: Array, samples: Array, snr: float) -> Array:
    """The penalty is 1 / (1 + SNR) of the least one that would leave no source active."""
    from mne.inverse_sparse.mxne_debiasing import compute_bias
    from mne.inverse_sparse.mxne_optim import mixed_norm_solver

    kernel = np.zeros(gain.T.shape)
    norms = np.linalg.norm(gain, axis=0)
    weights = np.where(norms > 0, norms, np.inf) ** -_DEPTH_EXPONENT
    directions, heights, _ = np.linalg.svd(samples, full_matrices=False)
    data = (directions * heights)[:, :_MOST_COMPONENTS] / (np.linalg.norm(heights) or 1)
    weighted = gain * weights
    penalty = np.linalg.norm(weighted.T @ data, axis=1).max() / (1 + snr)
    if penalty == 0:
        return kernel
    with warnings.catch_warnings():
        # The inner solver warns whenever it hands back early; the outer one checks the gap.
        warnings.simplefilter("ignore")
        moments, is_active, _ = mixed_norm_solver(
            data,
            weighted,
            penalty,
            maxit=_MOST_ITERATIONS,
            tol=_TOLERANCE,
            active_set_size=min(10, gain.shape[1]),
            debias=False,
            verbose="error",
        )
    if not is_active.any():
        return kernel
    # At the optimum, MxNE is the minimum norm whose prior variances are its own amplitudes.
    active = weighted[:, is_active]
    cross = active * np.linalg.norm(moments, axis=1)
    filters = np.linalg.solve(cross @ active.T + penalty * np.eye(len(gain)), cross).T
    debiasing = compute_bias(data, active, filters @ data, verbose="error")
    kernel[is_active] = (weights[is_active] * debiasing)[:, None] * filters
    return kernel
