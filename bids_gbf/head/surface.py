"""Triangle meshes, and the geometry that we ask of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bids_gbf.arrays import Array

# The closest triangle is among this many with the closest centres, on any fairly even mesh.
_CANDIDATE_TRIANGLES = 24


@dataclass(frozen=True, eq=False)
class Surface:
    """A mesh in metres, whose triangles run anticlockwise when seen from outside."""

    vertices: Array
    triangles: Array

    @cached_property
    def normals(self) -> Array:
        """Outward unit normals at the vertices: the mean of their triangles', as in MNE."""
        a, b, c = self.vertices[self.triangles].transpose(1, 0, 2)
        summed = np.zeros_like(self.vertices)
        np.add.at(summed, self.triangles, unit_vectors(np.cross(b - a, c - a))[:, None])
        return unit_vectors(summed)

    @cached_property
    def _triangle_centres(self) -> KDTree:
        return KDTree(self.vertices[self.triangles].mean(axis=1))

    def project(self, points: Array) -> Array:
        """The closest point of the surface to each of `points`."""
        return self.interpolator(points) @ self.vertices

    def interpolator(self, points: Array) -> sparse.csr_array:
        """Weights (points × vertices) that read a vertex field at the closest surface points."""
        n_candidates = min(_CANDIDATE_TRIANGLES, len(self.triangles))
        candidates = self.triangles[self._triangle_centres.query(points, n_candidates)[1]]
        weights, distances = _closest_in_triangles(points[:, None], self.vertices[candidates])
        rows, best = np.arange(len(points)), distances.argmin(axis=1)
        return sparse.csr_array(
            (weights[rows, best].ravel(), (rows.repeat(3), candidates[rows, best].ravel())),
            shape=(len(points), len(self.vertices)),
        )

    def distance_along(self, origin: Array, directions: Array) -> Array:
        """How far rays from `origin` run to their first crossing; infinite if they miss."""
        a, b, c = (self.vertices[self.triangles] - origin).transpose(1, 0, 2)
        sides = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)])
        volumes = np.einsum("tk,tk->t", a, sides[0])
        distances = np.full(len(directions), np.inf)
        for index, direction in enumerate(directions):
            # A ray crosses a triangle when it is a positive mixture of the three corners.
            mixture = sides @ direction / volumes
            crossed = (mixture > -1e-9).all(axis=0)
            if crossed.any():
                distances[index] = 1 / mixture[:, crossed].sum(axis=0).max()
        return distances


def unit_vectors(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _closest_in_triangles(points: Array, corners: Array) -> tuple[Array, Array]:
    """Barycentric weights of, and distance to, the closest point of each triangle."""
    options = np.stack(
        [_foot_on_plane(points, corners), *(_foot_on_edge(points, corners, i) for i in range(3))]
    )
    feet = np.einsum("o...c,...ck->o...k", options, corners)
    distances = np.linalg.norm(feet - points, axis=-1)
    distances[~(options >= 0).all(axis=-1)] = np.inf
    best = distances.argmin(axis=0)
    return np.take_along_axis(options, best[None, ..., None], axis=0)[0], distances.min(axis=0)


def _foot_on_plane(points: Array, corners: Array) -> Array:
    a, b, c = np.moveaxis(corners - points[..., None, :], -2, 0)
    normal = np.cross(b - a, c - a)
    areas = np.stack([np.vecdot(np.cross(p, q), normal) for p, q in ((b, c), (c, a), (a, b))], -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return areas / areas.sum(axis=-1, keepdims=True)


def _foot_on_edge(points: Array, corners: Array, first: int) -> Array:
    second = (first + 1) % 3
    start, edge = corners[..., first, :], corners[..., second, :] - corners[..., first, :]
    share = np.clip(
        np.vecdot(points - start, edge) / np.maximum(np.vecdot(edge, edge), 1e-30), 0, 1
    )
    weights = np.zeros((*share.shape, 3))
    weights[..., first], weights[..., second] = 1 - share, share
    return weights
