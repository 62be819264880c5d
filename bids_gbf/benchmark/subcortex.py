"""The subcortex suite: whether a deep source is put where it belongs, and told from the cortex."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bids_gbf.arrays import Array
from bids_gbf.benchmark.score.scores import area_under_curve
from bids_gbf.benchmark.simulate.cases import Planter
from bids_gbf.benchmark.simulate.sensors import (
    ELECTRODE_ERROR,
    average_reference,
    helmet_field,
    misplaced,
    slip,
    true_head,
)
from bids_gbf.head.anatomy.subcortex import Subcortex, find_subcortex
from bids_gbf.head.electrodes.placement import standard_cap
from bids_gbf.head.model import Head, template_head
from bids_gbf.inverse.deep import DEEP_PRIORS, DeepProblem
from bids_gbf.inverse.problem import Problem
from bids_gbf.inverse.solver import Solver

_SNR = 10 ** (5 / 20)
_PATCH_WIDTH = 10.0  # mm
_BESIDE = 0.02  # metres from the hippocampus
_SOUGHT, _RIVALS = "hippocampus", ("cortex beside it", "any cortex")
_Found = dict[str, list[tuple[int, Array]]]  # for each case, its structure's index and six values


def measure(
    truth_subject: Path | None,
    sensors: list[str] | None = None,
    n_cases: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Score whole structures with one orientation, against cortical patches as their rivals."""
    rng, rows = np.random.default_rng(seed or 0), []
    template, truth = template_head(), true_head(truth_subject)
    deep, true_deep = find_subcortex(template.cortex), find_subcortex(truth.cortex)
    for name in sensors or ["64"]:
        cortical, below = _gains(name, template, deep)
        problem = DeepProblem(Problem(cortical, template.cortex, 300), deep, below, {})
        true = _gains(name, truth, true_deep, rng)
        cases = list(_cases(truth, true_deep, *true, n_cases or 40, rng))
        readers: dict[str, Callable[[Array], Array]] = {
            f"{method} power": partial(_shares, problem.solver(method), deep)
            for method in DEEP_PRIORS
        }
        for method, read in (readers | {"agbf patches": problem.patch_chances}).items():
            found: _Found = {}
            for kind, region, data in cases:
                found.setdefault(kind, []).append((deep.atlas.regions.index(region), read(data)))
            rows += [(f"{name} sensors, {kind}", method, *rest) for kind, *rest in _scores(found)]
    return pd.DataFrame(rows, columns=["case", "method", "metric", "value"])


def _gains(
    name: str, head: Head, deep: Subcortex, rng: np.random.Generator | None = None
) -> tuple[Array, Array]:
    """Return the cortex's and the subcortex's lead fields; with `rng`, of misplaced sensors."""
    if name == "meg":
        field = partial(helmet_field, head, slip(rng, ELECTRODE_ERROR) if rng else np.eye(4))
        return field()[:, head.cortex.is_source], field(deep.dipoles)
    cap = standard_cap(int(name), head.scalp)[1]
    field = partial(head.eeg_lead_field, misplaced(cap, rng) if rng else cap)
    reference = average_reference(len(cap))
    return reference @ field()[:, head.cortex.is_source], reference @ field(deep.dipoles)


def _cases(
    truth: Head,
    deep: Subcortex,
    cortical: Array,
    below: Array,
    count: int,
    rng: np.random.Generator,
) -> Iterator[tuple[str, str, Array]]:
    """Yield the kind of source, the structure that it is or might pass for, and one sample."""
    planter = Planter(truth.cortex)
    for index, structure in enumerate(deep.structures):
        kind = structure.name.partition("-")[0]
        uniform = below[:, deep.atlas.labels == index].reshape(len(below), -1, 3).sum(axis=1)
        fields = {kind: rng.standard_normal((-(-count // 2), 3)) @ uniform.T}
        if kind == _SOUGHT:
            distances = KDTree(structure.places).query(planter.positions)[0]
            for rival, reach in zip(_RIVALS, (_BESIDE, np.inf), strict=True):
                centres = rng.choice(np.flatnonzero(distances < reach), len(fields[kind]))
                patches = [planter.patch(centre, _PATCH_WIDTH, False) for centre in centres]
                fields[rival] = np.array(patches) @ cortical.T
        for name, own in fields.items():
            own = _SNR * own / np.sqrt(np.mean(own**2, axis=1, keepdims=True))
            for sample in own + rng.standard_normal(own.shape):
                yield name, structure.name, sample[:, None]


def _shares(solver: Solver, deep: Subcortex, data: Array) -> Array:
    """Return each structure's share of the estimate's power."""
    power, labels = solver.estimate(data, solver.likeliest_snr(data))[:, 0] ** 2, deep.atlas.labels
    return np.bincount(labels, power[-len(labels) :]) / power.sum()


def _scores(found: _Found) -> Iterator[tuple[str, str, float]]:
    own = {kind: [values[index] for index, values in cases] for kind, cases in found.items()}
    for kind, cases in found.items():
        if kind in _RIVALS:
            yield kind, f"given to the {_SOUGHT} (%)", 100 * float(np.mean(own[kind]))
            wins = area_under_curve(own[_SOUGHT], own[kind])
            yield kind, f"AUC of the {_SOUGHT} against it", wins
        else:
            is_first = [values.argmax() == index and values.any() for index, values in cases]
            yield kind, "given to it (%)", 100 * float(np.mean(own[kind]))
            yield kind, "strongest of the six (%)", 100 * float(np.mean(is_first))
