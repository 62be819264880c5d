"""One task's tables and maps, each with a sidecar, and the notes on them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from bids_gbf.arrays import Array
from bids_gbf.derivatives import gifti
from bids_gbf.derivatives.atomic import write_json, writing_to
from bids_gbf.derivatives.header import HEADER
from bids_gbf.derivatives.names import COMMON_SPACE, HEMIS, NATIVE_SPACE, TaskName, sidecar_of
from bids_gbf.derivatives.omitted_maps import cortex_mean
from bids_gbf.derivatives.source_file import SourceSpace
from bids_gbf.derivatives.tables import write_matrix, write_table
from bids_gbf.head.geometry.grid import SPACE
from bids_gbf.problems import Note, warning

Sidecar = dict[str, Any]


@dataclass(eq=False)
class TaskWriter:
    folder: Path
    name: TaskName
    space: SourceSpace
    notes: list[Note] = field(default_factory=list)
    sensors: str | None = None  # at --level minimal, the label of the files that methods share
    bundled: list[str] = field(default_factory=list)  # the files that go into the archive
    # By method and suffix, the maps that were left out: each one's condition, band and mean.
    omitted: dict[str, dict[str, list]] = field(default_factory=dict)
    _sidecars: dict[str, Sidecar] = field(default_factory=dict)

    def fresh(self) -> "TaskWriter":
        """Return a writer for the same task, with its own files and notes."""
        return TaskWriter(
            self.folder, self.name, self.space, [], self.sensors, self.bundled, self.omitted
        )

    @property
    def is_minimal(self) -> bool:
        return self.sensors is not None

    def inform(self, code: str, text: str) -> None:
        self.notes.append(Note(code, text))

    def warn(self, code: str, text: str) -> None:
        self.notes.append(warning(code, text))

    @property
    def files(self) -> list[str]:
        """Return the files that this writer named, with their sidecars and any further parts."""
        names = {path.name for path in self.folder.iterdir()} | set(self._sidecars)
        return sorted(n for n in names if sidecar_of(re.sub(r"-\d+\.", ".", n)) in self._sidecars)

    def path(self, ending: str, sidecar: Sidecar, **entities: str | None) -> Path:
        """Where a file goes. Its sidecar waits until every note about the task is known."""
        file = self.name.file(ending, **entities)
        self._sidecars[sidecar_of(file)] = sidecar
        if self.is_minimal and ending.endswith(".tsv") and entities.get("atlas"):
            self.bundled += [file, sidecar_of(file)]
        return self.folder / file

    def shared_path(self, suffix: str) -> Path:
        return self.folder / self.name.file(f"{suffix}.h5", desc=self.sensors)

    def table(self, suffix: str, table: pd.DataFrame, sidecar: Sidecar, **entities: str) -> None:
        write_table(self.path(f"{suffix}.tsv", sidecar, **entities), table)

    def matrix(
        self,
        suffix: str,
        matrix: Array,
        regions: tuple[str, ...],
        sidecar: Sidecar,
        **entities: str | None,
    ) -> None:
        write_matrix(self.path(f"{suffix}.tsv", sidecar, **entities), matrix, regions)

    def maps(
        self,
        suffix: str,
        method: str,
        maps: dict[tuple[str, str], Array],
        sidecar: Sidecar,
        by: str = "Band",
        is_optional: bool = False,
    ) -> None:
        """Write maps by condition and band (which may be empty), on fsaverage and any own cortex.

        Of optional ones, --level minimal keeps only the mean over the cortex.
        """
        if not maps:
            return
        if is_optional and self.is_minimal:
            self.omitted.setdefault(method, {})[suffix] = self.cortex_means(maps)
            return
        values = np.array(list(maps.values())).T
        labels = [
            {"Name": f"{condition}_{band}", "Condition": condition, by: band}
            if band
            else {"Name": condition, "Condition": condition}
            for condition, band in maps
        ]
        if (grid := self.space.grid) is not None:
            named = sidecar | {"Volumes": labels}
            path = self.path(f"{suffix}.nii.gz", named, space=SPACE, desc=method)
            _write_image(path, grid.image(values[::3].astype(np.float32)))
        for space, halves in self._in_each_space(values):
            for hemi, half in zip(HEMIS, halves, strict=True):
                path = self.path(f"{suffix}.func.gii", sidecar, hemi=hemi, desc=method, **space)
                gifti.write_maps(path, hemi, zip(labels, half.T, strict=True))

    def cortex_means(self, maps: dict[tuple[str, str], Array]) -> list[list]:
        """Return each map's condition, band and mean over fsaverage5."""
        values = self.space.on_fsaverage(np.array(list(maps.values())).T).astype(np.float32)
        return [[*key, cortex_mean(each)] for key, each in zip(maps, values.T, strict=True)]

    def atlas(self, atlas: str, labels: Array, regions: tuple[str, ...]) -> None:
        spaces = [(COMMON_SPACE, np.split(self._labels_on_fsaverage(labels), 2))]
        if self.space.to_fsaverage is not None:
            spaces.append((NATIVE_SPACE, self._native_halves(labels)))
        for space, halves in spaces:
            for hemi, half in zip(HEMIS, halves, strict=True):
                file = self.name.file("dseg.label.gii", atlas=atlas, hemi=hemi, **space)
                gifti.write_labels(self.folder / file, hemi, half, regions)

    def volume_atlas(self, atlas: str, labels: Array, regions: tuple[str, ...]) -> None:
        assert self.space.grid is not None
        sidecar = {"Description": "The sources' regions", "Labels": dict(enumerate(regions, 1))}
        path = self.path("dseg.nii.gz", sidecar, atlas=atlas, space=SPACE)
        _write_image(path, self.space.grid.image(labels[::3].astype(np.int16) + 1))

    def native_surface(self, hemi: str, millimetres: Array, triangles: Array) -> None:
        file = self.name.file("white.surf.gii", hemi=hemi, **NATIVE_SPACE)
        gifti.write_surface(self.folder / file, hemi, millimetres, triangles)

    def write_sidecars(self, shared: Sidecar) -> None:
        for file, sidecar in self._sidecars.items():
            # In the archive, the manifest's copy of what all sidecars share serves for them.
            write_json(self.folder / file, sidecar | (HEADER if file in self.bundled else shared))

    def _in_each_space(self, values: Array) -> list[tuple[dict[str, str], list[Array]]]:
        spaces = [(COMMON_SPACE, np.split(self.space.on_fsaverage(values), 2))]
        if self.space.grid is None and self.space.to_fsaverage is not None:
            spaces.append((NATIVE_SPACE, self._native_halves(values)))
        return spaces

    def _native_halves(self, values: Array) -> list[Array]:
        return np.split(values, [len(self.space.vertices[0])])

    def _labels_on_fsaverage(self, labels: Array) -> Array:
        if (morph := self.space.to_fsaverage) is None:
            return labels
        return np.where(np.diff(morph.indptr) > 0, labels[np.ravel(morph.argmax(axis=1))], -1)


def _write_image(path: Path, image: nib.Nifti1Image) -> None:
    with writing_to(path):
        nib.save(image, path)
