"""One pass over the samples, for what headers do not say: gaps, dead channels, a wrong unit."""

from dataclasses import dataclass

import mne
import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.head.channel_names import listing
from bids_gbf.problems import Note, UnusableDataError, warning

_BLOCK_VALUES = 2_000_000
_MOSTLY_MISSING = 0.1  # of the time that the other channels cover
_PLAUSIBLE_EEG = (2e-7, 1e-3)  # volts: the typical channel's deviation within a second


@dataclass(frozen=True, eq=False)
class _Survey:
    has_gaps: bool
    is_flat: Array
    deviations: Array


def mend_samples(raw: mne.io.BaseRaw, notes: list[Note]) -> None:
    """Mend in place. The samples are loaded only if some of them have to change."""
    survey = _survey(raw)
    if survey.has_gaps:
        _bridge_gaps(raw.load_data(verbose="error"), notes)
        survey = _survey(raw)
    names, kinds = np.array(raw.ch_names, dtype=object), np.array(raw.get_channel_types())
    is_sensor = np.isin(kinds, ("eeg", "mag", "grad"))
    if survey.is_flat[is_sensor].all():
        raise UnusableDataError(
            "Every channel is flat or not a number. Export the recording again."
        )
    flat = [
        name
        for name in names[survey.is_flat & (kinds != "ref_meg")]
        if name not in raw.info["bads"]
    ]
    if flat:
        raw.info["bads"] += flat
        notes.append(Note(f"Flat throughout, and marked bad: {listing(flat)}."))
    live_eeg = (kinds == "eeg") & ~survey.is_flat
    if live_eeg.any():
        _check_unit(raw, float(np.median(survey.deviations[live_eeg])), notes)


def _survey(raw: mne.io.BaseRaw) -> _Survey:
    second = max(2, min(round(raw.info["sfreq"]), raw.n_times))
    step = second * max(1, _BLOCK_VALUES // (second * len(raw.ch_names)))
    lowest, highest = np.full(len(raw.ch_names), np.inf), np.full(len(raw.ch_names), -np.inf)
    deviations = []
    for start in range(0, raw.n_times, step):
        block = raw.get_data(start=start, stop=start + step, verbose="error")
        if not np.isfinite(block).all():
            return _Survey(True, lowest, lowest)
        lowest, highest = (
            np.minimum(lowest, block.min(axis=1)),
            np.maximum(highest, block.max(axis=1)),
        )
        whole = block[:, : block.shape[1] // second * second]
        deviations.append(whole.reshape(len(block), -1, second).std(axis=2))
    # The upper quartile, since a recording may be padded with zeros.
    return _Survey(False, highest == lowest, np.quantile(np.hstack(deviations), 0.75, axis=1))


def _bridge_gaps(raw: mne.io.BaseRaw, notes: list[Note]) -> None:
    """No NaN may remain: a filter or an average reference would spread it everywhere."""
    missing = np.array([~np.isfinite(raw.get_data([row])[0]) for row in range(len(raw.ch_names))])
    shares = missing.mean(axis=1)
    is_lost = (shares > np.median(shares) + _MOSTLY_MISSING) | (shares == 1)
    if is_lost.any():
        lost = [raw.ch_names[row] for row in np.flatnonzero(is_lost)]
        raw.apply_function(lambda signal: np.zeros(len(signal)), picks=lost, verbose="error")
        notes.append(warning(f"Much or all of {listing(lost)} is not a number, and was not used."))
    patchy = np.flatnonzero(~is_lost & (shares > 0))
    if len(patchy):
        raw.apply_function(_interpolated, picks=patchy, verbose="error")
        edges = np.diff(missing[patchy].any(axis=0), prepend=False, append=False)
        starts, stops = np.flatnonzero(edges).reshape(-1, 2).T / raw.info["sfreq"]
        raw.annotations.append(starts + raw.first_time, stops - starts, "BAD_missing")
        lost_time = (stops - starts).sum()
        notes.append(warning(f"{lost_time:.3g} s hold values that are not numbers; marked bad."))


def _interpolated(signal: Array) -> Array:
    known = np.flatnonzero(np.isfinite(signal))
    return np.interp(np.arange(len(signal)), known, signal[known])


def _check_unit(raw: mne.io.BaseRaw, volts: float, notes: list[Note]) -> None:
    low, high = _PLAUSIBLE_EEG
    if low <= volts <= high:
        return
    finding = f"As the file has it, the EEG is typically {1e6 * volts:.3g} µV, which no scalp gives"
    for factor in (1e-6, 1e6):
        if 10 * low <= volts * factor <= high / 3:
            electrodes = mne.pick_types(raw.info, eeg=True, eog=True, ecg=True, exclude=())
            raw.load_data(verbose="error")
            raw.apply_function(lambda signal, by=factor: signal * by, electrodes, verbose="error")
            notes.append(
                warning(f"{finding}. Taking µV and V as confused, it was multiplied by {factor:g}.")
            )
            return
    notes.append(
        warning(
            f"{finding}. Its unit is probably wrong: maps keep their shape, but not their scale."
        )
    )
