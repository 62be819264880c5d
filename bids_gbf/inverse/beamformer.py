"""The linearly constrained minimum-variance beamformer, by MNE."""

import numpy as np

from bids_gbf.arrays import Array


def lcmv_kernel(gain: Array, samples: Array, snr: float) -> Array:
    """Filters of unit noise gain. The covariance is loaded by 1/SNR² of its mean eigenvalue."""
    # `make_lcmv` is this function behind the whitening that has already been done.
    from mne import use_log_level
    from mne.beamformer._compute_beamformer import _compute_beamformer

    rank = len(gain)
    covariance = samples @ samples.T if samples.any() else np.eye(rank)
    covariance = covariance * rank / np.trace(covariance)
    # Loaded here, since MNE would invert only within the span of a short window's samples.
    covariance += np.eye(rank) / snr**2
    norms = np.linalg.norm(gain, axis=0)
    is_seen = norms > 0
    n_seen = int(is_seen.sum())
    kernel = np.zeros(gain.T.shape)
    with use_log_level("error"):
        kernel[is_seen], _ = _compute_beamformer(
            G=gain[:, is_seen] / norms[is_seen],
            Cm=covariance,
            reg=0.0,
            n_orient=1,
            weight_norm="unit-noise-gain",
            pick_ori=None,
            reduce_rank=False,
            rank=rank,
            inversion="matrix",
            nn=np.zeros((n_seen, 3)),
            orient_std=np.ones(n_seen),
            whitener=np.eye(rank),
        )
    return kernel
