"""The propagation suite: the CIMIP paper's simulation, with controls for the anatomy."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bids_gbf.arrays import Array
from bids_gbf.benchmark.score.costs import Costs, apart, metered
from bids_gbf.benchmark.simulate.networks import (
    SFREQ,
    SPEED,
    Network,
    coarse_head,
    connectomes,
    walk,
)
from bids_gbf.benchmark.simulate.sensors import ELECTRODE_ERROR, helmet_field, slip
from bids_gbf.head.geometry.connectome import Connectome
from bids_gbf.inverse.delayed import DelayedPrior, DelayedSolver
from bids_gbf.inverse.estimate import informative_samples
from bids_gbf.inverse.methods import solve
from bids_gbf.inverse.problem import Observations, Problem

logger = logging.getLogger(__name__)

_POWER_RATIO = 10.0
_SPURIOUS = 0.1  # of the largest magnitude
_KERNELS = ("mne", "loreta", "cgs", "gbf", "agbf")
_Method = Callable[[Array], Array]


def measure(
    connectome: list[Path] | None, n_cases: int | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Score every method, each with the regularisation that its evidence chooses."""
    rng, head = np.random.default_rng(seed or 0), coarse_head()
    regional, tracts = connectomes(connectome, head, rng)
    problem = Problem(helmet_field(head, np.eye(4)), head.cortex, 300, tracts)
    true_gain = helmet_field(head, slip(rng, ELECTRODE_ERROR))
    paths = [walk(regional.nodes, tracts, 2 + index % 4, rng) for index in range(n_cases or 10)]
    origin = "given connectome" if connectome else "synthetic connectome"
    cases = {
        f"{origin}/{kind}/{index:02d}": (network, activity, _recorded(true_gain @ activity, rng))
        for kind in ("focal", "spread")
        for index, network in enumerate(paths)
        for activity in [network.activity(head.cortex, kind == "spread")]
    }
    rows, places = [], 1000 * head.cortex.positions
    for name, method in _methods(problem, regional, rng):
        logger.info("Estimating with %s", name)
        for case, (network, truth, data) in cases.items():
            scores = errors(method(data), truth, network, places)
            rows += [(case, name, *score) for score in scores.items()]
    costs = apart(_cost, problem.gain, tracts, next(iter(cases.values()))[2])
    rows += [("8,196 sources, 100 samples, 306 channels", "cimip", *c) for c in costs.items()]
    return pd.DataFrame(rows, columns=["case", "method", "metric", "value"])


def errors(estimate: Array, truth: Array, network: Network, places: Array) -> dict[str, float]:
    """Return the mm between the peaks, and the centres of gravity, as each region peaks."""
    found = []
    for sample in network.peak_samples:
        maps = np.abs([estimate[:, sample], truth[:, sample]])
        maps *= maps >= _SPURIOUS * maps.max(axis=1, keepdims=True)
        pairs = places[maps.argmax(axis=1)], maps @ places / maps.sum(axis=1, keepdims=True)
        found.append([np.linalg.norm(first - second) for first, second in pairs])
    return dict(zip(("ptp", "cog"), np.mean(found, axis=0).tolist(), strict=True))


def _recorded(signal: Array, rng: np.random.Generator) -> Array:
    scaled = signal * np.sqrt(_POWER_RATIO / np.mean(signal**2))
    return scaled + rng.standard_normal(signal.shape)


def _methods(
    problem: Problem, regional: Connectome, rng: np.random.Generator
) -> Iterator[tuple[str, _Method]]:
    yield from ((name, partial(_by_kernel, name, problem)) for name in _KERNELS)
    tracts = problem.connectome
    assert tracts is not None
    relabelled = rng.permutation(len(tracts.nodes))[tracts.ends]
    for name, connectome in {
        "cimip": tracts,
        "cimip, shuffled delays": replace(tracts, lengths=rng.permutation(tracts.lengths)),
        "cimip, shuffled connectome": replace(tracts, ends=relabelled),
        "cimip, regional matrices": regional,
    }.items():
        solver = DelayedSolver.of(problem.gain, DelayedPrior(problem.cortex, connectome, SPEED))
        yield name, partial(_by_cimip, solver)


def _by_kernel(method: str, problem: Problem, data: Array) -> Array:
    seen = Observations(informative_samples(data, np.arange(data.shape[1])), True, response=data)
    return solve(method, problem, seen).kernel @ data


def _by_cimip(solver: DelayedSolver, data: Array) -> Array:
    return solver.estimate(data, SFREQ, solver.likeliest_snr(data, SFREQ))


def _cost(gain: Array, tracts: Connectome, data: Array) -> Costs:
    cortex = coarse_head().cortex
    with metered() as costs:
        _by_cimip(DelayedSolver.of(gain, DelayedPrior(cortex, tracts, SPEED)), data)
    return costs
