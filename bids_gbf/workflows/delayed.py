"""CIMIP's responses, which no single kernel gives, in the form that every method's have."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.delayed import DelayedPrior, DelayedSolver
from bids_gbf.inverse.estimate import Estimate
from bids_gbf.measures.evoked import Averages
from bids_gbf.workflows.context import Context
from bids_gbf.workflows.responses import Response, on_grid, solve_responses, whitened_responses

_SMALLEST_KEPT = 1e-4  # of the first singular value
_BAR = 20  # characters


def delayed_responses(
    context: Context, averages: list[Averages], step: Callable[[str], None]
) -> dict[str, Response]:
    assert context.connectome is not None
    prior = DelayedPrior(context.cortex, context.connectome, context.options.conduction_speed)
    slowest = min(averages, key=lambda each: each.sfreq)
    totals: dict[str, Array] = {}
    snrs: dict[str, list[float | None]] = {}
    for group, own in zip(context.groups, averages, strict=True):
        if not own.responses:
            continue
        white, _, snr = whitened_responses(context, group, own, list(own.responses))
        solver = DelayedSolver.of(white @ group.gain[:, context.cortex.is_source], prior)
        data = {c: white @ on_grid(own, c, slowest.times) for c in own.responses}
        # One for all conditions, so that their difference is the data's.
        snr = snr or float(
            np.median([solver.likeliest_snr(y, slowest.sfreq) for y in data.values()])
        )
        for condition, response in data.items():
            share = own.counts[condition] / sum(each.counts.get(condition, 0) for each in averages)
            sources = solver.estimate(response, slowest.sfreq, snr, _bar(step, condition))
            totals[condition] = totals.get(condition, 0) + share * sources
            snrs.setdefault(condition, []).append(snr)
    return {
        condition: _factored(context.cortex.expand(totals[condition]), plain, snrs[condition])
        for condition, plain in solve_responses(context, "mne", averages).items()
    }


def _bar(step: Callable[[str], None], condition: str) -> Callable[[float], None]:
    shown = [-1]

    def tell(share: float) -> None:
        if (filled := int(share * _BAR)) > shown[0]:
            shown[0] = filled
            step(f"cimip for {condition} {'━' * filled}{'·' * (_BAR - filled)}")

    return tell


def _factored(sources: Array, plain: Response, snr: list[float | None]) -> Response:
    """The minimum norm's resolution, seen in the new basis, gives the regions their signs."""
    left, sizes, right = np.linalg.svd(sources / (scale := np.abs(sources).max() or 1), False)
    rank = max(1, int((sizes > _SMALLEST_KEPT * sizes[0]).sum()))
    kernel = np.where(sources.any(axis=1, keepdims=True), left[:, :rank], 0)
    data = scale * sizes[:rank, None] * right[:rank]
    estimate = Estimate(kernel, data.astype(np.float32), plain.estimate.tmin, plain.estimate.sfreq)
    gain = (kernel.T @ plain.estimate.kernel) @ plain.gain.astype(np.float32)
    return replace(plain, estimate=estimate, snr=snr, gain=gain)
