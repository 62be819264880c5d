"""What the steps of one unit share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_gbf.dataset.model import Run
from bids_gbf.derivatives.names import file_labels
from bids_gbf.derivatives.writer import UnitWriter
from bids_gbf.head.atlas import Atlas
from bids_gbf.head.cortex import Cortex
from bids_gbf.inverse.catalogue import METHODS
from bids_gbf.inverse.problem import Solution
from bids_gbf.measures.signals import Signal
from bids_gbf.problems import Note
from bids_gbf.workflows.options import Options
from bids_gbf.workflows.sensors import SensorGroup


@dataclass(frozen=True, eq=False)
class Context:
    options: Options
    cortex: Cortex
    atlases: tuple[Atlas, ...]
    runs: tuple[Run, ...]  # in the order of recording
    groups: tuple[SensorGroup, ...]
    conditions: tuple[str, ...]
    writer: UnitWriter
    notes: list[Note]  # each step adds its own

    @property
    def signals(self) -> list[Signal]:
        return [signal for group in self.groups for signal in group.signals]

    @property
    def in_order(self) -> list[tuple[Run, Signal]]:
        """Each run with its signal, in the order of recording."""
        pairs = [pair for g in self.groups for pair in zip(g.runs, g.signals, strict=True)]
        return sorted(pairs, key=lambda pair: self.runs.index(pair[0]))

    @property
    def condition_labels(self) -> dict[str, str]:
        return file_labels(self.conditions)


def described(method: str, description: str, **fields: Any) -> dict[str, Any]:
    """The start of a sidecar."""
    return {"Description": description, "Method": method, **fields}


def unit_of(method: str, squared: bool = False) -> str:
    unit = METHODS[method].unit
    return f"({unit})²" if squared and unit != "1" else unit


def on_all_vertices(solution: Solution, cortex: Cortex) -> Solution:
    """In single precision, with zeros where there is no source."""
    kernel, sd, location = (
        None if values is None else cortex.expand(values.astype(np.float32))
        for values in (solution.kernel, solution.posterior_sd, solution.location_posterior)
    )
    assert kernel is not None
    return Solution(kernel, solution.snr, sd, location)
