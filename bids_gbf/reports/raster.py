"""Drawing a mesh without OpenGL. A view is worked out once; each picture is then one product."""

import numpy as np
from scipy import sparse

from bids_gbf.arrays import Array
from bids_gbf.head.surface import Surface

_OVERSAMPLING = 2


def camera(yaw: float, pitch: float = 0.0) -> Array:
    """Rows: the screen's right, its up, and towards the viewer, in RAS.

    At a yaw of 0° the viewer is behind the head, at 90° to its left; at a pitch of 90° above it.
    """
    a, b = np.radians([yaw, pitch])
    eye, up = np.array([-np.sin(a), -np.cos(a), 0]), np.array([0, 0, 1])
    right = [np.cos(a), -np.sin(a), 0]
    return np.array([right, np.cos(b) * up - np.sin(b) * eye, np.cos(b) * eye + np.sin(b) * up])


def coverage(points: Array, triangles: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Pixels × vertices: how much of each pixel each vertex colours.

    `points` are in pixels from the bottom left corner, then towards the viewer. The pixels run in
    rows from the top. A row's sum is less than 1 where the background shows.
    """
    height, width = shape
    corners = (points * _OVERSAMPLING - 0.5).astype(np.float32)[triangles]
    facing = _cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) > 1e-6
    corners, triangles = corners[facing], triangles[facing]
    owner, samples = _samples_in_boxes(corners, np.array([width, height]) * _OVERSAMPLING)
    a, b, c = (corners[owner, corner, :2] - samples.astype(np.float32) for corner in range(3))
    weights = np.column_stack([_cross(b, c), _cross(c, a), _cross(a, b)])
    inside = (weights >= 0).all(axis=1) & weights.any(axis=1)
    owner, samples, weights = owner[inside], samples[inside], weights[inside]
    weights /= weights.sum(axis=1, keepdims=True)
    by_depth = np.argsort(-(weights * corners[owner, :, 2]).sum(axis=1))
    places = samples[by_depth] @ [1, width * _OVERSAMPLING]
    seen = by_depth[np.unique(places, return_index=True)[1]]
    x, y = (samples[seen] // _OVERSAMPLING).T
    pixels = np.repeat((height - 1 - y) * width + x, 3)
    entries = weights[seen].ravel() / _OVERSAMPLING**2, (pixels, triangles[owner[seen]].ravel())
    return sparse.csr_array(entries, shape=(height * width, len(points)))


def lighting(surface: Surface, view: Array, depth: float) -> Array:
    """Each vertex's brightness under a lamp at the viewer: 1, down to 1 − depth at the rim."""
    return 1 - depth * (1 - np.clip(surface.normals @ view[2], 0, 1))


def _cross(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _samples_in_boxes(corners: Array, size: Array) -> tuple[Array, Array]:
    """Every grid point in every triangle's bounding box: the triangle's number, and x and y."""
    first = np.maximum(np.ceil(corners[..., :2].min(axis=1)), 0).astype(int)
    last = np.minimum(np.floor(corners[..., :2].max(axis=1)), size - 1).astype(int)
    spans = np.maximum(last - first + 1, 0)
    counts = spans.prod(axis=1)
    owner = np.repeat(np.arange(len(corners)), counts)
    rank = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[owner]
    y, x = np.divmod(rank, spans[owner, 0])
    return owner, first[owner] + np.column_stack([x, y])
