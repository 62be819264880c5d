"""A contrast's or a cohort's files, with the scales that still and interactive pictures share."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_gbf.arrays import Array
from bids_gbf.derivatives.group import GroupResults
from bids_gbf.derivatives.names import COMMON_SPACE
from bids_gbf.reports.brain import CortexMap
from bids_gbf.reports.page import render
from bids_gbf.reports.scales import Scale

ALPHA = 0.05
_PERCENTILE = 99.5


@dataclass(frozen=True, eq=False)
class Topic:
    """One contrast or cohort."""

    group: GroupResults
    title: str
    record: dict[str, Any]  # what the manifest says of it
    entities: dict[str, str | None]

    @property
    def methods(self) -> list[str]:
        return self.group.manifest["Methods"]

    @property
    def atlases(self) -> list[str]:
        return self.group.manifest["Atlases"]

    @property
    def bands(self) -> dict[str, str]:
        """Each one's title."""
        limits = self.group.manifest["Bands"]
        return {band: f"{band} ({low:g}–{high:g} Hz)" for band, (low, high) in limits.items()}

    def has(self, suffix: str, method: str, **more: str | None) -> bool:
        return self.group.lists(f"{suffix}.tsv", desc=method, **self.entities, **more)

    def has_maps(self, suffix: str, method: str, **more: str | None) -> bool:
        names = self.entities | COMMON_SPACE | more
        return self.group.lists(f"{suffix}.func.gii", hemi="L", desc=method, **names)

    def table(self, suffix: str, method: str, **more: str | None) -> pd.DataFrame:
        table = self.group.table(suffix, desc=method, **self.entities, **more)
        assert table is not None
        return table

    def sidecar(self, suffix: str, method: str, **more: str | None) -> dict[str, Any]:
        return self.group.sidecar(suffix, desc=method, **self.entities, **more)

    def remarks(self) -> Markup:
        """Its warnings, and who was left out for what reason."""
        people = defaultdict(list)
        for participant, reason in self.record["LeftOut"].items():
            people[reason].append(participant)
        return render("group_notes.html", notes=self.record["Notes"], left_out=people)


def contrasts_of(group: GroupResults) -> list[Topic]:
    return [
        Topic(group, f"{each['A']} minus {each['B']}", each, {"contrast": each["Name"]})
        for each in group.manifest["Contrasts"]
    ]


def cohorts_of(group: GroupResults) -> list[Topic]:
    return [
        Topic(group, each["Title"], each, each["Entities"]) for each in group.manifest["Cohorts"]
    ]


def connectome_kinds(topic: Topic) -> Iterator[dict[str, str]]:
    for atlas in topic.atlases:
        for measure in topic.group.manifest["Connectivity"]:
            yield {"atlas": atlas, "meas": measure}


def effect_map(
    contrast: Topic, method: str, band: str, statistic: str = "effect", is_masked: bool = False
) -> CortexMap | None:
    """The effect or t; if masked, only in significant clusters, and None if there is none."""
    maps = _maps(contrast, "effect", method)[0]
    if (values := maps.get(f"{band}_{statistic}")) is None:
        return None
    unit = "dB" if statistic == "effect" else statistic
    scale = Scale.of(values, unit, signed=True, percentile=_PERCENTILE)
    if not is_masked:
        return CortexMap(values, scale)
    is_significant = maps[f"{band}_p_fwe"] < np.float32(ALPHA)
    return (
        CortexMap(np.where(is_significant, values, np.nan), scale) if is_significant.any() else None
    )


def power_map(cohort: Topic, method: str, condition: str, band: str) -> CortexMap | None:
    maps, sidecar = _maps(cohort, "power", method)
    if (values := maps.get(f"{condition}_{band}")) is None:
        return None
    return CortexMap(values, Scale.of(values, sidecar["Units"], percentile=_PERCENTILE))


@lru_cache(maxsize=2)  # a file holds every band
def _maps(topic: Topic, suffix: str, method: str) -> tuple[dict[str, Array], dict[str, Any]]:
    """By name, with NaN for the zeros that stand for no value; and the sidecar."""
    found = topic.group.maps(suffix, desc=method, **topic.entities)
    maps = {meta["Name"]: np.where(values == 0, np.nan, values) for meta, values in found}
    return maps, topic.group.map_sidecar(suffix, desc=method, **topic.entities)
