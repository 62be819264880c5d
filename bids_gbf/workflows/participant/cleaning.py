"""Cleaning a session's runs, once for the same inputs."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne

from bids_gbf.cleaning import pipeline
from bids_gbf.cleaning.model import Cleaned, Event
from bids_gbf.cleaning.storage import read_cleaned, round_as_stored, write_cleaned
from bids_gbf.dataset.model import Run, TaskData
from bids_gbf.dataset.recording.reading import run_files
from bids_gbf.derivatives.atomic import atomically, discard_partials, writing_to
from bids_gbf.execution.fingerprints import code_digest, fingerprint
from bids_gbf.locks import locked
from bids_gbf.workflows.options import Options
from bids_gbf.workflows.participant.review import Edit, review_of

logger = logging.getLogger(__name__)


def clean_runs(
    runs: tuple[Run, ...],
    tasks: list[str],
    task_data: TaskData,
    options: Options,
    edits: Sequence[Edit] = (),
) -> Cleaned:
    settings: dict[str, Any] = {
        "level": options.cleaning,
        "band_limits": options.band_limits,
        "edges": (options.highpass, options.lowpass),
        "seed": options.random_seed,
        "names": [run.files.name for run in runs],
        "tasks": tasks,
        "spared": {run.files.name: [Event(*each) for each in run.spared] for run in runs},
        "are_averages": runs[0].is_average,
    }
    # Events reach cleaning only as bad spans, as pulses, and as what is spared.
    files = [path for run in runs for path in run_files(run.files) if path != run.files.events]
    pulses = [options.pulse, [run.pulses for run in runs]]
    mended = [_mended(run.raw) for run in runs]
    key = fingerprint(files, [code_digest("cleaning", "dataset"), settings, mended, pulses])
    work = partial(
        pipeline.clean,
        [run.raw for run in runs],
        empty_room=task_data.empty_room,
        calibration=task_data.calibration,
        cross_talk=task_data.cross_talk,
        **settings,
    )
    # One file for these runs, so that trying many settings does not fill the disk.
    stem = options.work_folder / "cleaned" / runs[0].files.name

    def once(ending: str, key: str, work: Callable[[], Cleaned]) -> Cleaned:
        is_kept = options.work_dir or not options.is_minimal
        return _once(Path(f"{stem}{ending}"), key, work) if is_kept else _unstored(key, work)

    given = {run.files.name: run.head_positions for run in runs if run.head_positions is not None}
    cleaned = once(".npz", key, partial(work, head_positions=given))
    if review := review_of(cleaned, runs, edits):
        key = fingerprint([], [key, review.changes, [vars(each) for each in review.segments]])
        del cleaned  # its signals, which would be a second copy
        work = partial(work, head_positions=review.automatic.head_positions, review=review)
        cleaned = once(".reviewed.npz", key, work)
    if count := sum(len(set(run.pulses)) for run in runs):
        step = (
            f"The stimulation artefact from {1000 * options.pulse[0]:g} to "
            f"{1000 * options.pulse[1]:g} ms around {count} events was replaced by a straight line."
        )
        cleaned.record["Steps"].insert(0, step)
    return cleaned


def _unstored(key: str, work: Callable[[], Cleaned]) -> Cleaned:
    round_as_stored(cleaned := work())  # so that the level changes no result
    return replace(cleaned, key=key)


def _once(path: Path, key: str, work: Callable[[], Cleaned]) -> Cleaned:
    with ExitStack() as stack:
        with writing_to(path):
            stack.enter_context(locked(path.with_suffix(".lock"), path.stem))
        if cleaned := read_cleaned(path, key):
            logger.debug("Using the cleaned data in %s", path)
            return replace(cleaned, key=key)
        cleaned = _unstored(key, work)
        discard_partials(path)
        with atomically(path) as unfinished:
            write_cleaned(unfinished, cleaned, key)
        return cleaned


def _mended(raw: mne.io.BaseRaw) -> list[Any]:
    """What reading made of the files, given the options and the head's shape."""
    marks = raw.annotations
    places = [channel["loc"].round(7) for channel in raw.info["chs"]]
    return [raw.ch_names, raw.info["bads"], places, marks.onset, marks.duration, marks.description]
