"""The posterior over patches, background and noise level, by Gibbs sampling.

Averages are taken over whole conditional distributions, not only over what was drawn. A chain
seldom crosses between "a few patches" and "a background", since each leaves the other nothing to
explain. So chains start on both sides, and each counts by the evidence for where it stayed.
"""

from collections import Counter
from dataclasses import dataclass
from math import perm

import numpy as np
from scipy.special import logsumexp, softmax

from bids_gbf.arrays import Array
from bids_gbf.inverse.adaptive.backgrounds import STRENGTHS
from bids_gbf.inverse.adaptive.evidence import MAX_PATCHES, Active, Conditional, Evidence
from bids_gbf.inverse.adaptive.model import Model

# For each chain, the sweeps that it first makes without a background; then the sweeps it keeps.
_THOROUGH, _QUICK = ((0, 2, 2), 7), ((0, 2), 4)
_WARM_UP_SWEEPS = 2
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Posterior:
    """Expectations. Candidates are in the dictionary's order."""

    presence: Array  # the probability of each candidate
    signal: Array  # the power at the sensors that each candidate explains
    moments: Array
    squared_moments: Array
    levelled_moments: Array  # as `moments`, with rival candidates made equally tall
    # For each kind of background, with strength b and total sensor covariance Σ:
    strengths: Array  # b
    filters: Array  # b Σ⁻¹
    explained: Array  # b² Σ⁻¹


@dataclass(frozen=True, eq=False)
class _Sweep:
    conditionals: Counter[Conditional]  # with the number of slots that were drawn from each
    active: Active
    chances: Array  # of each background, given these patches and the noise level
    level: int
    log_evidence: float


def sample_posterior(model: Model, topography: Array, is_quick: bool = False) -> Posterior:
    """The same data always give the same answer: the random numbers are fixed."""
    evidence = Evidence(model, topography)
    bare_sweeps, n_kept = _QUICK if is_quick else _THOROUGH
    chains = [
        _run_chain(evidence, n_bare, n_kept, np.random.default_rng(seed))
        for seed, n_bare in enumerate(bare_sweeps)
    ]
    weights = softmax([np.mean([sweep.log_evidence for sweep in chain]) for chain in chains])
    totals = _Totals(evidence)
    for chain, weight in zip(chains, weights, strict=True):
        for sweep in chain if weight > _NEGLIGIBLE else ():
            totals.add(sweep, weight / len(chain))
    return totals.sums


def _run_chain(
    evidence: Evidence, n_bare: int, n_kept: int, rng: np.random.Generator
) -> list[_Sweep]:
    slots: list[int | None] = [None] * MAX_PATCHES
    joint, sweeps = evidence.of_backgrounds(()), []
    for index in range(n_bare + _WARM_UP_SWEEPS + n_kept):
        allowed = joint[:1] if index < n_bare else joint
        drawn = np.argmax(allowed + rng.gumbel(size=allowed.shape))
        background, level = divmod(int(drawn), joint.shape[1])
        conditionals, log_chance = _redraw_patches(slots, evidence, background, level, rng)
        active = tuple(c for c in slots if c is not None)
        joint = evidence.of_backgrounds(active)
        # A state's probability over the chance of having drawn it estimates the mass within the
        # chain's reach. The lasting patches could equally have been in any other slots.
        n_lasting = sum(count for each, count in conditionals.items() if each.absent < 0.5)
        log_evidence = logsumexp(joint) - log_chance + np.log(perm(MAX_PATCHES, n_lasting))
        sweeps.append(_Sweep(conditionals, active, softmax(joint[:, level]), level, log_evidence))
    return sweeps[-n_kept:]


def _redraw_patches(
    slots: list[int | None],
    evidence: Evidence,
    background: int,
    level: int,
    rng: np.random.Generator,
) -> tuple[Counter[Conditional], float]:
    """Fill each slot anew. Returns what they were drawn from, and the log chance of the draws."""
    known: dict[Active, Conditional] = {}
    conditionals: Counter[Conditional] = Counter()
    log_chance = 0.0
    for slot in range(len(slots)):
        others = tuple(c for i, c in enumerate(slots) if i != slot and c is not None)
        if others not in known:
            known[others] = evidence.of_another(others, background, level)
        slots[slot], chance = _draw_patch(known[others], evidence.starts[-1], rng)
        conditionals[known[others]] += 1
        log_chance += np.log(chance)
    return conditionals, log_chance


def _draw_patch(
    conditional: Conditional, n_candidates: int, rng: np.random.Generator
) -> tuple[int | None, float]:
    # A race, in which each candidate has its own clock, so rounding seldom changes the winner.
    clocks = rng.standard_exponential(n_candidates + 1, dtype=np.float32) + 1e-20
    speeds = conditional.probabilities / clocks[conditional.candidates]
    winner = speeds.argmax()
    if speeds[winner] < conditional.absent / clocks[-1]:
        return None, conditional.absent
    return int(conditional.candidates[winner]), conditional.probabilities[winner]


class _Totals:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence, model = evidence, evidence.model
        self.unit_moments = np.concatenate([p.moments for p in model.dictionary])
        peaks = [p.height for p in model.dictionary]
        self.heights = self.unit_moments * np.repeat(peaks, np.diff(evidence.starts))
        rank, n_kinds, size = len(evidence.data), len(model.backgrounds), evidence.starts[-1]
        self.sums = Posterior(
            presence=np.zeros(size),
            signal=np.zeros(size),
            moments=np.zeros(size),
            squared_moments=np.zeros(size),
            levelled_moments=np.zeros(size),
            strengths=np.zeros(n_kinds),
            filters=np.zeros((n_kinds, rank, rank)),
            explained=np.zeros((n_kinds, rank, rank)),
        )

    def add(self, sweep: _Sweep, weight: float) -> None:
        for conditional, count in sweep.conditionals.items():
            if count * (1 - conditional.absent) > _NEGLIGIBLE:
                self._add_patch(conditional, weight * count)
        for background in np.flatnonzero(sweep.chances > _NEGLIGIBLE):
            self._add_background(sweep, int(background), weight * sweep.chances[background])

    def _add_patch(self, conditional: Conditional, weight: float) -> None:
        candidates, chances = conditional.candidates, weight * conditional.probabilities
        scales = np.sqrt(self.evidence.variance) * self.unit_moments[candidates]
        moments = conditional.weights * scales
        self.sums.presence[candidates] += chances
        self.sums.signal[candidates] += chances * conditional.signal
        self.sums.moments[candidates] += chances * moments
        self.sums.squared_moments[candidates] += chances * moments**2
        sizes = chances * np.abs(moments)
        if sizes.any():
            levelling = 1 / self.heights[candidates]
            levelling *= sizes.sum() / (sizes @ levelling)
            self.sums.levelled_moments[candidates] += chances * levelling * moments

    def _add_background(self, sweep: _Sweep, background: int, weight: float) -> None:
        precision, taken = self.evidence.precision(sweep.active, background, sweep.level)
        precision -= taken.T @ taken
        kind = background // len(STRENGTHS)
        strength = self.evidence.strengths[background, sweep.level]
        self.sums.strengths[kind] += weight * strength
        self.sums.filters[kind] += weight * strength * precision
        self.sums.explained[kind] += weight * strength**2 * precision
