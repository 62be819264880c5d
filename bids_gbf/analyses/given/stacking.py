"""Responses from several head positions or caps, whitened and stacked as one inverse problem.

Solved apart and then averaged, each would be regularised for its own share of the trials.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from bids_gbf.analyses.given.signals import Setup
from bids_gbf.arrays import Array
from bids_gbf.inverse.catalogue import CONTINUOUS_SNR
from bids_gbf.inverse.estimate import informative_samples, response_part
from bids_gbf.inverse.problem import Observations, epoch_covariance
from bids_gbf.inverse.whitening import shrunk, whitener
from bids_gbf.measures.evoked import Averages, leading_conditions


@dataclass(frozen=True, eq=False)
class Stack:
    """Responses in coordinates where the noise of a typical condition's average is white."""

    epoch_gain: Array  # for one epoch's noise, so that conditions of any count can share it
    scale: float
    responses: dict[str, Array]
    counts: dict[str, int]
    seen: Observations
    snr: float | None  # what was assumed, where nothing measures the noise

    @property
    def gain(self) -> Array:
        return self.scale * self.epoch_gain


def stacked(
    setups: Sequence[Setup],
    averages: Sequence[Averages],
    conditions: Sequence[str],
    times: Array | None = None,
) -> Stack:
    """Stack conditions that the same setups hold, at these times or the slowest setup's."""
    times = min(averages, key=lambda each: each.sfreq).times if times is None else times
    pairs = [(g, a) for g, a in zip(setups, averages, strict=True) if conditions[0] in a.responses]
    counts = {c: sum(each.counts[c] for _, each in pairs) for c in conditions}
    leading = leading_conditions(counts)
    sizes = [float(np.mean([each.counts[c] for c in leading])) for _, each in pairs]
    whites, noises, scatters = zip(
        *(_whitening(*pair, leading, n / sizes[0]) for pair, n in zip(pairs, sizes, strict=True)),
        strict=True,
    )
    gain = np.vstack([white @ setup.gain for white, (setup, _) in zip(whites, pairs, strict=True)])
    turn = _strongest_directions(gain, max(map(len, whites)))
    scale = float(np.sqrt(sizes[0]))
    operator = scale * turn @ block_diag(*whites)
    responses = {
        c: operator @ np.vstack([on_grid(each, c, times) for _, each in pairs]) for c in conditions
    }
    typical, baseline = np.mean([counts[c] for c in leading]), averages[0].baseline
    samples = [
        informative_samples(np.sqrt(counts[c] / typical) * responses[c], times, baseline)
        for c in leading
    ]
    after = np.hstack([responses[c][:, response_part(times, baseline)] for c in leading])
    epochs = epoch_covariance(after, scale**2 * turn @ block_diag(*scatters) @ turn.T)
    noise = turn @ block_diag(*noises) @ turn.T
    seen = Observations(np.hstack(samples), True, epochs, noise, after)
    is_measured = all(each.noise is not None for _, each in pairs)
    gain = gain if len(pairs) == 1 else turn @ gain
    return Stack(gain, scale, responses, counts, seen, None if is_measured else CONTINUOUS_SNR)


def on_grid(averages: Averages, condition: str, times: Array) -> Array:
    response = averages.responses[condition]
    if np.array_equal(averages.times, times):
        return response
    return CubicSpline(averages.times, response, axis=1)(times)


def _whitening(
    setup: Setup, averages: Averages, leading: list[str], count: float
) -> tuple[Array, ...]:
    """Return the whitener of `count` epochs' mean, and behind it its noise and their scatter."""
    if averages.noise is None:
        level = np.mean([averages.counts[c] * np.mean(averages.responses[c] ** 2) for c in leading])
        noise = measured = np.eye(len(setup.gain)) * level / (1 + CONTINUOUS_SNR**2)
    else:
        estimate = averages.noise, averages.n_noise_samples, setup.space.modalities
        noise, measured = shrunk(*estimate), shrunk(*estimate, least=0)
    white = np.sqrt(count) * whitener(noise, np.sqrt(np.diag(noise)))
    scatter = noise if averages.scatter is None else averages.scatter
    return white, white @ measured @ white.T / count, white @ scatter @ white.T


def _strongest_directions(gain: Array, rank: int) -> Array:
    """Return orthonormal rows that hold nearly all that the stacked sensors can see.

    The rest is noise. Left in, it would dilute every SNR by the number of head positions.
    """
    if len(gain) == rank:
        return np.eye(rank)
    return np.linalg.eigh(gain @ gain.T)[1][:, : -rank - 1 : -1].T
