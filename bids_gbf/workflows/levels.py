"""Running either analysis level."""

from bids_gbf.problems import MissingInputError, UsageError
from bids_gbf.workflows.console import start_logging
from bids_gbf.workflows.options import Options


def run_level(options: Options) -> int:
    """Returns the exit code."""
    start_logging(options.verbose)
    _check_folders(options)
    if options.analysis_level == "group":
        from bids_gbf.workflows.group import run_group_level

        return run_group_level(options)
    from bids_gbf.workflows.participant import run_participant_level

    return run_participant_level(options)


def _check_folders(options: Options) -> None:
    raw, out = options.bids_dir.resolve(), options.output_dir.resolve()
    if not raw.is_dir():
        raise MissingInputError(
            f"{options.bids_dir} is not a folder. Give the BIDS data set's top folder first; in a "
            "container, check that it is mounted."
        )
    if out.is_relative_to(raw) and not out.is_relative_to(raw / "derivatives"):
        raise UsageError(
            f"The output folder {options.output_dir} is among the raw data, which are never "
            f"written to. Choose another, such as {options.bids_dir / 'derivatives' / 'bids_gbf'}."
        )
