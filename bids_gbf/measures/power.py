"""Power and mean amplitude at every vertex, without expanding the estimate."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.estimate import source_power
from bids_gbf.measures.signals import Signal, summed_outer_products

AMPLITUDE_SAMPLES, AMPLITUDE_DRAWS = 2048, 4  # time points, and the draws that they come in
_SOURCES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Selection:
    """Some samples of some runs, pooled so that every second counts alike.

    Methods take one kernel (vertices × rank) for each setup.
    """

    signals: Sequence[Signal]
    masks: Sequence[Array]
    seed: int = 0
    n_orient: int = 1  # so many rows are one source, and each gets that source's value

    @cached_property
    def parts(self) -> list[tuple[Signal, Array]]:
        return [(s, mask) for s, mask in zip(self.signals, self.masks, strict=True) if mask.any()]

    @cached_property
    def seconds(self) -> float:
        return float(sum(mask.sum() / signal.sfreq for signal, mask in self.parts))

    @cached_property
    def roots(self) -> dict[int, Array]:
        """Return a root of each setup's share of the covariance: a triangle, which stores small."""
        shares: dict[int, Array] = {}
        for signal, mask in self.parts:
            share = summed_outer_products(signal.data, mask) / (signal.sfreq * self.seconds)
            shares[signal.setup] = shares.get(signal.setup, 0) + share
        # Cholesky's method would fail where a few samples leave the covariance singular.
        uppers = {setup: np.linalg.qr(matrix_root(share).T).R for setup, share in shares.items()}
        return {setup: np.ascontiguousarray(upper.T) for setup, upper in uppers.items()}

    def power(self, kernels: Sequence[Array]) -> Array:
        """Return the mean of x², exactly."""
        return source_power(kernels, self.roots, self.n_orient)

    def amplitudes(self, kernels: Sequence[Array], power: Array, n_draws: int) -> list[Array]:
        """Return the mean of |x|, which no covariance gives, after each draw of time points.

        It is corrected by how far the sample's power lies from the exact `power`. Neighbouring
        sources start with different draws, so the first map is enough for a region's mean.
        """
        scales = np.sqrt(power)
        # Squares of currents in A·m can be too small for single precision.
        divisors = np.where(scales > 0, scales, 1).astype(np.float32)[:, None]
        sums = np.cumsum([self._moments(kernels, divisors, turn) for turn in range(n_draws)], 0)
        first, second = (sums / np.arange(1, n_draws + 1)[:, None, None]).swapaxes(0, 1)
        ratios = first / np.sqrt(np.where(second > 0, second, 1))
        return list(scales * ratios.repeat(self.n_orient, axis=1))

    def _moments(self, kernels: Sequence[Array], divisors: Array, turn: int) -> Array:
        """Return each source's mean of |x| and of x², over the draw that it takes at this turn."""
        rows = np.arange(len(divisors)).reshape(-1, self.n_orient)
        moments = np.zeros((2, len(rows)))
        for (setup, points, weights), draw in product(self._samples, range(AMPLITUDE_DRAWS)):
            sources = np.arange((draw + turn) % AMPLITUDE_DRAWS, len(rows), AMPLITUDE_DRAWS)
            for batch in np.array_split(sources, 1 + len(sources) // _SOURCES_AT_ONCE):
                chosen = rows[batch].ravel()
                values = (kernels[setup][chosen] / divisors[chosen]) @ points[draw]
                found = sizes(values, self.n_orient, overwrite=True)
                moments[0, batch] += found @ weights[draw]
                moments[1, batch] += np.square(found, out=found) @ weights[draw]
        return moments

    @cached_property
    def _samples(self) -> list[tuple]:
        """Return each setup, its draws × rank × time points, and their weights."""
        rng, drawn = np.random.default_rng(self.seed), defaultdict(list)
        for signal, mask in self.parts:
            share = mask.sum() / signal.sfreq / self.seconds
            count = int(np.ceil(share * AMPLITUDE_SAMPLES / AMPLITUDE_DRAWS))
            times, weights = _draw(signal.data, mask, count, rng)
            drawn[signal.setup].append((signal.data[:, times].swapaxes(0, 1), share * weights))
        return [
            (setup, *(np.concatenate(part, -1, dtype="f4") for part in zip(*own, strict=True)))
            for setup, own in drawn.items()
        ]


def sizes(values: Array, n_orient: int, *, overwrite: bool = False) -> Array:
    """Return each source's magnitude from rows × time, reusing `values` if it may `overwrite`."""
    if n_orient == 1:
        return np.abs(values, out=values if overwrite else None)
    by_source = values.reshape(-1, n_orient, values.shape[1])
    # Squares of currents in A·m can be too small for single precision.
    by_source = by_source / (scale := np.abs(values).max() or 1)
    return scale * np.sqrt(np.einsum("sot,sot->st", by_source, by_source))


def matrix_root(covariance: Array) -> Array:
    """Return R such that R @ R.T is the covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32, order="C")


def _draw(data: Array, mask: Array, n_times: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return draws × time points, and weights under which a draw's sum estimates the mean.

    Loud moments are drawn more often, so that rare bursts are not missed, and each point is
    jittered within its own span of time, so that no rhythm is sampled at one phase.
    """
    chosen = np.flatnonzero(mask)
    if len(chosen) <= AMPLITUDE_DRAWS * n_times:
        times = np.tile(chosen, (AMPLITUDE_DRAWS, 1))  # so few that every draw is exact
        return times, np.full(times.shape, 1 / len(chosen))
    loudness = np.sqrt(np.einsum("rt,rt->t", data, data)[chosen].astype(float))
    loudness += 1e-3 * loudness.mean() + np.finfo(float).tiny
    chances = loudness / loudness.sum()
    total = AMPLITUDE_DRAWS * n_times
    targets = ((np.arange(total) + rng.random(total)) / total).reshape(n_times, -1)
    targets = rng.spawn(1)[0].permuted(targets, axis=1).T
    drawn = np.minimum(np.searchsorted(np.cumsum(chances), targets), len(chosen) - 1)
    return chosen[drawn], 1 / (chances[drawn] * n_times * len(chosen))
