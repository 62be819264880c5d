"""Student's paired t and Welch's t for many relabellings at once, as matrix products."""

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.stats.design import FEWEST_ON_A_SIDE, Design

# Of data scaled to unit size. It keeps t finite where the people do not differ at all.
_LEAST_VARIANCE = 1e-14


class TStatistic:
    """Of the columns that at least half of each side has; `is_tested` says which those are."""

    def __init__(self, design: Design, data: Array) -> None:
        self._is_paired = design.is_paired
        sides = [slice(None)] if design.is_paired else [slice(design.n_a), slice(design.n_a, None)]
        present = np.isfinite(data)
        self.n = present.sum(axis=0)
        needed = [max(FEWEST_ON_A_SIDE, len(data[side]) / 2) for side in sides]
        self.is_tested = np.all(
            [present[side].sum(axis=0) >= least for side, least in zip(sides, needed, strict=True)],
            axis=0,
        )
        present = present[:, self.is_tested]
        values = np.where(present, data[:, self.is_tested], 0).astype(float)
        self._counts = present.sum(axis=0)
        means = [values[side].sum(axis=0) / present[side].sum(axis=0) for side in sides]
        self.effect = self.on_all_columns(means[0] if design.is_paired else means[0] - means[1])
        if not design.is_paired:  # centred, or the sums of squares would cancel
            values -= present * values.sum(axis=0) / self._counts
        size = np.sqrt(np.einsum("ij,ij->j", values, values))
        self._values = values / np.where(size > 0, size, 1)
        self._squares = self._values**2
        self._total, self._total_square = self._values.sum(axis=0), self._squares.sum(axis=0)
        self._present = None if present.all() else present.astype(float)

    @property
    def degrees_of_freedom(self) -> Array:
        """Nominal ones, which no relabelling changes."""
        return self._counts - (1 if self._is_paired else 2)

    def __call__(self, labels: Array) -> Array:
        """Relabellings × tested columns."""
        return self._paired(2.0 * labels - 1) if self._is_paired else self._welch(1.0 * labels)

    def on_all_columns(self, tested: Array) -> Array:
        values = np.full(len(self.is_tested), np.nan)
        values[self.is_tested] = tested
        return values

    def _paired(self, signs: Array) -> Array:
        total = signs @ self._values
        variance = (self._counts * self._total_square - total**2) / (self._counts - 1)
        return total / np.sqrt(np.maximum(variance, _LEAST_VARIANCE))

    def _welch(self, in_a: Array) -> Array:
        total, square = in_a @ self._values, in_a @ self._squares
        if self._present is None:
            n_a = in_a[0].sum()
            n_b = in_a.shape[1] - n_a
        else:
            n_a = in_a @ self._present
            n_b = self._counts - n_a
        mean_a, error_a = _mean_and_its_variance(total, square, n_a)
        mean_b, error_b = _mean_and_its_variance(
            self._total - total, self._total_square - square, n_b
        )
        t = (mean_a - mean_b) / np.sqrt(np.maximum(error_a + error_b, _LEAST_VARIANCE))
        if self._present is not None:
            t[np.minimum(n_a, n_b) < FEWEST_ON_A_SIDE] = 0
        return t


def _mean_and_its_variance(total: Array, square: Array, n: Array) -> tuple[Array, Array]:
    n = np.maximum(n, FEWEST_ON_A_SIDE)
    mean = total / n
    return mean, (square / n - mean**2) / (n - 1)
