"""The factored source file. docs/outputs.md gives its layout."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from bids_gbf._version import __version__
from bids_gbf.arrays import Array
from bids_gbf.derivatives.factors import rebuilt
from bids_gbf.derivatives.names import FORMAT_VERSION, MINIMAL_VERSION
from bids_gbf.derivatives.shared_files import read_gains, read_samples
from bids_gbf.derivatives.tree import numbered, read_node, write_tree
from bids_gbf.head.geometry.fsaverage import medial_wall
from bids_gbf.head.geometry.grid import Grid
from bids_gbf.inverse.catalogue import METHODS
from bids_gbf.inverse.estimate import Estimate
from bids_gbf.problems import MissingInputError, UnusableDataError, UsageError

_FORMAT = "bids_gbf source estimate"
_GRID = ("voxels", "shape", "affine")


@dataclass(frozen=True, eq=False)
class SourceSpace:
    subject: str
    vertices: tuple[Array, ...]  # numbers on the subject's full surfaces, or in the grid; ascending
    to_fsaverage: sparse.csr_array | None = None
    grid: Grid | None = None

    def on_fsaverage(self, values: Array) -> Array:
        """Return maps, one in each column, on fsaverage5."""
        if self.grid is not None:
            return values[3 * self.grid.under_cortex] * ~medial_wall()[:, None]
        return values if self.to_fsaverage is None else self.to_fsaverage @ values


def write_source_file(
    path: Path,
    method: str,
    space: SourceSpace,
    runs: list[dict[str, Any]],
    responses: list[dict[str, Any]],
    sensors: str | None = None,
) -> None:
    """Write the fields of each estimate. `sensors` names the file that minimal ones refer to."""
    tree: dict[str, Any] = {
        "format": _FORMAT,
        "format_version": MINIMAL_VERSION if sensors else FORMAT_VERSION,
        "sensors": sensors,
        "software_version": __version__,
        "method": method,
        "unit": METHODS[method].unit,
        "subject": space.subject,
        "continuous": runs,
        "evoked": responses,
    }
    if space.grid is None:
        tree["vertices"] = dict(zip(("lh", "rh"), space.vertices, strict=True))
    else:
        tree["grid"] = {key: np.array(getattr(space.grid, key)) for key in _GRID}
    if (morph := space.to_fsaverage) is not None:
        tree["to_fsaverage"] = {"data": morph.data, "indices": morph.indices}
        tree["to_fsaverage"]["indptr"] = morph.indptr
    write_tree(path, tree, is_packed=True)


def read_source_space(path: Path) -> SourceSpace:
    with _opened(path) as file:
        morph, grid = None, None
        if "grid" in file:
            voxels, shape, affine = (file["grid"][key][()] for key in _GRID)
            grid = Grid(voxels, tuple(shape.tolist()), affine)
        vertices = (grid.numbers,) if grid else (file["vertices/lh"][()], file["vertices/rh"][()])
        if "to_fsaverage" in file:
            parts = tuple(file["to_fsaverage"][key][()] for key in ("data", "indices", "indptr"))
            n_rows = sum(map(len, vertices)) * (3 if grid else 1)
            morph = sparse.csr_array(parts, shape=(len(parts[2]) - 1, n_rows))
        return SourceSpace(file.attrs["subject"], vertices, morph, grid)


def read_kernels(path: Path) -> list[Array]:
    """Return each setup's kernel for continuous data, from a file of --level minimal."""
    with _opened(path) as file:
        nodes = {node.attrs["setup"]: node for node in numbered(file["continuous"])}
        return [_kernel(nodes[setup], path) for setup in sorted(nodes)]


def read_locations(path: Path) -> dict[str, Array]:
    """Return the posterior over location of each condition that has one."""
    with _opened(path) as file:
        nodes = [node for node in numbered(file["evoked"]) if "location_posterior" in node]
        return {node.attrs["condition"]: node["location_posterior"][()] for node in nodes}


def read_unit(path: Path) -> str:
    with _opened(path) as file:
        return file.attrs["unit"]


def read_estimate(
    path: Path,
    condition: str | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    comparable: bool = False,
) -> Estimate:
    """Read a condition's response, or without one the runs end to end, both limits included."""
    with _opened(path) as file:
        nodes = _chosen_estimates(file, path, condition)
        if comparable and "condition" in nodes[0].attrs:
            if "comparable" not in nodes[0]:
                raise UsageError(
                    f"{path} is from a release that stored no comparable responses. Run the "
                    "participant level again."
                )
            nodes = [nodes[0]["comparable"]]
        pieces = [piece for node in nodes if (piece := _window(node, tmin, tmax)) is not None]
        if not pieces:
            last = nodes[-1]
            end = last.attrs["tmin"] + (_length(last) - 1) / last.attrs["sfreq"]
            raise UsageError(
                f"{path} has no sample between tmin={tmin} and tmax={tmax}. Its times run from "
                f"{nodes[0].attrs['tmin']:g} to {end:g} s."
            )
        return _joined(pieces, path)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise MissingInputError(f"{path} is not a file. Give one whose name ends in _source.h5.")
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise UnusableDataError(
            f"{path} cannot be read as HDF5 ({error}). Copy it again, or run bids-gbf again."
        ) from error
    with file:
        if file.attrs.get("format") != _FORMAT:
            raise UnusableDataError(f"{path} is not a source file of bids_gbf (_source.h5).")
        check_format_version(path, file.attrs["format_version"])
        yield file


def check_format_version(path: Path, version: int) -> None:
    if version > MINIMAL_VERSION:
        raise UnusableDataError(
            f"{path} has format version {version}, and this bids_gbf reads up to "
            f"{MINIMAL_VERSION}. Upgrade bids_gbf."
        )


def _chosen_estimates(file: h5py.File, path: Path, condition: str | None) -> list[h5py.Group]:
    responses = {node.attrs["condition"]: node for node in numbered(file["evoked"])}
    is_continuous = condition in (None, "all")
    if is_continuous and len(file["continuous"]):
        return numbered(file["continuous"])
    if str(condition) in responses:
        return [responses[str(condition)]]
    wanted = "continuous estimate" if is_continuous else f"evoked response for {condition!r}"
    held = ", ".join(map(repr, responses)) or "none"
    raise UsageError(f"{path} has no {wanted}. Its conditions are: {held}.")


def _window(
    node: h5py.Group, tmin: float | None, tmax: float | None
) -> tuple[h5py.Group, slice] | None:
    start, sfreq, n_samples = node.attrs["tmin"], node.attrs["sfreq"], _length(node)
    # To the closest sample, as MNE crops.
    first = 0 if tmin is None else int(np.clip(np.round((tmin - start) * sfreq), 0, n_samples))
    last = n_samples - 1 if tmax is None else np.round((tmax - start) * sfreq)
    stop = int(np.clip(last + 1, 0, n_samples))
    return (node, slice(first, stop)) if first < stop else None


def _joined(pieces: list[tuple[h5py.Group, slice]], path: Path) -> Estimate:
    """Join runs into one estimate, with different kernels side by side and the data in blocks."""
    first, window = pieces[0]
    sfreq = float(first.attrs["sfreq"])
    if any(node.attrs["sfreq"] != sfreq for node, _ in pieces):
        starts = ", ".join(f"{node.attrs['tmin']:g}" for node, _ in pieces)
        raise UsageError(
            f"The runs in {path} differ in sampling rate. Give tmin and tmax within one run; "
            f"they start at {starts} s."
        )
    keys = [node["kernel"] if "kernel" in node else node.attrs.get("setup") for node, _ in pieces]
    distinct = {key: node for key, (node, _) in zip(keys, pieces, strict=True)}
    kernels = [_kernel(node, path) for node in distinct.values()]
    rows = np.cumsum([0, *(kernel.shape[1] for kernel in kernels)])
    data = np.zeros((rows[-1], sum(span.stop - span.start for _, span in pieces)), np.float32)
    column = 0
    for key, (node, span) in zip(keys, pieces, strict=True):
        block, width = list(distinct).index(key), span.stop - span.start
        data[rows[block] : rows[block + 1], column : column + width] = _samples(node, span, path)
        column += width
    maps = [
        first[key][()] if key in first and len(kernels) == 1 else None
        for key in ("posterior_sd", "location_posterior")
    ]
    tmin = float(first.attrs["tmin"] + window.start / sfreq)
    return Estimate(np.hstack(kernels), data, tmin, sfreq, *maps)


def _length(node: h5py.Group) -> int:
    return node["data"].shape[1] if "data" in node else node.attrs["n_samples"]


def _samples(node: h5py.Group, span: slice, path: Path) -> Array:
    if "data" in node:
        return node["data"][:, span]
    return read_samples(path.with_name(node.file.attrs["sensors"]), node.attrs["run"], span)


def _kernel(node: h5py.Group, path: Path) -> Array:
    if "kernel" in node:
        return node["kernel"][()]
    gains = read_gains(path.with_name(node.file.attrs["sensors"]))
    blocks = read_node(node["blocks"])
    return np.hstack([rebuilt(b["terms"], [gains[i] for i in b["setups"]], path) for b in blocks])
