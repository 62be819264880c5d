"""Who is compared with whom, and the relabellings that the null hypothesis allows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

from bids_gbf.arrays import Array

ALPHA = 0.05
FEWEST_ON_A_SIDE = 2
MOST_PERMUTATIONS = 10_000
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True)
class Design:
    """Paired data have a row for each person's difference; unpaired, A's rows and then B's."""

    n_a: int
    n_b: int = 0  # none if paired
    seed: int = 0

    @property
    def is_paired(self) -> bool:
        return self.n_b == 0

    @property
    def n_possible(self) -> int:
        return 2**self.n_a if self.is_paired else comb(self.n_a + self.n_b, self.n_a)

    @property
    def is_exact(self) -> bool:
        return self.n_possible <= MOST_PERMUTATIONS

    @property
    def n_permutations(self) -> int:
        return min(self.n_possible, MOST_PERMUTATIONS)

    @property
    def smallest_p(self) -> float:
        return (2 if self._skips_mirror_images else 1) / self.n_permutations

    @cached_property
    def labels(self) -> Array:
        """Relabellings × people: True for A, or for a difference that keeps its sign.

        The first is the true labelling, which thus counts towards every p.
        """
        n = self.n_a + self.n_b
        true = np.arange(n) < self.n_a
        if not self.is_exact:
            random, shape = np.random.default_rng(self.seed), (MOST_PERMUTATIONS - 1, n)
            if self.is_paired:
                return np.vstack([true, random.integers(2, size=shape, dtype=bool)])
            return np.vstack([true, random.permuted(np.broadcast_to(true, shape), axis=1)])
        if self.is_paired:
            every = (np.arange(2**n)[:, None] >> np.arange(n)) % 2 == 0
        else:
            every = np.zeros((self.n_possible, n), bool)
            np.put_along_axis(every, np.array(list(combinations(range(n), self.n_a))), True, 1)
        return every[every[:, 0]] if self._skips_mirror_images else every

    def batches(self, n_columns: int) -> Iterator[Array]:
        """The labels, a few rows at a time, so that their t values stay small in memory."""
        step = max(32, _VALUES_AT_ONCE // max(n_columns, 1))
        return (self.labels[start : start + step] for start in range(0, len(self.labels), step))

    @property
    def _skips_mirror_images(self) -> bool:
        """Swapping the sides only negates t, so half of an exact test gives the same p."""
        return self.is_exact and (self.is_paired or self.n_a == self.n_b)
