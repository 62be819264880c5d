"""Each method's estimates of a task's data, made when they are first asked for.

Each response is estimated twice. The method's own estimate adapts to the noise and the response,
which is right for finding where it is. Its size then depends on the number of trials, so whatever
is compared comes from the session's fixed kernel instead.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from bids_gbf.analyses.given.signals import SensorData
from bids_gbf.analyses.given.space import Space
from bids_gbf.analyses.given.stacking import Stack, on_grid, stacked
from bids_gbf.arrays import Array
from bids_gbf.derivatives.factors import kernel_of
from bids_gbf.head.atlases.atlas import Atlas
from bids_gbf.inverse.catalogue import CONTINUOUS_SNR, METHODS
from bids_gbf.inverse.estimate import Estimate
from bids_gbf.inverse.problem import Observations, Solution
from bids_gbf.inverse.terms import Terms
from bids_gbf.lazy import resolved
from bids_gbf.measures.evoked import Averages, leading_conditions
from bids_gbf.measures.power import matrix_root
from bids_gbf.measures.regions import region_weights

_SMALLEST_KEPT = 1e-4  # of the first singular value
_BAR = 20  # characters


@dataclass(frozen=True, eq=False)
class Response:
    """One condition's estimates, pooled over the setups that have it."""

    estimate: Estimate  # for peaks and location
    comparable: Estimate  # for amplitudes
    n_epochs: int
    snr: float | None
    terms: Terms = ()  # of the first estimate's kernel, as the solver gave them


@dataclass(frozen=True, eq=False)
class Estimates:
    space: Space
    data: SensorData
    step: Callable[[str], None]  # shows progress
    _responses: dict[str, dict[str, Response]] = field(default_factory=dict)

    @property
    def methods(self) -> list[str]:
        """Return the methods that have something to work on."""
        has_responses = any(each.responses for each in self.data.averages)
        return [
            m for m in self.space.options.methods if has_responses or not METHODS[m].is_evoked_only
        ]

    @property
    def continuous(self) -> list[str]:
        """Return the methods that estimate these data's ongoing activity."""
        return [m for m in self.methods if self.data.bands and not METHODS[m].is_evoked_only]

    def solutions(self, method: str) -> list[Solution]:
        """Return for each setup the fixed solution that all of the session's tasks share."""
        method = METHODS[method].stand_in or method
        for setup in self.data.setups:
            if method not in setup.solutions:
                root = matrix_root(setup.covariance).astype(float)
                seen = Observations(root * np.sqrt(len(root)), is_evoked=False)
                found = self.space.solve(method, self.space.problem(setup.gain), seen)
                # Rebuilt from what --level minimal stores, so that both levels agree exactly.
                terms = self.space.storable(found.terms, [setup.gain])
                kernel = kernel_of(terms, [setup.gain]) if terms else found.kernel
                setup.solutions[method] = replace(found, kernel=kernel, terms=terms)
        return [setup.solutions[method] for setup in self.data.setups]

    def kernels(self, method: str) -> list[Array]:
        return [solution.kernel for solution in self.solutions(method)]

    def region_weights(self, method: str, atlas: Atlas) -> sparse.csr_array:
        space, setups = self.space, self.data.setups
        outward = np.ones(len(atlas.labels)) if space.grid is None else space.grid.outward
        has_eeg = any("eeg" in setup.space.modalities for setup in setups)
        places = None if has_eeg else space.positions[:: space.n_orient]
        return region_weights(atlas, outward, self.kernels(method), self.data.gains, places)

    def region_filters(self, method: str, atlas: Atlas) -> dict[int, Array]:
        """Return for each setup the regions × rank matrix that gives regional time courses."""
        weights = self.region_weights(method, atlas)
        return dict(enumerate(weights @ kernel for kernel in self.kernels(method)))

    def responses(self, method: str) -> dict[str, Response]:
        """Return the response of each condition that has one."""
        if method not in self._responses:
            found = dict((self._by_kernel if METHODS[method].has_kernel else self._whole)(method))
            self._responses[method] = {c: found[c] for c in self.data.all_conditions if c in found}
        return self._responses[method]

    def _stacks(self, apart: bool = False) -> Iterator[Stack]:
        """Stack the conditions that the same setups hold, or if `apart` each on its own."""
        batches, averages = defaultdict(list), self.data.averages
        for condition in (c for c in self.data.conditions if c not in self.data.apart):
            if having := tuple(i for i, each in enumerate(averages) if condition in each.responses):
                batches[condition if apart else having].append(condition)
        yield from (stacked(self.data.setups, averages, batch) for batch in batches.values())
        for condition, own in self.data.apart.items():
            if any(each.responses for each in own):
                yield stacked(self.data.setups, own, [condition])

    def _solved(self, method: str) -> Iterator[tuple[Stack, Solution]]:
        space, gain, problem = self.space, np.zeros(0), None
        for stack in self._stacks(adapts := METHODS[method].adapts_to_each_response):
            if not adapts:
                yield stack, space.solve(method, space.problem(stack.gain), stack.seen, stack.snr)
                continue
            # The count of epochs only scales the currents, so one set-up serves all conditions.
            if problem is None or not np.array_equal(gain, stack.epoch_gain):
                problem = space.problem(gain := stack.epoch_gain)
            yield stack, space.solve(method, problem, stack.seen, stack.snr).times(1 / stack.scale)

    def _by_kernel(self, method: str) -> Iterator[tuple[str, Response]]:
        fixed = comparable_estimates(
            self.kernels(method), self.data.all_conditions, self.data.averages
        )
        for stack, found in self._solved(method):
            for condition, data in stack.responses.items():
                other, maps = fixed[condition], (found.posterior_sd, found.location_posterior)
                own = Estimate(found.kernel, data.astype("f4"), other.tmin, other.sfreq, *maps)
                yield (
                    condition,
                    Response(own, other, stack.counts[condition], found.snr, found.terms),
                )

    def _whole(self, method: str) -> Iterator[tuple[str, Response]]:
        """Solve each response as a whole, for a method that has no kernel."""
        space, averages, make = self.space, self.data.averages, resolved(METHODS[method].solver)
        slowest, given = min(averages, key=lambda each: each.sfreq), space.options.snr
        times, sfreq, totals = slowest.times, slowest.sfreq, dict[str, Array]()
        for setup, own in zip(self.data.setups, averages, strict=True):
            solver = make(space.problem(setup.gain))
            for c, count in own.counts.items():
                data = count / sum(a.counts.get(c, 0) for a in averages) * on_grid(own, c, times)
                sources = solver.estimate(
                    data, sfreq, given or CONTINUOUS_SNR, self._bar(method, c)
                )
                totals[c] = totals.get(c, 0) + sources
        for stack in self._stacks():
            solver, leading = make(space.problem(stack.gain)), leading_conditions(stack.counts)
            # One for all conditions, so that their difference is the data's.
            likeliest = (solver.likeliest_snr(stack.responses[c], sfreq) for c in leading)
            snr = given or stack.snr or float(np.median(list(likeliest)))
            for c, data in stack.responses.items():
                both = solver.estimate(data, sfreq, snr, self._bar(method, c)), totals[c]
                adapted, fixed = (_factored(space.cortex.expand(x), times[0], sfreq) for x in both)
                yield c, Response(adapted, fixed, stack.counts[c], snr)

    def _bar(self, method: str, condition: str) -> Callable[[float], None]:
        return lambda share: self.step(
            f"{method} for {condition} {'━' * int(share * _BAR):·<{_BAR}}"
        )


def comparable_estimates(
    kernels: list[Array], conditions: tuple[str, ...], averages: list[Averages]
) -> dict[str, Estimate]:
    """Return each condition's mean over its epochs, each through its own setup's kernel."""
    slowest = min(averages, key=lambda each: each.sfreq)
    # So that a kernel is held and stored once.
    joined: dict[tuple[int, ...], Array] = {(i,): kernel for i, kernel in enumerate(kernels)}
    estimates = {}
    for condition in conditions:
        counts = {
            i: each.counts[condition] for i, each in enumerate(averages) if condition in each.counts
        }
        if not (having := tuple(counts)):
            continue
        if having not in joined:
            joined[having] = np.hstack([kernels[index] for index in having])
        parts = [n * on_grid(averages[i], condition, slowest.times) for i, n in counts.items()]
        data = (np.vstack(parts) / sum(counts.values())).astype(np.float32)
        estimates[condition] = Estimate(
            joined[having], data, float(slowest.times[0]), slowest.sfreq
        )
    return estimates


def _factored(sources: Array, tmin: float, sfreq: float) -> Estimate:
    left, sizes, right = np.linalg.svd(sources / (scale := np.abs(sources).max() or 1), False)
    rank = max(1, int((sizes > _SMALLEST_KEPT * sizes[0]).sum()))
    kernel = np.where(sources.any(axis=1, keepdims=True), left[:, :rank], 0)
    data = scale * sizes[:rank, None] * right[:rank]
    return Estimate(kernel, data.astype(np.float32), float(tmin), sfreq)
