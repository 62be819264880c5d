"""From runs to whitened signals and their lead field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import mne
import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.cleaning.model import Cleaned
from bids_gbf.dataset.model import Run
from bids_gbf.head.coregistration import Coregistration, coregister
from bids_gbf.head.dipoles import Dipoles
from bids_gbf.head.meg import meg_lead_field
from bids_gbf.head.model import Head
from bids_gbf.inverse.noise import NOMINAL_NOISE, SensorSpace, sensor_space
from bids_gbf.measures.signals import Signal, centred_covariance, good_stretches
from bids_gbf.problems import Note, UnusableDataError

_SAMPLES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class SensorGroup:
    """Runs with the same sensors in the same places, which share their cleaning and kernels."""

    runs: tuple[Run, ...]
    cleaned: Cleaned  # without its signals
    info: mne.Info  # of the good channels
    coregistration: Coregistration | None  # MEG only
    space: SensorSpace
    has_empty_room: bool
    gain: Array  # whitened: rank × all vertices
    signals: tuple[Signal, ...]
    notes: tuple[Note, ...]
    lead_field: Callable[[Head, Dipoles], Array]  # of the cleaned channels

    def gain_of(self, head: Head, dipoles: Dipoles) -> Array:
        """As `gain`, for other sources."""
        return self.space.whitener @ self.lead_field(head, dipoles)


def grouped_runs(runs: Sequence[Run]) -> list[tuple[Run, ...]]:
    groups: list[list[Run]] = []
    for run in runs:
        if group := next((group for group in groups if _same_sensors(group[0], run)), None):
            group.append(run)
        else:
            groups.append([run])
    return [tuple(group) for group in groups]


def whiten_group(index: int, runs: tuple[Run, ...], cleaned: Cleaned, head: Head) -> SensorGroup:
    full_info = cleaned.raws[0].info
    picks = [i for i, kind in enumerate(full_info.get_channel_types()) if kind in NOMINAL_NOISE]
    kinds = np.array(full_info.get_channel_types(picks))
    coregistration = coregister(runs[0].raw.info, head.scalp) if (kinds != "eeg").any() else None
    field_of = partial(_lead_field, full_info, picks, runs[0], cleaned.operator, coregistration)
    lead_field = field_of(head, None)
    pieces = [raw._data[:, span] for raw in cleaned.raws for span in good_stretches(raw)]
    if not pieces:
        raise UnusableDataError(
            f"{runs[0].files.name} is marked bad from start to end. Check its BAD_ events, or use "
            "--cleaning filter to keep the segments that cleaning rejects."
        )
    covariance = centred_covariance(pieces)[0][np.ix_(picks, picks)]
    space = sensor_space(kinds, cleaned.operator, lead_field, covariance, _empty_room(cleaned))
    signals = tuple(
        Signal(
            _whitened(raw, picks, space), raw.info["sfreq"], good_stretches(raw), r.events, index
        )
        for r, raw in zip(runs, cleaned.raws, strict=True)
    )
    notes = cleaned.notes + (coregistration.notes if coregistration else ())
    if space.n_empty:
        text = (
            f"The data have {space.n_empty} fewer dimensions than their channels, as after "
            "interpolation or ICA. The lead field was confined to the same dimensions."
        )
        notes += (Note(text),)
    return SensorGroup(
        runs,
        replace(cleaned, raws=(), empty_room=None),
        mne.pick_info(full_info, picks, verbose="error"),
        coregistration,
        space,
        cleaned.empty_room is not None,
        space.whitener @ lead_field,
        signals,
        notes,
        field_of,
    )


def _same_sensors(first: Run, second: Run) -> bool:
    a, b = first.raw.info, second.raw.info
    if (a.ch_names, a.get_channel_types(), a["sfreq"]) != (
        b.ch_names,
        b.get_channel_types(),
        b["sfreq"],
    ):
        return False
    return all(
        x.shape == y.shape and np.allclose(x, y, rtol=0, atol=1e-4, equal_nan=True)
        for x, y in zip(_geometry(first), _geometry(second), strict=True)
    )


def _geometry(run: Run) -> list[Array]:
    info = run.raw.info
    return [
        run.electrodes.positions if run.electrodes else np.empty(0),
        info["dev_head_t"]["trans"] if info["dev_head_t"] else np.empty(0),
        np.array([channel["loc"] for channel in info["chs"]]),
        np.array([value for proj in info["projs"] for value in proj["data"]["data"].ravel()]),
    ]


def _lead_field(
    info: mne.Info,
    picks: list[int],
    run: Run,
    operator: Array,
    coregistration: Coregistration | None,
    head: Head,
    dipoles: Dipoles | None,
) -> Array:
    is_eeg = np.array(info.get_channel_types(picks)) == "eeg"
    lead_field = np.empty((len(picks), len((dipoles or head.cortex).positions)))
    if is_eeg.any():
        assert run.electrodes is not None
        placed = dict(zip(run.electrodes.names, run.electrodes.positions, strict=True))
        names = np.array(info.ch_names)[picks][is_eeg]
        lead_field[is_eeg] = head.eeg_lead_field(
            np.array([placed[name] for name in names]), dipoles
        )
    if coregistration is not None:
        lead_field[~is_eeg] = meg_lead_field(head, info, coregistration, dipoles)
    if dipoles is None:
        lead_field[:, ~head.cortex.is_source] = 0
    return operator @ lead_field


def _empty_room(cleaned: Cleaned) -> tuple[Array, int] | None:
    if (raw := cleaned.empty_room) is None or not (stretches := good_stretches(raw)):
        return None
    data = raw.get_data(mne.pick_types(raw.info, meg=True, ref_meg=False, exclude=()))
    return centred_covariance([data[:, span] for span in stretches])


def _whitened(raw: mne.io.BaseRaw, picks: list[int], space: SensorSpace) -> Array:
    data = np.empty((len(space.whitener), raw.n_times), dtype=np.float32)
    for start in range(0, raw.n_times, _SAMPLES_AT_ONCE):
        stop = start + _SAMPLES_AT_ONCE
        data[:, start:stop] = space.whitener @ raw.get_data(picks, start, stop)
        np.nan_to_num(data[:, start:stop], copy=False, nan=0, posinf=0, neginf=0)
    return data
