"""The group level: check everything, test the contrasts, average, and report."""

import logging
from collections import defaultdict
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from bids_gbf.derivatives.group import GroupWriter, read_group, staged_group
from bids_gbf.derivatives.names import file_labels
from bids_gbf.derivatives.results import UnitResults, find_results
from bids_gbf.problems import GbfError, Note, note_records, warning
from bids_gbf.reports.group.report import write_group_report
from bids_gbf.stats.clusters import FORMING_P
from bids_gbf.workflows.fingerprints import fingerprint
from bids_gbf.workflows.group.checks import (
    Parcellation,
    check_comparable,
    common_atlases,
    shared_settings,
)
from bids_gbf.workflows.group.contrasts import Contrast, resolve_contrasts
from bids_gbf.workflows.group.focus import write_focus_summary
from bids_gbf.workflows.group.inference import Comparison, run_tests
from bids_gbf.workflows.group.means import Averaging, write_means
from bids_gbf.workflows.group.quality import write_agreement, write_quality
from bids_gbf.workflows.group.reference import write_reference_comparison
from bids_gbf.workflows.group.samples import by_participant, described_test
from bids_gbf.workflows.group.study import Cohort, Study, find_study, in_order, listed
from bids_gbf.workflows.options import Options

logger = logging.getLogger(__name__)


def run_group_level(options: Options) -> int:
    with threadpool_limits(options.omp_nthreads or options.nprocs):
        if not options.reports_only:
            _analyse(options)
        notes = _notes_on_age(options) if options.reports_only else []
        report = write_group_report(options.output_dir, notes)
    logger.info("Finished. The report is %s", report)
    return 0


def _analyse(options: Options) -> None:
    study = find_study(options)
    contrasts = resolve_contrasts(options.contrast, study, options.random_seed)
    cohort_notes = [check_comparable(c.units, c.title, has_events=True) for c in study.cohorts]
    atlases = common_atlases(study.units)
    notes = _notes_on_study(study, options)
    _log("", notes)
    with staged_group(study.out) as writer:
        tested = [_test_contrast(writer, contrast, study, atlases) for contrast in contrasts]
        averaged = [
            _average_cohort(writer, cohort, own_notes, study, atlases)
            for cohort, own_notes in zip(study.cohorts, cohort_notes, strict=True)
        ]
        flagged = _describe_study(writer, study, atlases)
        further = write_focus_summary(writer, study)
        further += write_reference_comparison(writer, study, atlases, options)
        _log("", further)
        notes += further
        _log_replaced_contrasts(study, contrasts)
        writer.publish(
            _overview(study, atlases)
            | {"Contrasts": tested, "Cohorts": averaged, "Notes": note_records(notes)}
            | {"Flagged": flagged}
        )


def _test_contrast(
    writer: GroupWriter, contrast: Contrast, study: Study, atlases: list[Parcellation]
) -> dict[str, Any]:
    logger.info("Testing %s, as contrast-%s", contrast.title, contrast.name)
    notes = contrast.notes + _partial_results(contrast.units)
    _log(f"{contrast.title}: ", notes + _left_out(contrast.left_out))
    noted = replace(contrast, notes=list(notes))
    for method in in_order(unit.methods for unit in contrast.units):
        untested = run_tests(Comparison(writer, noted, method, study.bands), atlases)
        _log(f"{contrast.title}: ", untested)
        notes += untested
    people = list({**contrast.a.units, **contrast.b.units})
    test = described_test(contrast, contrast.design, people, contrast.left_out)
    return {"Name": contrast.name, **test, "Notes": note_records(notes)}


def _average_cohort(
    writer: GroupWriter,
    cohort: Cohort,
    notes: list[Note],
    study: Study,
    atlases: list[Parcellation],
) -> dict[str, Any]:
    logger.info("Averaging %s over %d participant(s)", cohort.title, len(cohort.units))
    present, kind = [unit.name.subject for unit in cohort.units], cohort.units[0].name
    failures = [f for f in study.failures if replace(f.name, subject=kind.subject) == kind]
    absent = {
        subject: study.why_absent(subject, failures, cohort.title)
        for subject in set(study.people).difference(present)
    }
    notes = notes + _partial_results(cohort.units) + _missing_conditions(cohort)
    _log(f"{cohort.title}: ", notes + _left_out(absent))
    for method in study.methods:
        write_means(Averaging(writer, cohort, absent, method), atlases, study.measures)
    return {
        "Title": cohort.title,
        "Entities": cohort.entities,
        "Conditions": file_labels(cohort.conditions),
        "Included": [f"sub-{subject}" for subject in present],
        "LeftOut": by_participant(absent),
        "Notes": note_records(notes),
    }


def _describe_study(writer: GroupWriter, study: Study, atlases: list[Parcellation]) -> list[str]:
    """Returns the participants whom the quality table flags."""
    for atlas in atlases:
        writer.atlas(atlas.name, atlas.labels, atlas.regions)
        write_agreement(writer, study, atlas)
    quality = write_quality(writer, study, atlases[0])
    if flagged := quality.loc[quality["outlier"] > 0, "participant_id"].unique().tolist():
        logger.warning("The quality table flags %s; they were kept.", listed(flagged))
    return flagged


def _overview(study: Study, atlases: list[Parcellation]) -> dict[str, Any]:
    limits = {band: edges for unit in study.units for band, edges in unit.bands.items()}
    return {
        "Participants": in_order([f"sub-{unit.name.subject}"] for unit in study.units),
        "Methods": study.methods,
        "Atlases": [atlas.name for atlas in atlases],
        "Connectivity": study.measures,
        "Bands": {band: limits[band] for band in study.bands},
        "ClusterFormingP": FORMING_P,
        "Settings": shared_settings(study.units),
        "Anatomy": in_order([unit.manifest["Head"]["Anatomy"]] for unit in study.units),
        "Failures": {failure.name.prefix: failure.message for failure in study.failures},
        "Inputs": {_key(unit): _state(unit) for unit in study.units},
    }


def _notes_on_study(study: Study, options: Options) -> list[Note]:
    notes = []
    if len({unit.name.subject for unit in study.units}) == 1:
        text = "One participant is too few for a group: the means are that person's own results."
        notes.append(warning(text))
    if options.bids_filter_file:
        text = "--bids-filter-file chooses raw files, so the group level took no notice of it."
        notes.append(Note(text))
    return notes


def _partial_results(units: list[UnitResults]) -> list[Note]:
    """Methods, atlases, bands and measures that only some of the units have."""
    kinds = {"method": "Methods", "atlas": "Atlases", "band": "Bands", "measure": "Connectivity"}
    return [
        warning(f"The {kind} {item} is missing for {listed(lacking)}, and left out for them.")
        for kind, key in kinds.items()
        for item in in_order(unit.manifest[key] for unit in units)
        if (lacking := [unit.name.prefix for unit in units if item not in unit.manifest[key]])
    ]


def _missing_conditions(cohort: Cohort) -> list[Note]:
    return [
        warning(f"The condition {condition!r} is missing for {listed(lacking)}.")
        for condition in cohort.conditions
        if (lacking := [u.name.prefix for u in cohort.units if condition not in u.conditions])
    ]


def _left_out(reasons: dict[str, str]) -> list[Note]:
    people = defaultdict(list)
    for participant, reason in by_participant(reasons).items():
        people[reason].append(participant)
    return [warning(f"Left out {listed(who)} ({reason}).") for reason, who in people.items()]


def _log(prefix: str, notes: list[Note]) -> None:
    for note in notes:
        level = logging.WARNING if note.level == "warning" else logging.INFO
        logger.log(level, "%s%s", prefix, note.text)


def _log_replaced_contrasts(study: Study, contrasts: list[Contrast]) -> None:
    try:
        earlier = [each["Name"] for each in read_group(study.out).manifest["Contrasts"]]
    except GbfError:
        return
    if gone := [name for name in earlier if name not in {c.name for c in contrasts}]:
        logger.warning(
            "The earlier run's contrast(s) %s were removed. To have several, repeat --contrast in "
            "one command.",
            listed(gone),
        )


def _key(unit: UnitResults) -> str:
    return f"{unit.name.prefix}_{unit.name.datatype}"


def _state(unit: UnitResults) -> str:
    keys = ("Fingerprint", "Atlases", "Analyses", "Files")
    return fingerprint([], [unit.manifest.get(key) for key in keys])


def _notes_on_age(options: Options) -> list[Note]:
    used = read_group(options.output_dir).manifest["Inputs"]
    now = {_key(unit): _state(unit) for unit in find_results(options.output_dir)[0]}
    # Group results may be passed on without the participants'.
    if not now or not (changed := [key for key in used if now.get(key) != used[key]]):
        return []
    text = (
        f"These group results are out of date: {listed(changed)} changed after they were made. "
        "Run the group level again without --reports-only."
    )
    _log("", notes := [warning(text)])
    return notes
