"""Cleaning a group of runs."""

from bids_gbf.cleaning.model import Cleaned
from bids_gbf.cleaning.pipeline import clean
from bids_gbf.dataset.model import Recording, Run
from bids_gbf.workflows.options import Options


def clean_runs(runs: tuple[Run, ...], recording: Recording, options: Options) -> Cleaned:
    return clean(
        [run.raw for run in runs],
        level=options.cleaning,
        band_limits=(min(b.low for b in options.bands), max(b.high for b in options.bands)),
        seed=options.random_seed,
        names=[run.files.name for run in runs],
        empty_room=recording.empty_room,
        calibration=recording.calibration,
        cross_talk=recording.cross_talk,
    )
