"""Open a recording in any of the formats that BIDS allows, without loading its samples."""

import re
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np

from bids_gbf.dataset.index import extension
from bids_gbf.dataset.inheritance import entities
from bids_gbf.dataset.kit import read_kit
from bids_gbf.dataset.model import RunFiles
from bids_gbf.dataset.text import read_text, require_file
from bids_gbf.problems import GbfError, Note, UnusableDataError, warning

_COMPANIONS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}


def open_signals(files: RunFiles, notes: list[Note]) -> mne.io.BaseRaw:
    kind = extension(files.signals)
    if kind not in _READERS:
        raise UnusableDataError(
            f"{files.name} is in a format that is not read. Convert it to FIF or BrainVision."
        )
    for path in signal_files(files.signals):
        require_file(path)
    if entities(files.signals).get("split", "1") != "1":
        raise UnusableDataError(f"{files.name} continues a recording whose first part is missing.")
    if files.signals.is_file() and files.signals.stat().st_size == 0:
        raise UnusableDataError(f"{files.name} is empty. Fetch or copy the recording again.")
    try:
        return _READERS[kind](files, notes)
    except (GbfError, MemoryError):
        raise
    except Exception as error:  # MNE's readers meet a damaged file with any exception at all
        raise damaged(files, error) from error


def damaged(files: RunFiles, error: Exception) -> UnusableDataError:
    return UnusableDataError(
        f"{files.name} cannot be read, and may be damaged or cut short ({error or repr(error)}). "
        "Fetch or copy the recording again."
    )


def signal_files(path: Path) -> list[Path]:
    """The files that hold a recording: its main file and companions, or its folder's contents."""
    if path.is_dir():
        return sorted(part for part in path.rglob("*") if not part.is_dir())
    parts = [path.with_suffix(other) for other in _COMPANIONS.get(extension(path), ())]
    if extension(path) == ".vhdr" and path.is_file():
        named = re.findall(r"^(?:Data|Marker)File=(.+)$", read_text(path), flags=re.MULTILINE)
        parts += [path.parent / name.strip() for name in named]
    parts += sorted(path.parent.glob(f"{path.stem}-[0-9]*.fif"))  # Neuromag's own split names
    if "split" in entities(path):
        parts += sorted(path.parent.glob(re.sub(r"_split-\d+", "_split-*", path.name)))
    return list(dict.fromkeys([path, *(p for p in parts if p.exists() or p.is_symlink())]))


def _read_edf(files: RunFiles, notes: list[Note]) -> mne.io.BaseRaw:
    read = mne.io.read_raw_bdf if extension(files.signals) == ".bdf" else mne.io.read_raw_edf
    # Latin-1 decodes any annotation, and only the ASCII "BAD_" ones are used.
    raw = read(files.signals, encoding="latin1", verbose="error")
    with files.signals.open("rb") as file:
        header = file.read(256).decode("latin-1").replace("\x00", " ")
    promised = int(header[236:244]) * float(header[244:252])
    if raw.duration < promised - 1 / raw.info["sfreq"]:
        notes.append(
            warning(f"The file is cut short: it holds {raw.duration:g} s of its {promised:g} s.")
        )
    if header[195:197] == "+D":
        notes.append(warning("The file may have gaps (it is EDF+D), but was read as continuous."))
    return raw


def _read_brainvision(files: RunFiles, notes: list[Note]) -> mne.io.BaseRaw:
    # Renaming the three files for BIDS often leaves the old names in the header.
    siblings = {"data_fname": ".eeg", "marker_fname": ".vmrk"}
    paths = {key: files.signals.with_suffix(ending) for key, ending in siblings.items()}
    overrides = {key: path for key, path in paths.items() if path.exists()}
    return mne.io.read_raw_brainvision(files.signals, overrides=overrides, verbose="error")


def _read_eeglab(files: RunFiles, notes: list[Note]) -> mne.io.BaseRaw:
    try:
        return mne.io.read_raw_eeglab(files.signals, verbose="error")
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    epochs = mne.read_epochs_eeglab(files.signals, verbose="error")
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info, verbose="error")
    joins = np.arange(1, len(epochs)) * len(epochs.times) / raw.info["sfreq"]
    notes.append(Note(f"The file's {len(epochs)} epochs were laid end to end, with boundaries."))
    return raw.set_annotations(mne.Annotations(joins, 0, "boundary"))


def _read_fif(files: RunFiles, notes: list[Note]) -> mne.io.BaseRaw:
    return mne.io.read_raw_fif(files.signals, allow_maxshield="yes", verbose="error")


def _read_ctf(files: RunFiles, notes: list[Note]) -> mne.io.BaseRaw:
    return mne.io.read_raw_ctf(files.signals, verbose="error")


_READERS: dict[str, Callable[[RunFiles, list[Note]], mne.io.BaseRaw]] = {
    ".edf": _read_edf,
    ".bdf": _read_edf,
    ".vhdr": _read_brainvision,
    ".set": _read_eeglab,
    ".fif": _read_fif,
    ".fif.gz": _read_fif,
    ".ds": _read_ctf,
    ".con": read_kit,
    ".sqd": read_kit,
}
