"""Doing a task's work, or a report's, only if it has not been done on the same inputs."""

from collections.abc import Callable
from pathlib import Path

from bids_gbf.dataset.model import Task
from bids_gbf.derivatives.atomic import discard_partials
from bids_gbf.derivatives.names import TaskName
from bids_gbf.derivatives.results import find_results
from bids_gbf.derivatives.state import Claim, claimed
from bids_gbf.derivatives.store import clear_failure, earlier_manifest, record_failure
from bids_gbf.execution.fingerprints import code_digest, fingerprint
from bids_gbf.head.atlases.atlas import atlas_name, load_atlas
from bids_gbf.problems import Note
from bids_gbf.workflows.options import Options
from bids_gbf.workflows.participant.anatomy import HeadChoice, build_head, choose_head
from bids_gbf.workflows.participant.keys import (
    analysis_key,
    atlas_fingerprint,
    name_of,
    task_fingerprint,
)

_UNFINISHED = (
    "The analysis was begun but has not finished: it is still running, or was stopped. Run the "
    "participant level again."
)
# The values of each option that chooses results. A run makes every combination of them.
_Request = dict[str, list[str]]


def bring_up_to_date(
    task: Task,
    session: tuple[Task, ...],
    options: Options,
    claim: Claim,
    analyse: Callable[[], object],
) -> tuple[bool, list[Note]]:
    """Return whether `analyse` had to be called, and the notes on the results."""
    name = name_of(task)
    folder = options.output_dir / name.folder
    discard_partials(folder / name.manifest, folder / name.failure_log)
    choice = choose_head(task, options)
    key, request = task_fingerprint(task, session, choice, options), _request(task, choice, options)
    stamp = claim.read()
    is_valid = stamp.get("Results") == _state(folder, name, key)
    done: list[_Request] = stamp["Requests"] if is_valid else []
    is_needed = not any(_covers(earlier, request) for earlier in done)
    if is_needed:
        # From here on a kill leaves no outdated result for the group level to find.
        record_failure(options.output_dir, name, _UNFINISHED)
        analyse()
        kept = [earlier for earlier in done if not _redefines(request, earlier)]
        claim.stamp({"Results": _state(folder, name, key), "Requests": [*kept, request]})
    clear_failure(folder, name)
    notes = earlier_manifest(folder, name)["Notes"]
    return is_needed, [Note(note["Code"], note["Text"], note["Level"]) for note in notes]


def refresh_report(out: Path, subject: str, *, force: bool = False) -> None:
    page = out / f"sub-{subject}.html"
    with claimed(out, page.name) as claim:
        discard_partials(page)
        finished, failed = find_results(out, subject)
        shown = [code_digest(), [task.manifest for task in finished], [*map(str, failed)]]
        if not force and claim.read().get("Report") == fingerprint([page], shown):
            return
        from bids_gbf.workflows.participant.report import write_participant_report

        try:
            is_minimal = bool(finished) and all(task.is_minimal for task in finished)
            write_participant_report(out, subject, is_short=is_minimal and not force)
        except BaseException:
            page.unlink(missing_ok=True)  # it shows earlier results
            raise
        claim.stamp({"Report": fingerprint([page], shown)})


def _state(folder: Path, name: TaskName, key: str) -> str:
    """Return a key that changes with the inputs and settings, and if a result is damaged."""
    manifest = earlier_manifest(folder, name)
    paths = [folder / file for file in manifest.get("Files", ())]
    return fingerprint([], [key, manifest, [p.is_file() and p.stat().st_size for p in paths]])


def _request(task: Task, choice: HeadChoice, options: Options) -> _Request:
    return {
        "level": ["minimal", options.level],  # full holds all that minimal does
        "methods": list(options.methods),
        "connectivity": list(options.connectivity_measures),
        "atlas": [f"{atlas_name(s)}={_atlas_key(s, choice, options)}" for s in options.atlas],
        "analyses": [f"{a.name}={analysis_key(a, task, options)}" for a in options.chosen],
    }


def _atlas_key(spec: str, choice: HeadChoice, options: Options) -> str:
    if spec.upper() == "DK":  # from our own files or the anatomy's, which the task's key covers
        return "built in"
    atlas = load_atlas(spec, build_head(choice).cortex, subjects_dir=options.fs_subjects_dir)
    return atlas_fingerprint(atlas)


def _covers(earlier: _Request, request: _Request) -> bool:
    return all(set(values) <= set(earlier[option]) for option, values in request.items())


def _redefines(request: _Request, earlier: _Request) -> bool:
    """Return whether an atlas or an analysis of the same name now means something else."""
    for option in ("atlas", "analyses"):
        now, before = (dict(entry.split("=") for entry in r[option]) for r in (request, earlier))
        if any(before.get(name, key) != key for name, key in now.items()):
            return True
    return False
