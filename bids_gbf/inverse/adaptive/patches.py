"""The patches that may be active, and what each would look like at the sensors."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bids_gbf.arrays import Array
from bids_gbf.head.geometry.cortex import Cortex
from bids_gbf.head.geometry.surface import unit_vectors
from bids_gbf.inverse.adaptive.diffusion import Diffusion

_MAX_CENTRES = 2500
_DIPOLES_MIXED = 40
_SOURCES_WITHIN_REACH = 200
_PULL_OF_LIKE_ORIENTATION = 2.0
_LARGEST_COLUMN_RATIO = 1e6


@dataclass(frozen=True)
class Shape:
    width: float  # mm: the Gaussian's standard deviation
    probability: float
    tilt: float  # error of the net moment across its direction, as a share of a typical one
    shift: float  # mm, along each axis, by which the head model may misplace it


# A point in a head model that is exactly right.
_EXACT_POINT = Shape(0, 0.05, 0.0, 0.0)
_SHAPES = (
    Shape(0, 0.15, 0.8, 5.0),
    Shape(5, 0.20, 0.2, 3.5),
    Shape(9, 0.40, 0.12, 3.0),
    Shape(16, 0.20, 0.12, 3.0),
)


@dataclass(frozen=True, eq=False)
class Patches:
    """All candidates of one shape."""

    probability: float  # of each
    n_steps: int
    height: float  # in the map, of one with unit moment, once its doubtful centre has blurred it
    # 1 or 3 × rank × candidates, of unit power for each candidate: its own topography, then
    # those of dipoles across it, which stand for folds that the head model has wrong.
    columns: Array
    moments: Array  # of each patch when its first column has weight 1
    # Sources × candidates: the chance that each is truly centred there, negative where the
    # cortex faces the other way.
    centres: sparse.csc_array

    @property
    def unsigned_centres(self) -> sparse.csc_array:
        # SciPy's `abs` would first sort the indices, which takes far longer.
        signed = self.centres
        return sparse.csc_array((np.abs(signed.data), signed.indices, signed.indptr), signed.shape)


def make_patches(gain: Array, cortex: Cortex, diffusion: Diffusion) -> list[Patches]:
    positions, normals = cortex.positions[cortex.is_source], cortex.normals[cortex.is_source]
    fields = np.ascontiguousarray(gain.T)
    tree, chosen = KDTree(positions), _spread_evenly(positions, _MAX_CENTRES)
    distances, nearest = _neighbours(tree, positions[chosen], _SOURCES_WITHIN_REACH)
    in_place = sparse.eye_array(len(positions), dtype=np.float32, format="csc")
    dictionary = [_normalised(_EXACT_POINT, diffusion, fields[:, None], in_place)]
    averaged, steps_taken = np.hstack([positions, normals, fields], dtype=np.float32), 0
    for shape in _SHAPES:
        n_steps = diffusion.n_steps(shape.width)
        averaged, steps_taken = diffusion.average(averaged, n_steps - steps_taken), n_steps
        centroids, net, own = np.split(averaged[chosen], [3, 6], axis=1)
        across = _perpendiculars(net) * shape.tilt * np.sqrt(np.mean(np.vecdot(net, net)))
        columns = np.hstack([own[:, None], _dipoles(tree, normals, centroids, across, fields)])
        cosines = (unit_vectors(averaged[:, 3:6])[nearest] @ unit_vectors(net)[..., None])[..., 0]
        chances = _displacement_chances(1000 * distances / shape.shift, cosines)
        centres = _sparse_rows(chances, nearest, tree.n).T
        dictionary.append(_normalised(shape, diffusion, columns, centres))
    return dictionary


def _normalised(
    shape: Shape, diffusion: Diffusion, columns: Array, centres: sparse.csc_array
) -> Patches:
    """Equal power at the sensors makes a deep patch as likely as a shallow one."""
    norms = np.linalg.norm(columns, axis=(1, 2))
    norms = np.maximum(norms, norms.max() / _LARGEST_COLUMN_RATIO)
    columns = np.ascontiguousarray((columns / norms[:, None, None]).transpose(1, 2, 0))
    n_steps = diffusion.n_steps(shape.width)
    height = diffusion.peak(diffusion.n_steps(np.hypot(shape.width, shape.shift)))
    return Patches(shape.probability / len(norms), n_steps, height, columns, 1 / norms, centres)


def _displacement_chances(deviations: Array, cosines: Array) -> Array:
    weights = np.exp(_PULL_OF_LIKE_ORIENTATION * np.abs(cosines) - deviations**2 / 2)
    return np.copysign(weights / weights.sum(axis=1, keepdims=True), cosines)


def _neighbours(tree: KDTree, places: Array, count: int) -> tuple[Array, Array]:
    distances, nearest = tree.query(places, np.arange(min(count, tree.n)) + 1)
    return distances.astype(np.float32), nearest


def _sparse_rows(values: Array, columns: Array, width: int) -> sparse.csr_array:
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    # Copies, since SciPy may later sort them in place.
    entries = (values.ravel().astype(np.float32), columns.ravel().astype(np.int32), starts)
    return sparse.csr_array(entries, (len(columns), width))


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
    distances, nearest = _neighbours(tree, places, _DIPOLES_MIXED)
    weights = np.exp(-2 * (distances / (distances[:, -1:] + 1e-9)) ** 2)
    weighted = (weights / weights.sum(axis=1, keepdims=True))[..., None] * normals[nearest]
    scatter = weighted.mT @ normals[nearest] + 0.02 * np.eye(3)
    mixture = moments @ np.linalg.inv(scatter) @ weighted.mT
    mixer = _sparse_rows(mixture, nearest.repeat(2, axis=0), tree.n)
    return (mixer @ fields).reshape(len(places), 2, -1)
