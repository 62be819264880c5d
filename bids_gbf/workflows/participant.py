"""The participant level: every unit of every participant, then their reports."""

import logging
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

from bids_gbf.dataset.index import find_units
from bids_gbf.dataset.model import Unit
from bids_gbf.dataset.validation import ValidatorUnavailable, validate
from bids_gbf.derivatives.atomic import write_text
from bids_gbf.derivatives.description import describe_derivatives
from bids_gbf.derivatives.results import find_results
from bids_gbf.derivatives.store import record_failure
from bids_gbf.head.atlas import atlas_name
from bids_gbf.problems import (
    CannotWriteError,
    GbfError,
    MissingInputError,
    NothingSelectedError,
    UnusableDataError,
    UsageError,
    explained,
)
from bids_gbf.workflows.console import progress_bars, start_logging
from bids_gbf.workflows.executors import run_jobs, share_out
from bids_gbf.workflows.options import Options
from bids_gbf.workflows.unit import name_of, process_unit

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """How one unit ended."""

    unit: str
    exit_code: int = 0


def run_participant_level(options: Options) -> int:
    if options.reports_only:
        return _redraw_reports(options)
    _check_named_inputs(options)
    units = find_units(
        options.bids_dir,
        participants=options.participant_label,
        sessions=options.session_label,
        tasks=options.task_id,
        filter_file=options.bids_filter_file,
    )
    describe_derivatives(options.output_dir, options.bids_dir)
    if not options.skip_bids_validation:
        _log_validation(options)
    ordered = sorted(units, key=lambda unit: unit.subject)
    people = [list(own) for _, own in groupby(ordered, key=lambda unit: unit.subject)]
    resources = share_out(options, len(people))
    logger.info("Analysing %d recording(s) of %d participant(s)", len(units), len(people))
    outcomes: list[Outcome] = []
    with progress_bars() as bars:
        bar = bars.add_task("Participants", total=len(people))
        # Another process cannot reach these bars, and logs its steps instead.
        show = (
            (lambda text: bars.update(bar, description=text)) if resources.n_workers == 1 else None
        )
        for finished in run_jobs(partial(_run_participant, options, show), people, resources):
            outcomes += finished
            bars.advance(bar)
    return _summarise(outcomes, options.output_dir)


def _check_named_inputs(options: Options) -> None:
    """What would fail for every participant fails before any work is done."""
    for flag in ("fs_subjects_dir", "lesion_mask"):
        if (path := getattr(options, flag)) is not None and not path.exists():
            raise MissingInputError(f"{path} does not exist. Check --{flag.replace('_', '-')}.")
    for name, uses in Counter(atlas_name(spec).lower() for spec in options.atlas).items():
        if uses > 1:
            raise UsageError(
                f"Two of --atlas would both be called {name} in the outputs. Give each atlas once "
                "(one hemisphere's file names the pair), or rename its files."
            )


def _log_validation(options: Options) -> None:
    try:
        findings = validate(options.bids_dir)
    except ValidatorUnavailable as error:
        logger.warning("The BIDS validator did not run: %s", error)
        return
    if findings:
        log = options.output_dir / "logs" / "bids-validator.txt"
        write_text(log, "\n".join(findings) + "\n")
        logger.warning("The BIDS validator found %d error(s), listed in %s.", len(findings), log)


def _run_participant(
    options: Options, show: Callable[[str], None] | None, units: list[Unit]
) -> list[Outcome]:
    start_logging(options.verbose)
    outcomes = [_run_unit(unit, options, show) for unit in units]
    if show:
        show(f"sub-{units[0].subject}: report")
    _write_report(options, units[0].subject)
    return outcomes


def _run_unit(unit: Unit, options: Options, show: Callable[[str], None] | None) -> Outcome:
    name = name_of(unit)

    def step(text: str) -> None:
        logger.debug("%s: %s", name.prefix, text)
        if show:
            show(f"{name.prefix}: {text}")

    try:
        notes = process_unit(unit, options, step)
    except Exception as error:
        logger.debug("%s", traceback.format_exc())
        logger.error("%s: %s", name.prefix, explained(error))
        try:
            record_failure(options.output_dir, name, explained(error))
        except CannotWriteError as second:
            logger.error("%s", second)
        return Outcome(name.prefix, error.exit_code if isinstance(error, GbfError) else 1)
    for note in notes:
        level = logging.WARNING if note.level == "warning" else logging.DEBUG
        logger.log(level, "%s: %s", name.prefix, note.text)
    logger.info("%s: done", name.prefix)
    return Outcome(name.prefix)


def _write_report(options: Options, subject: str) -> bool:
    try:
        from bids_gbf.reports.participant import write_participant_report

        write_participant_report(options.output_dir, subject)
    except Exception as error:
        logger.debug("%s", traceback.format_exc())
        logger.error("sub-%s has no report; its results stand. %s", subject, explained(error))
        return False
    return True


def _redraw_reports(options: Options) -> int:
    finished, failed = find_results(options.output_dir)
    present = sorted(
        {each.name.subject for each in finished} | {each.name.subject for each in failed}
    )
    wanted = [label.removeprefix("sub-") for label in options.participant_label] or present
    if not wanted or not set(wanted) <= set(present):
        raise NothingSelectedError(
            f"{options.output_dir} holds results for {', '.join(present) or 'nobody'}. Run the "
            "participant level without --reports-only first."
        )
    written = [_write_report(options, subject) for subject in wanted]
    return 0 if all(written) else 1


def _summarise(outcomes: list[Outcome], out: Path) -> int:
    failed = [outcome for outcome in outcomes if outcome.exit_code]
    if not failed:
        logger.info("Finished. The reports are sub-*.html in %s", out)
        return 0
    names = ", ".join(sorted(outcome.unit for outcome in failed))
    logger.error("%d of %d recording(s) failed: %s", len(failed), len(outcomes), names)
    codes = {outcome.exit_code for outcome in failed}
    if len(failed) < len(outcomes):
        return 1
    return codes.pop() if len(codes) == 1 else UnusableDataError.exit_code
