"""The noise model of continuous data, which must not come from the data themselves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bids_gbf.arrays import Array
from bids_gbf.inverse.whitening import occupied_directions, shrunk, whitener

# MNE's ad hoc noise levels, in V, T and T/m. Only their ratios affect an estimate in A·m.
NOMINAL_NOISE = {"eeg": 0.2e-6, "mag": 20e-15, "grad": 5e-13}


@dataclass(frozen=True, eq=False)
class SensorSpace:
    """The coordinates in which a recording is analysed and stored."""

    whitener: Array  # rank × channels, for cleaned data
    modalities: Array  # "eeg" or "meg" for each of its rows
    n_empty: int  # directions that the cleaning left but the data do not occupy


def sensor_space(
    kinds: Array,
    operator: Array,
    lead_field: Array,
    data_covariance: Array,
    empty_room: tuple[Array, int] | None = None,
) -> SensorSpace:
    """Whiten for equal, independent sensor noise, or for the empty room's covariance.

    `kinds` are the channel types, `operator` is what cleaning did to them, and `lead_field` has
    been through it. `empty_room` is a covariance over the MEG channels and its sample count.
    """
    blocks, modalities, columns, n_empty = [], [], [], 0
    for modality, chosen in (("meg", kinds != "eeg"), ("eeg", kinds == "eeg")):
        if not chosen.any():
            continue
        square = np.ix_(chosen, chosen)
        block = _nominal_whitener(kinds[chosen], operator[square])
        occupied = occupied_directions(block @ data_covariance[square] @ block.T)
        n_empty += len(block) - len(occupied)
        block = occupied @ block
        if modality == "meg" and empty_room is not None:
            ones = np.ones(len(block))
            noise = shrunk(block @ empty_room[0] @ block.T, empty_room[1], ones)
            block = whitener(noise, ones) @ block
        blocks.append(block)
        modalities += [modality] * len(block)
        columns.append(np.flatnonzero(chosen))
    if len(blocks) == 2:
        # The nominal EEG noise is arbitrary, so give a dimension of each modality an equal say.
        meg, eeg = (np.mean((b @ lead_field[c]) ** 2) for b, c in zip(blocks, columns, strict=True))
        blocks[1] = blocks[1] * np.sqrt(meg / eeg)
    matrix = block_diag(*blocks)[:, np.argsort(np.concatenate(columns))]
    return SensorSpace(matrix, np.array(modalities), n_empty)


def _nominal_whitener(kinds: Array, operator: Array) -> Array:
    scales = np.array([NOMINAL_NOISE[kind] for kind in kinds])
    return whitener((operator * scales**2) @ operator.T, scales)
