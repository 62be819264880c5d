"""KIT/Yokogawa recordings, whose head position is kept in files beside them."""

import mne

from bids_gbf.dataset.model import RunFiles
from bids_gbf.problems import Note


def read_kit(files: RunFiles, notes: list[Note]) -> mne.io.BaseRaw:
    return mne.io.read_raw_kit(files.signals, verbose="error")


def kit_files(files: RunFiles) -> list:
    return []
