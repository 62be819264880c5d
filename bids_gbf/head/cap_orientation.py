"""Which way a cap faces: from its electrodes' names, else its landmarks, else its shape."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bids_gbf.arrays import Array
from bids_gbf.head.cap import FEWEST_POINTS, Cap
from bids_gbf.head.channel_names import count_telling
from bids_gbf.head.electrode_fit import align, fit_sphere, head_frame, moved, settle
from bids_gbf.head.montages import TEN_FIVE, recognise, standard_montage
from bids_gbf.head.scalp import Scalp
from bids_gbf.head.surface import unit_vectors
from bids_gbf.problems import Note, UnusableDataError, warning

_DIRECTIONS = dict(zip("RASLPI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
# Metres between a position and its name's usual place. Real caps stay within 15 mm at the
# median, and shuffled names give over 50.
_NAMES_AGREE = 0.022
_MISPLACED = 0.05
# Ratios of misfit. A real head fits two to three times worse when it is turned round.
_CLEARLY_BETTER = 1.3
_AS_GOOD = 1.15


@dataclass(frozen=True, eq=False)
class NamedPlaces:
    """The electrodes of a cap whose names say where they belong."""

    rows: Array
    targets: Array  # on the scalp
    misplaced: tuple[int, ...]  # further rows, whose position contradicts their name


def named_places(cap: Cap, scalp: Scalp) -> NamedPlaces | None:
    """None if too few names are known, or if they are only the sockets of a custom layout."""
    montage = recognise(cap.names) or standard_montage(TEN_FIVE)
    found = montage.rows(cap.names)
    if len(found) < FEWEST_POINTS or (montage.name == TEN_FIVE and count_telling(found) < 4):
        return None
    rows = np.array([cap.names.index(name) for name in found])
    targets = montage.on(scalp)[[*found.values()]]
    extents = np.linalg.svd(targets - targets.mean(axis=0), compute_uv=False)
    if extents[2] < 0.1 * extents[0]:  # one ring cannot tell up from down
        return None
    errors = _errors_after_stretching(cap.points[rows], targets)
    kept = errors < _MISPLACED
    if np.median(errors) < _NAMES_AGREE and kept.mean() > 0.8:
        return NamedPlaces(rows[kept], targets[kept], tuple(rows[~kept]))
    if montage.name == TEN_FIVE:
        raise UnusableDataError(
            f"The positions in {cap.origin} contradict the electrodes' 10-05 names, by "
            f"{1000 * errors.mean():.0f} mm on average. Correct the file, or pass "
            f"--montage {TEN_FIVE} to go by the names."
        )
    return None


def pose_by_names(cap: Cap, places: NamedPlaces, notes: list[Note]) -> Array:
    """The transform to the scalp's frame, mirrored if the names demand it."""
    pose = align(cap.points[places.rows], places.targets, may_scale=True, may_mirror=True)
    found = axes_name(pose[:3, :3])
    if np.linalg.det(pose[:3, :3]) < 0 and found != cap.axes:
        notes.append(
            warning(
                f"{cap.origin} is a mirror image of what the electrodes' names say. Left and "
                "right were taken from the names."
            )
        )
    elif cap.axes and found != cap.axes:
        notes.append(Note(f"{cap.origin} is declared {cap.axes}, but by its names it is {found}."))
    return pose


def landmarks_agree(cap: Cap, landmarks: Array, places: NamedPlaces | None, scalp: Scalp) -> bool:
    """False if they face another way than the electrodes, as when each has its own frame."""
    if places is not None:
        pose = align(cap.points[places.rows], places.targets, may_scale=True, may_mirror=True)
        return np.linalg.norm(moved(pose, landmarks) - scalp.fiducials, axis=1).max() < _MISPLACED
    frame = head_frame(landmarks)
    level = moved(frame, cap.points)
    upright = replace(cap, points=level * [1, 1, np.sign(np.median(level[:, 2]))])
    given, *others = (
        _shape_misfit(upright, _turn(axes), scalp) for axes in ("RAS", "ALS", "LPS", "PRS")
    )
    return given < _CLEARLY_BETTER * min(others)


def pose_by_landmarks(cap: Cap, landmarks: Array, scalp: Scalp, notes: list[Note]) -> Array:
    pose = align(landmarks, scalp.fiducials, may_scale=True)
    frame = head_frame(landmarks)
    if np.median(moved(frame, cap.points)[:, 2]) > 0:
        return pose
    notes.append(
        warning(
            f"{cap.origin} is a mirror image of what its landmarks say. Left and right were "
            "taken from the landmarks."
        )
    )
    return pose @ np.linalg.inv(frame) @ np.diag([1, 1, -1, 1]) @ frame


def pose_by_shape(cap: Cap, scalp: Scalp, notes: list[Note]) -> Array:
    return _pose(turn_by_shape(cap, scalp, notes), cap, scalp)


def turn_by_shape(cap: Cap, scalp: Scalp, notes: list[Note]) -> Array:
    """The 3 × 3 turn to right, forward and up: as declared, unless the shape says otherwise."""
    directions = unit_vectors(cap.points - fit_sphere(cap.points)[0])
    crown = unit_vectors(directions.mean(axis=0))
    declared = [_turn(cap.axes)] if cap.axes and _turn(cap.axes)[2] @ crown > 0.5 else []
    turns = declared + _square_turns(crown)
    n_square = len(turns)
    if cap.is_spherical:
        misfits = np.array([_lopsidedness(directions @ turn.T) for turn in turns])
    else:
        turns += _free_turns(cap.points, crown)
        misfits = np.array([_shape_misfit(cap, turn, scalp) for turn in turns])
    tolerated = misfits < _CLEARLY_BETTER * misfits.min()
    if declared and tolerated[0]:
        notes.append(Note(f"{cap.origin} was read as declared, with {cap.axes} axes."))
        return turns[0]
    best = misfits[:n_square].argmin() if tolerated[:n_square].any() else misfits.argmin()
    faces_elsewhere = np.array([turn[1] @ turns[best][1] < 0.5 for turn in turns])
    if misfits[faces_elsewhere].min() < _AS_GOOD * misfits[best]:
        raise UnusableDataError(
            f"Neither names, landmarks nor shape tell which way the cap in {cap.origin} faces. "
            "Give NAS, LPA and RPA, or the right EEGCoordinateSystem (CapTrak or CTF), in "
            "coordsystem.json, or name the cap with --montage."
        )
    found = f"{axes_name(turns[best])} axes" if best < n_square else "axes askew to the head"
    notes.append(
        warning(
            f"By its shape, {cap.origin} has {found}"
            + (f", not {cap.axes} as declared" if cap.axes else "")
            + ". Shape cannot tell left from right, so the axes were taken to be right-handed; "
            "NAS, LPA and RPA in coordsystem.json would settle it."
        )
    )
    return turns[best]


def axes_name(turn: Array) -> str:
    """Where a file's x, y and z point, given its turn to right, forward and up."""
    return "".join(max(_DIRECTIONS, key=lambda to: _DIRECTIONS[to] @ axis) for axis in turn.T)


def _errors_after_stretching(points: Array, targets: Array) -> Array:
    design = np.column_stack([points, np.ones(len(points))])
    weights = np.ones((len(points), 1))
    for _ in range(5):
        affine = np.linalg.lstsq(weights * design, weights * targets)[0]
        errors = np.linalg.norm(design @ affine - targets, axis=1)
        weights = 1 / np.hypot(1, errors / _NAMES_AGREE)[:, None] ** 2
    return errors


def _turn(axes: str) -> Array:
    return np.array([_DIRECTIONS[letter] for letter in axes]).T


def _facing(forward: Array, up: Array) -> Array:
    return np.array([np.cross(forward, up), forward, up])


def _square_turns(crown: Array) -> list[Array]:
    # Electrodes on the neck pull the crown far back, so z gets the benefit of the doubt.
    up = _DIRECTIONS["S"] if crown[2] > 0.6 else max(_DIRECTIONS.values(), key=crown.dot)
    return [_facing(forward, up) for forward in _DIRECTIONS.values() if forward @ up == 0]


def _free_turns(points: Array, crown: Array) -> list[Array]:
    """For a digitiser's own frame: a head is longer than wide, and a cap sits back on it."""
    level = points - np.outer(points @ crown, crown)
    length = np.linalg.svd(level - level.mean(axis=0), full_matrices=False)[2][0]
    return [
        Rotation.from_euler("x", pitch, degrees=True).as_matrix() @ _facing(forward, crown)
        for forward in (length, -length)
        for pitch in (0, 12, 30)
    ]


def _pose(turn: Array, cap: Cap, scalp: Scalp) -> Array:
    centre, radius = fit_sphere(cap.points)
    head_centre, head_radius = fit_sphere(standard_montage(TEN_FIVE).on(scalp))
    pose = np.eye(4)
    pose[:3, :3] = head_radius / radius * head_frame(scalp.fiducials)[:3, :3].T @ turn
    pose[:3, 3] = head_centre - pose[:3, :3] @ centre
    return pose


def _shape_misfit(cap: Cap, turn: Array, scalp: Scalp) -> float:
    fit = settle(cap.points, _pose(turn, cap, scalp), scalp.surface, None, rigid=False)
    # The worst quarter may be on the neck or face. Below half a millimetre, all fits are as good.
    return float(np.sort(fit.distances)[: 3 * len(cap.points) // 4].mean() + 0.0005)


def _lopsidedness(directions: Array) -> float:
    """A sphere fits any way round, but a layout is symmetric and reaches lower at the back."""
    asymmetry = KDTree(directions).query(directions * [-1, 1, 1])[0].mean()
    sideways, forward, _ = unit_vectors(directions.mean(axis=0))
    return float(np.exp(1.5 * (asymmetry + abs(sideways) + forward)))
