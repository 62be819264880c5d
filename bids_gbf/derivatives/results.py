"""Reading participant-level derivatives. Reports and the group level see them only through this."""

import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_gbf.arrays import Array
from bids_gbf.defaults import Span, baseline_span
from bids_gbf.derivatives import gifti
from bids_gbf.derivatives.bundle import unpacked
from bids_gbf.derivatives.manifest import ConditionRecord, Manifest, migrated
from bids_gbf.derivatives.names import COMMON_SPACE, HEMIS, TaskName
from bids_gbf.derivatives.omitted_maps import REBUILT, cortex_mean, rebuilt_maps
from bids_gbf.derivatives.source_file import check_format_version, read_estimate, read_source_space
from bids_gbf.derivatives.tables import read_matrix, read_table
from bids_gbf.derivatives.tree import read_tree
from bids_gbf.inverse.estimate import Estimate
from bids_gbf.problems import MissingInputError, Note, UnusableDataError


@dataclass(frozen=True)
class Failure:
    name: TaskName
    message: str


@dataclass(frozen=True, eq=False)
class TaskResults:
    """One finished task. A reader returns None, or no maps, for a result that it does not have."""

    name: TaskName
    folder: Path
    manifest: Manifest

    @property
    def methods(self) -> list[str]:
        return self.manifest["Methods"]

    @property
    def atlases(self) -> list[str]:
        return list(self.manifest["Atlases"])

    @property
    def bands(self) -> dict[str, list[float]]:
        return self.manifest["Bands"]

    @property
    def conditions(self) -> dict[str, ConditionRecord]:
        return self.manifest["Conditions"]

    @property
    def evoked_conditions(self) -> list[str]:
        return [name for name, counts in self.conditions.items() if counts["Epochs"]]

    @property
    def baseline(self) -> Span:
        settings = self.manifest["Settings"]
        return baseline_span(settings["baseline"], settings["epoch"])

    @property
    def notes(self) -> list[Note]:
        return [Note(note["Code"], note["Text"], note["Level"]) for note in self.manifest["Notes"]]

    def label_of(self, condition: str) -> str | None:
        """Return a condition's label in file names; the whole recording has none."""
        return self.conditions[condition]["Label"] if condition in self.conditions else None

    def analysis_settings(self, name: str) -> dict[str, Any] | None:
        """The options of one of --analyses, by flag; None if it was not run."""
        record = self.manifest["Analyses"].get(name)
        return record["Settings"] if record else None

    def table(self, suffix: str, desc: str, atlas: str | None = None) -> pd.DataFrame | None:
        """A method's power, erders, evoked, resolution or peaks, or preproc's channels."""
        text = self.text(f"{suffix}.tsv", atlas=atlas, desc=desc)
        return None if text is None else read_table(text)

    def connectome(
        self, method: str, atlas: str, measure: str, band: str, condition: str = "all"
    ) -> pd.DataFrame | None:
        if condition != "all" and condition not in self.conditions:
            return None
        label = self.label_of(condition)
        text = self.text(
            "relmat.tsv", atlas=atlas, cond=label, meas=measure, band=band, desc=method
        )
        return None if text is None else read_matrix(text)

    def leakage(self, method: str, atlas: str) -> pd.DataFrame | None:
        text = self.text("leakage.tsv", atlas=atlas, desc=method)
        return None if text is None else read_matrix(text)

    @property
    def is_minimal(self) -> bool:
        return set(self.manifest.get("Minimal", ())) >= set(self.methods)

    def has_maps(self, suffix: str, method: str) -> bool:
        is_rebuilt = suffix in REBUILT and suffix in self._omitted(method)
        return is_rebuilt or self.lists(f"{suffix}.func.gii", hemi="L", desc=method, **COMMON_SPACE)

    def maps(
        self, suffix: str, method: str, conditions: Collection[str] | None = None
    ) -> dict[tuple[str, str], Array]:
        """Maps on fsaverage5 by condition and band: power, amplitude or erders.

        The maps sd and location belong to no band, which is then the empty text. Those of
        other `conditions` may be missing.
        """
        if suffix in REBUILT and suffix in self._omitted(method):
            label = self.manifest["Minimal"][method]["Sensors"]
            source = self.folder / self.name.file("source.h5", desc=method)
            covariances = self.folder / self.name.file("covariance.h5", desc=label)
            return rebuilt_maps(suffix, source, covariances, conditions)
        hemis = [
            self.path(f"{suffix}.func.gii", hemi=s, desc=method, **COMMON_SPACE) for s in HEMIS
        ]
        if hemis[0] is None or hemis[1] is None:
            return {}
        pairs = zip(gifti.read_maps(hemis[0]), gifti.read_maps(hemis[1]), strict=True)
        return {
            (meta["Condition"], meta.get("Band") or meta.get("Window", "")): np.concatenate(
                [left, right]
            )
            for (meta, left), (_, right) in pairs
        }

    def cortex_means(self, suffix: str, method: str) -> dict[tuple[str, str], float]:
        """Return the mean over the cortex of each map of power or amplitude."""
        stored = self.sidecar(suffix, hemi="L", desc=method, **COMMON_SPACE).get("CortexMeans")
        if stored := stored or self._omitted(method).get(suffix):
            return {(condition, band): mean for condition, band, mean in stored}
        return {key: cortex_mean(values) for key, values in self.maps(suffix, method).items()}

    def atlas_labels(self, atlas: str) -> tuple[Array, tuple[str, ...]]:
        """For each fsaverage5 vertex an index into the region names, or -1; and those names."""
        paths = (self.path("dseg.label.gii", atlas=atlas, hemi=s, **COMMON_SPACE) for s in HEMIS)
        (left, regions), (right, _) = (gifti.read_labels(path) for path in paths if path)
        return np.concatenate([left, right]), regions

    def response(self, method: str, condition: str, comparable: bool = False) -> Estimate | None:
        """A condition's evoked estimate, with its kernel on fsaverage5."""
        path = self.path("source.h5", desc=method)
        if path is None or condition not in self.evoked_conditions:
            return None
        estimate = replace(
            read_estimate(path, condition, comparable=comparable and "Revision" in self.manifest),
            posterior_sd=None,
            location_posterior=None,
        )
        morph = read_source_space(path).to_fsaverage
        return estimate if morph is None else replace(estimate, kernel=morph @ estimate.kernel)

    def diagnostics(self) -> dict[str, Any]:
        """What the quality figures are drawn from; workflows/diagnostics.py lays it out."""
        path = self.path("diagnostics.h5", desc="qc")
        return {} if path is None else read_tree(path)

    def sidecar(self, suffix: str, **entities: str | None) -> dict[str, Any]:
        text = self.text(f"{suffix}.json", **entities)
        return {} if text is None else json.load(text)

    def lists(self, ending: str, **entities: str | None) -> bool:
        """Return whether this file was written, be it still there or not."""
        file = self.name.file(ending, **entities)
        return file in self._files or file in self._bundled

    def text(self, ending: str, **entities: str | None) -> BytesIO | None:
        """Return a table or a sidecar, from its own file or from the archive."""
        if (file := self.name.file(ending, **entities)) in self._bundled:
            return BytesIO(unpacked(self.folder / self.name.bundle, file))
        path = self.path(ending, **entities)
        return None if path is None else BytesIO(path.read_bytes())

    def path(self, ending: str, **entities: str | None) -> Path | None:
        file = self.name.file(ending, **entities)
        if file not in self._files:
            return None
        if not (path := self.folder / file).is_file():
            raise MissingInputError(
                f"{path} is missing from the results. Run the participant level again for "
                f"sub-{self.name.subject}."
            )
        return path

    @cached_property
    def _files(self) -> frozenset[str]:
        return frozenset(self.manifest["Files"])

    @cached_property
    def _bundled(self) -> frozenset[str]:
        return frozenset(self.manifest.get("Bundled", ()))

    def _omitted(self, method: str) -> dict[str, list[list]]:
        minimal = self.manifest.get("Minimal", {})
        return minimal[method]["Maps"] if method in minimal else {}


def find_results(out: Path, subject: str = "*") -> tuple[list[TaskResults], list[Failure]]:
    """The finished tasks, and those whose last run failed, in order of name."""
    folders = sorted([*out.glob(f"sub-{subject}/[em]eg"), *out.glob(f"sub-{subject}/ses-*/[em]eg")])
    finished, failed = [], []
    for folder in folders:
        for path in sorted(folder.glob("sub-*_desc-failure_log.json")):
            name, record = _read_record(path)
            failed.append(Failure(name, record["Error"]))
        for path in sorted(folder.glob("sub-*_desc-qc_metrics.json")):
            name, record = _read_record(path)
            if not (folder / name.failure_log).exists():
                finished.append(TaskResults(name, folder, migrated(record)))
    return finished, failed


def _read_record(path: Path) -> tuple[TaskName, Any]:
    try:
        record = json.loads(path.read_text("utf-8-sig"))
        version = record["FormatVersion"]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise UnusableDataError(
            f"{path} is damaged ({error}). Run the participant level again for that participant."
        ) from error
    check_format_version(path, version)
    return TaskName(**record["Unit"]), record
