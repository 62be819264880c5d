"""Nested dictionaries and lists of arrays, as HDF5 groups and data sets."""

from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.derivatives.atomic import PatientFile, atomically

_PACKING = {"shuffle": True, "compression": "gzip", "compression_opts": 1}
_WORTH_PACKING = range(10_000, 50_000_000)  # values; more would take minutes, to save a tenth


def write_tree(path: Path, tree: dict[str, Any], is_packed: bool = False) -> None:
    """Write numbers and texts as attributes, lists as numbered HDF5 groups, and None not at all.

    An array that occurs several times is stored once and linked. Packing loses nothing.
    """
    with new_file(path) as file:
        _write_group(file, tree, {}, is_packed)


@contextmanager
def new_file(path: Path) -> Iterator[h5py.File]:
    with (
        atomically(path) as partial,
        PatientFile(partial) as stream,
        h5py.File(stream, "w") as file,
    ):
        yield file


def read_tree(path: Path) -> dict[str, Any]:
    with h5py.File(path, "r", locking=False) as file:
        return read_node(file)


def numbered(group: h5py.Group) -> list[h5py.Group]:
    """Return the items of a stored list."""
    return [group[str(index)] for index in range(len(group))]


def create_array(group: h5py.Group, key: str, values: Array, is_packed: bool) -> h5py.Dataset:
    if values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    packing = _PACKING if is_packed and values.size in _WORTH_PACKING else {}
    return group.create_dataset(key, data=values, track_times=False, **packing)


def _write_group(
    group: h5py.Group, tree: dict[str, Any], stored: dict[object, h5py.Dataset], is_packed: bool
) -> None:
    for key, value in tree.items():
        if isinstance(value, dict):
            _write_group(group.create_group(key), value, stored, is_packed)
        elif isinstance(value, list):
            group.create_group(key).attrs["is_list"] = True
            items = {str(i): item for i, item in enumerate(value)}
            _write_group(group[key], items, stored, is_packed)
        elif isinstance(value, np.ndarray):
            is_compared = is_packed and value.size < _WORTH_PACKING.stop
            identity = (value.shape, value.dtype, _digest(value)) if is_compared else id(value)
            if identity in stored:
                group[key] = stored[identity]
            else:
                stored[identity] = create_array(group, key, value, is_packed)
        elif value is not None:
            group.attrs[key] = value


def _digest(values: Array) -> bytes:
    return sha256(values.tobytes()).digest()


def read_node(node: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(node, h5py.Dataset):
        return node.asstr()[()].astype(str) if node.dtype.kind == "O" else node[()]
    if node.attrs.get("is_list"):
        return [read_node(item) for item in numbered(node)]
    return dict(node.attrs) | {key: read_node(child) for key, child in node.items()}
