"""The patches that may be active, and what each would look like at the sensors."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bids_gbf.arrays import Array
from bids_gbf.head.cortex import Cortex
from bids_gbf.head.surface import unit_vectors
from bids_gbf.inverse.adaptive.diffusion import Diffusion

_NEIGHBOURS = 40
_LARGEST_COLUMN_RATIO = 1e6


@dataclass(frozen=True)
class Shape:
    width: float  # mm: the Gaussian's standard deviation
    probability: float
    n_centres: int  # at most
    tilt: float  # error of the net moment across its direction, as a share of a typical one
    shift: float  # mm, along each axis, by which the head model may misplace it


# The first is a point in a head model that is exactly right.
_SHAPES = (
    Shape(0, 0.05, 25_000, 0.0, 0.0),
    Shape(0, 0.15, 2500, 0.7, 5.0),
    Shape(5, 0.25, 2500, 0.3, 5.0),
    Shape(10, 0.35, 2000, 0.2, 5.0),
    Shape(17, 0.20, 800, 0.2, 5.0),
)


@dataclass(frozen=True, eq=False)
class Patches:
    """All candidates of one shape."""

    shape: Shape
    n_steps: int
    centres: Array
    # 1 or 3 × rank × centres, of unit power for each centre: the patch's own topography, then
    # those of dipoles across it, which stand for folds that the head model has wrong.
    columns: Array
    moments: Array  # A·m in each patch when its first column has weight 1
    orientations: Array  # the direction of the net moment of the patch around every source


def make_patches(gain: Array, cortex: Cortex, diffusion: Diffusion) -> list[Patches]:
    positions, normals = cortex.positions[cortex.is_source], cortex.normals[cortex.is_source]
    unit = np.abs(gain).max()
    fields = np.ascontiguousarray(gain.T / unit, dtype=np.float32)
    averaged, steps_taken = np.hstack([positions, normals, fields], dtype=np.float32), 0
    tree = KDTree(positions)
    dictionary = []
    for shape in _SHAPES:
        n_steps = diffusion.n_steps(shape.width)
        averaged, steps_taken = diffusion.average(averaged, n_steps - steps_taken), n_steps
        centres = _spread_evenly(positions, shape.n_centres)
        centroids, net, own = np.split(averaged[centres], [3, 6], axis=1)
        columns = own[:, None]
        if shape.tilt:
            across = _perpendiculars(net) * shape.tilt * np.sqrt(np.mean(np.vecdot(net, net)))
            columns = np.hstack([columns, _dipoles(tree, normals, centroids, across, fields)])
        norms = np.linalg.norm(columns, axis=(1, 2))
        norms = np.maximum(norms, norms.max() / _LARGEST_COLUMN_RATIO)
        columns = np.ascontiguousarray((columns / norms[:, None, None]).transpose(1, 2, 0))
        orientations = unit_vectors(averaged[:, 3:6])
        dictionary.append(
            Patches(shape, n_steps, centres, columns, 1 / (norms * unit), orientations)
        )
    return dictionary


def _spread_evenly(positions: Array, count: int) -> Array:
    """At most `count` of the points, at even steps along a path that visits one cell at a time."""
    if len(positions) <= count:
        return np.arange(len(positions))
    cells = np.floor(positions / 0.008)
    path = np.lexsort(np.vstack([positions[:, 0], cells.T]))
    return np.sort(path[np.linspace(0, len(path) - 1, count).astype(int)])


def _perpendiculars(vectors: Array) -> Array:
    """Two unit vectors across each: n × 2 × 3."""
    return np.linalg.svd(vectors[:, None])[2][:, 1:]


def _dipoles(tree: KDTree, normals: Array, places: Array, moments: Array, fields: Array) -> Array:
    """Fields of freely oriented dipoles, mixed from those of the fixed dipoles around them.

    The cortex folds enough within a centimetre to offer most directions.
    """
    distances, nearest = tree.query(places, np.arange(min(_NEIGHBOURS, tree.n)) + 1)
    weights = np.exp(-2 * (distances / (distances[:, -1:] + 1e-9)) ** 2)
    weighted = (weights / weights.sum(axis=1, keepdims=True))[..., None] * normals[nearest]
    scatter = weighted.mT @ normals[nearest] + 0.02 * np.eye(3)
    mixture = (moments @ np.linalg.solve(scatter, weighted.mT)).astype(np.float32)
    starts = np.arange(0, mixture.size + 1, nearest.shape[1])
    mixer = sparse.csr_array(
        (mixture.ravel(), nearest.repeat(2, axis=0).ravel(), starts), (2 * len(places), tree.n)
    )
    return (mixer @ fields).reshape(len(places), 2, -1)
