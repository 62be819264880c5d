"""Laying out each method's source file, whole or for --level minimal."""

from typing import Any

import numpy as np

from bids_gbf.analyses.given.estimates import Response
from bids_gbf.analyses.given.inputs import Inputs, described, unit_of
from bids_gbf.derivatives.factors import as_stored, whole
from bids_gbf.derivatives.shared_files import write_sensors
from bids_gbf.derivatives.source_file import write_source_file
from bids_gbf.inverse.catalogue import METHODS
from bids_gbf.inverse.estimate import Estimate
from bids_gbf.inverse.problem import Solution
from bids_gbf.inverse.terms import Terms

_Fields = dict[str, Any]


def write_shared(inputs: Inputs) -> None:
    data, out = inputs.data, inputs.out
    runs = [(s.data, s.is_good) for _, s in data.in_order] if inputs.estimates.continuous else []
    write_sensors(out.shared_path("sensors"), data.gains, runs)


def write_estimates(inputs: Inputs, method: str) -> None:
    estimates, out = inputs.estimates, inputs.out
    continuous = estimates.solutions(method) if method in estimates.continuous else []
    responses = estimates.responses(method)
    sidecar = described(
        method,
        "Source estimates, factored as kernel @ data",
        Units=unit_of(method),
        ContinuousSNR=continuous[0].snr if continuous else None,
        EvokedSNR={condition: [response.snr] for condition, response in responses.items()},
    )
    runs = _runs(inputs, continuous) if continuous else []
    evoked = [
        vars(response.estimate)
        | {"condition": c, "n_epochs": response.n_epochs, "comparable": vars(response.comparable)}
        for c, response in responses.items()
    ]
    sensors = None
    if out.is_minimal:
        sensors = out.shared_path("sensors").name
        runs, evoked = _minimal(inputs, method, runs, evoked)
    path = out.path("source.h5", sidecar, desc=method)
    write_source_file(path, method, out.space, runs, evoked, sensors)


def _runs(inputs: Inputs, solutions: list[Solution]) -> list[_Fields]:
    data = inputs.data
    channels = [np.array(setup.info.ch_names) for setup in data.setups]
    runs, start = [], 0.0
    for run, signal in data.in_order:
        solution = solutions[signal.setup]
        estimate = Estimate(
            solution.kernel, signal.data, start, signal.sfreq, solution.posterior_sd
        )
        fields = {
            "source": run.files.name,
            "good_samples": np.array([[s.start, s.stop] for s in signal.stretches]).reshape(-1, 2),
            "channels": channels[signal.setup],
            "whitener": data.setups[signal.setup].space.whitener,
        }
        runs.append(vars(estimate) | fields)
        start += signal.data.shape[1] / signal.sfreq
    return runs


def _minimal(
    inputs: Inputs, method: str, runs: list[_Fields], evoked: list[_Fields]
) -> tuple[list[_Fields], list[_Fields]]:
    """Replace each kernel by its terms, and each run's data by its number in the shared file."""
    data, estimates = inputs.data, inputs.estimates
    if not METHODS[method].has_kernel:  # its factors are already as small as they get
        return runs, evoked
    solutions, left_out = estimates.solutions(method), {"kernel": None, "posterior_sd": None}
    fixed = [_block(each.terms or whole(each.kernel), [i]) for i, each in enumerate(solutions)]
    runs = [
        run
        | left_out
        | {"blocks": [fixed[signal.setup]], "setup": signal.setup}
        | {"data": None, "run": index, "n_samples": signal.data.shape[1]}
        for index, (run, (_, signal)) in enumerate(zip(runs, data.in_order, strict=False))
    ]
    own: dict[int, _Fields] = {}  # by kernel, so that conditions which share one store it once
    for fields, (condition, response) in zip(
        evoked, estimates.responses(method).items(), strict=True
    ):
        if (key := id(response.estimate.kernel)) not in own:
            own[key] = _own_block(inputs, response)
        having = [i for i, each in enumerate(data.averages) if condition in each.counts]
        comparable = fields["comparable"] | left_out | {"blocks": [fixed[i] for i in having]}
        fields |= left_out | {"blocks": [own[key]], "comparable": comparable}
    return runs, evoked


def _own_block(inputs: Inputs, response: Response) -> _Fields:
    gains = inputs.data.gains
    terms = inputs.space.storable(response.terms, gains) or whole(response.estimate.kernel)
    return _block(terms, list(range(len(gains))))


def _block(terms: Terms, setups: list[int]) -> _Fields:
    """Return some columns of a kernel: their terms, and whose lead fields those refer to."""
    return {"terms": [as_stored(term) for term in terms], "setups": np.array(setups)}
