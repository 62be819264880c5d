"""Kernels as sums over the lead field and the template's eigenmodes, which no file need hold."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.head.geometry.cortex import Cortex, template_cortex
from bids_gbf.inverse.terms import Term, Terms
from bids_gbf.problems import UnusableDataError

_PROBE_STEP = 640  # so 17 vertices a hemisphere tell each mode's sign, and that it is the same
_KERNELS_KEPT = 4
_kept: dict[tuple, tuple[Array, Sequence[Array]]] = {}


def whole(kernel: Array) -> Terms:
    """Return the one term of a kernel that has no smaller form."""
    return (Term("maps", np.eye(kernel.shape[1]), basis=kernel),)


def storable(terms: Terms, cortex: Cortex, is_source: Array, gains: Sequence[Array]) -> Terms:
    """Return a solver's terms over all rows, with every setup's lead field as the basis `gain`.

    There are none if they need a person's own eigenmodes, which are larger than any kernel.
    """
    has_own_modes = not cortex.is_template or cortex.is_lesion is not None
    if has_own_modes and any(term.kind == "modes" for term in terms):
        return ()
    return tuple(_over_all_rows(term, is_source, gains) for term in terms)


def _over_all_rows(term: Term, is_source: Array, gains: Sequence[Array]) -> Term:
    scales, weights, basis = np.zeros(len(is_source)), term.weights, None
    scales[is_source] = term.scales
    if term.kind == "gain":
        assert term.basis is not None
        # A sample of the sources is enough. Head positions can be so alike that, without the
        # cut, the weights would magnify the rounding of the stored lead fields.
        step = max(1, int(is_source.sum()) // (20 * sum(map(len, gains))))
        known = np.vstack([gain[:, is_source][:, ::step] for gain in gains])
        weights = np.linalg.lstsq(known.T, term.basis[::step], rcond=1e-7)[0] @ weights
    elif term.basis is not None:
        basis = np.zeros((len(is_source), term.basis.shape[1]), np.float32)
        basis[is_source] = term.basis
    size = np.abs(scales).max() or 1
    weights = (size * weights).astype(np.float32 if term.kind == "modes" else float)
    return Term(term.kind, weights, (scales / size).astype(np.float32), basis)


def kernel_of(terms: Terms, gains: Sequence[Array]) -> Array:
    """Return the kernel of storable terms, the same to the last bit before and after storing."""
    total = 0.0
    for term in terms:
        if term.kind == "modes":
            halves = zip(_modes(term), np.split(term.weights, 2), strict=True)
            part = np.vstack([modes @ weights.astype(float) for modes, weights in halves])
        else:
            basis = np.vstack(gains).T if term.basis is None else term.basis
            part = basis.astype(np.float32).astype(float) @ term.weights
        total = total + np.reshape(term.scales, (-1, 1)) * part
    return np.asarray(total, np.float32)


def rebuilt(stored: list[dict[str, Any]], gains: Sequence[Array], where: Path) -> Array:
    """Return the kernel of stored terms. The last few are kept, since conditions share them."""
    arrays = [np.asarray(each[name]) for each in stored for name in sorted(each)]
    key = where, sha256(b"".join(array.tobytes() for array in arrays)).digest(), *map(id, gains)
    if (found := _kept.get(key)) is None:
        if len(_kept) >= _KERNELS_KEPT:
            _kept.clear()
        # The lead fields stay with it, so that no others can take their identities.
        found = _kept[key] = kernel_of(tuple(as_read(each, where) for each in stored), gains), gains
    return found[0]


def as_stored(term: Term) -> dict[str, Any]:
    return vars(term) | {"probe": _probe(term) if term.kind == "modes" else None}


def as_read(fields: dict[str, Any], where: object) -> Term:
    """Return a stored term, for the eigenmodes as this machine solves them."""
    term = Term(fields["kind"], fields["weights"], fields["scales"], fields.get("basis"))
    if term.kind != "modes":
        return term
    ours, theirs = _probe(term), fields["probe"]
    signs = np.sign(np.vecdot(ours.T, theirs.T))
    if np.abs(ours * signs - theirs).max() > 1e-5 * np.abs(theirs).max():
        raise UnusableDataError(
            f"{where} was made with other eigenmodes than this installation's template has. "
            "Delete bids_gbf's cache, or run the participant level again."
        )
    return replace(term, weights=term.weights * signs[:, None])


def _modes(term: Term) -> list[Array]:
    return [each.vectors for each in template_cortex().eigenmodes(len(term.weights) // 2)]


def _probe(term: Term) -> Array:
    return np.hstack([modes[::_PROBE_STEP] for modes in _modes(term)]).astype(np.float32)
