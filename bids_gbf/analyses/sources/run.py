"""Storing each method's estimates, with how far they can be trusted."""

import numpy as np
import pandas as pd

from bids_gbf.analyses.given.estimates import Response
from bids_gbf.analyses.given.inputs import Inputs, described, unit_of
from bids_gbf.analyses.given.space import Space
from bids_gbf.analyses.sources.files import write_estimates, write_shared
from bids_gbf.arrays import Array
from bids_gbf.derivatives.writer import TaskWriter
from bids_gbf.inverse.problem import Solution
from bids_gbf.measures.regions import region_means
from bids_gbf.measures.resolution import leakage, point_spread
from bids_gbf.measures.windows import WHOLE_RECORDING


def run(inputs: Inputs, options: None) -> None:
    estimates, data, out = inputs.estimates, inputs.data, inputs.out
    seconds = [sum(s.is_good.sum() / s.sfreq for s in setup.signals) for setup in data.setups]
    longest = int(np.argmax(seconds))
    if out.is_minimal:
        write_shared(inputs)
    for method in estimates.methods:
        continuous = estimates.solutions(method) if method in estimates.continuous else []
        responses = estimates.responses(method)
        write_estimates(inputs, method)
        _write_posteriors(method, continuous[longest] if continuous else None, responses, out)
        if continuous:
            kernel, gain = continuous[longest].kernel, data.setups[longest].gain
            _write_resolution(inputs.space, method, kernel, gain, out)


def _write_posteriors(
    method: str, continuous: Solution | None, responses: dict[str, Response], out: TaskWriter
) -> None:
    sd = {WHOLE_RECORDING: continuous.posterior_sd} if continuous else {}
    sd |= {condition: response.estimate.posterior_sd for condition, response in responses.items()}
    location = {c: response.estimate.location_posterior for c, response in responses.items()}
    sd_text = "Posterior standard deviation of one time sample: continuous (all), or evoked"
    for suffix, maps, text, unit in (
        ("sd", sd, sd_text, unit_of(method)),
        ("location", location, "Posterior probability that a source is the response's centre", "1"),
    ):
        present = {(c, ""): values for c, values in maps.items() if values is not None}
        out.maps(suffix, method, present, described(method, text, Units=unit), is_optional=True)


def _write_resolution(
    space: Space, method: str, kernel: Array, gain: Array, out: TaskWriter
) -> None:
    spread = point_spread(kernel, gain, space.positions * 1000)
    for atlas in space.atlases:
        shares = leakage(atlas, kernel, gain)
        entities = {"atlas": atlas.name, "desc": method}
        text = (
            "Row i: the shares of the estimated power that land in each region when only region i "
            "is active; rows follow the header"
        )
        out.matrix("leakage", shares, atlas.regions, described(method, text), **entities)
        elsewhere = shares - np.diag(np.diag(shares))
        table = pd.DataFrame(
            {
                "region": atlas.regions,
                "spread": region_means(atlas, spread),
                "retained": np.diag(shares),
                "main_leak_region": np.array(atlas.regions)[elsewhere.argmax(axis=1)],
                "main_leak": elsewhere.max(axis=1),
            }
        )
        sidecar = described(
            method,
            "How well the continuous kernel resolves each region",
            spread={"Description": "RMS distance of a point source's estimate", "Units": "mm"},
            retained={"Description": "Share of the region's estimated power that stays in it"},
            main_leak={"Description": "Share that lands in main_leak_region, the most elsewhere"},
        )
        out.table("resolution", table, sidecar, **entities)
