"""Running either analysis level."""

from bids_gbf.execution.console import start_logging
from bids_gbf.execution.environment import lasting_imports, settle_environment
from bids_gbf.execution.resources import share_out
from bids_gbf.execution.threads import limited_threads
from bids_gbf.problems import MissingInputError, UsageError
from bids_gbf.workflows.options import Options


def run_level(options: Options) -> int:
    """Returns the exit code."""
    start_logging(options.verbose)
    _check_folders(options)
    settle_environment(options.work_folder)
    with limited_threads(share_out(options, n_jobs=1).n_threads):
        return _run(options)


def _run(options: Options) -> int:
    if options.analysis_level == "group":
        from bids_gbf.workflows.group import run_group_level

        return run_group_level(options)
    with lasting_imports():
        from bids_gbf.workflows.participant.level import run_participant_level

    return run_participant_level(options)


def _check_folders(options: Options) -> None:
    raw = options.bids_dir.resolve()
    if not raw.is_dir():
        raise MissingInputError(
            f"{options.bids_dir} is not a folder. Give the BIDS data set's top folder first; in a "
            "container, check that it is mounted."
        )
    for kind, folder in (("output", options.output_dir), ("work", options.work_folder)):
        place = folder.resolve()
        if place.is_relative_to(raw) and not place.is_relative_to(raw / "derivatives"):
            raise UsageError(
                f"The {kind} folder {folder} is among the raw data, which are never written to. "
                f"Choose another, such as {options.bids_dir / 'derivatives' / 'bids_gbf'}."
            )
