"""Connectivity between regions, from their analytic signals (regions × time, one array a run)."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bids_gbf.arrays import Array

_SAMPLES_AT_ONCE = 2048
# Below this share of a signal's power, what is left after orthogonalising is rounding error.
_COLLINEAR = 1e-10


def orthogonalised_aec(runs: Sequence[Array]) -> Array:
    """Envelope correlation after each pair's zero-lag share is removed (Hipp et al. 2012)."""
    return _mean_over_runs(_orthogonalised, runs)


def plain_aec(runs: Sequence[Array]) -> Array:
    return _mean_over_runs(_plain, runs)


def wpli(runs: Sequence[Array]) -> Array:
    """The weighted phase lag index (Vinck et al. 2011), over time."""
    signed = np.zeros((len(runs[0]), len(runs[0])))
    unsigned = np.zeros_like(signed)
    for run in runs:
        run = _normalised(run)
        cross = run.imag @ run.real.T
        signed += np.triu(cross - cross.T, 1)
        for _, first, lagged in _lagged_products(run):
            unsigned[first, first + 1 :] += lagged.sum(axis=1)
    floor = np.sqrt(_COLLINEAR) * sum(run.shape[1] for run in runs)
    upper = np.minimum(np.abs(signed) / np.where(unsigned > floor, unsigned, np.inf), 1)
    return upper + upper.T


MEASURES: dict[str, Callable[[Sequence[Array]], Array]] = {
    "aec": orthogonalised_aec,
    "aecraw": plain_aec,
    "wpli": wpli,
}


def _mean_over_runs(measure: Callable[[Array], Array], runs: Sequence[Array]) -> Array:
    # Joined end to end, runs of different loudness would correlate every pair.
    matrices = [measure(_normalised(run)) for run in runs]
    mean = np.average(matrices, axis=0, weights=[run.shape[1] for run in runs])
    np.fill_diagonal(mean, 0)
    return mean


def _normalised(run: Array) -> Array:
    run = run.astype(complex)
    sizes = np.sqrt(np.mean(np.abs(run) ** 2, axis=1, keepdims=True))
    return run / np.where(sizes > 0, sizes, 1)


def _plain(run: Array) -> Array:
    envelopes = np.abs(run)
    envelopes -= envelopes.mean(axis=1, keepdims=True)
    covariance = envelopes @ envelopes.T / run.shape[1]
    return _correlation(covariance, np.diag(covariance)[:, None], np.diag(covariance))


def _orthogonalised(run: Array) -> Array:
    """Element [i, j] starts as corr(|zᵢ|, e), where e = |Im(zⱼ z̄ᵢ)| / |zᵢ|."""
    n_samples = run.shape[1]
    envelopes = np.abs(run)
    inverse = 1 / np.where(envelopes > 0, envelopes, np.inf)
    # The mean of e² expands into matrix products; only the means of e and e·|zᵢ| need a loop.
    x, y, cos, sin = run.real, run.imag, run.real * inverse, run.imag * inverse
    squares = cos**2 @ (y**2).T + sin**2 @ (x**2).T - 2 * (cos * sin) @ (x * y).T
    sums, products = np.zeros_like(squares), np.zeros_like(squares)
    inverse = inverse.astype(np.float32)
    for times, first, lagged in _lagged_products(run):
        rest = slice(first + 1, None)
        products[first, rest] += lagged @ np.ones(lagged.shape[1], dtype=np.float32)
        sums[first, rest] += lagged @ inverse[first, times]
        sums[rest, first] += np.vecdot(lagged, inverse[rest, times])
    means = sums / n_samples
    directed = _correlation(
        (products + products.T) / n_samples - means * envelopes.mean(axis=1, keepdims=True),
        envelopes.var(axis=1, keepdims=True),
        squares / n_samples - means**2,
    )
    return (directed + directed.T) / 2


def _lagged_products(run: Array) -> Iterator[tuple[slice, int, Array]]:
    """|Im(zⱼ z̄ᵢ)| for each i and all later j, in pieces that stay in the processor's cache."""
    for start in range(0, run.shape[1], _SAMPLES_AT_ONCE):
        times = slice(start, start + _SAMPLES_AT_ONCE)
        x, y = (part[:, times].astype(np.float32) for part in (run.real, run.imag))
        for first in range(len(run) - 1):
            lagged = y[first + 1 :] * x[first]
            lagged -= x[first + 1 :] * y[first]
            yield times, first, np.abs(lagged, out=lagged)


def _correlation(covariance: Array, first_variance: Array, second_variance: Array) -> Array:
    varies = (first_variance > _COLLINEAR) & (second_variance > _COLLINEAR)
    scale = np.sqrt(np.where(varies, first_variance * second_variance, np.inf))
    return np.clip(covariance / scale, -1, 1)
