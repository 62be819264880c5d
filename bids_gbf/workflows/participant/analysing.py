"""Running the chosen analyses, which share their estimates and one pass of band filters."""

from dataclasses import replace
from functools import partial
from typing import Any

from bids_gbf.analyses.given.inputs import ByBand, Inputs
from bids_gbf.analyses.record import Analysis
from bids_gbf.derivatives.manifest import AnalysisRecord
from bids_gbf.derivatives.writer import TaskWriter
from bids_gbf.execution.threads import in_threads
from bids_gbf.lazy import resolved
from bids_gbf.measures.power import Selection
from bids_gbf.measures.signals import band_passed
from bids_gbf.measures.windows import WHOLE_RECORDING, condition_mask
from bids_gbf.options.values import Band
from bids_gbf.workflows.options import Options
from bids_gbf.workflows.participant.keys import analysis_key

_MAX_BYTES_COPIED = 50e6  # of the signals, for each band that is analysed at once
_MAX_BYTES_SHARED = 400e6  # beyond this, a second job's memory matters more than its speed


def run_analyses(
    inputs: Inputs, options: Options
) -> tuple[list[TaskWriter], dict[str, AnalysisRecord]]:
    """Return each analysis's writer, and the records of those that can be asked for or changed."""
    out, chosen = inputs.out, options.chosen
    writers = {analysis: out.fresh() for analysis in chosen}

    def run(analyses: list[Analysis]) -> list[Any]:
        return [
            resolved(a.run)(replace(inputs, out=writers[a]), options.options_of(a))
            for a in analyses
        ]

    n_bytes = sum(signal.data.nbytes for signal in inputs.data.signals)
    if n_bytes <= _MAX_BYTES_COPIED:
        in_threads([partial(inputs.estimates.solutions, m) for m in inputs.estimates.continuous])
    by_band: list[ByBand] = run([each for each in chosen if each.is_by_band])
    others, bands = [each for each in chosen if not each.is_by_band], inputs.data.bands
    jobs = [partial(run, [each for each in others if each.is_default])] + [
        partial(_in_bands, inputs, by_band, own)
        for own in ([bands] if n_bytes > _MAX_BYTES_COPIED else [[b] for b in bands])
    ]
    _, *batches = [job() for job in jobs] if n_bytes > _MAX_BYTES_SHARED else in_threads(jobs)
    for index, work in enumerate(by_band if bands else ()):
        work.finish([results[index] for batch in batches for results in batch])
    run([each for each in others if not each.is_default])

    records: dict[str, AnalysisRecord] = {}
    for analysis, writer in writers.items():
        notes = [note for note in dict.fromkeys(writer.notes) if note not in out.notes]
        out.notes.extend(notes)
        if analysis.options or not analysis.is_default:
            records[analysis.name] = {
                "Fingerprint": analysis_key(analysis, inputs.task, options),
                "Settings": options.settings_of(analysis),
                "Files": writer.files,
                "Notes": [note.text for note in notes],
            }
    return list(writers.values()), records


def _in_bands(inputs: Inputs, works: list[ByBand], bands: list[Band]) -> list[list[Any]]:
    # The filtered signals are as large as the recordings, and go before the next are made.
    return [_in_band(inputs, works, band) for band in bands]


def _in_band(inputs: Inputs, works: list[ByBand], band: Band) -> list[Any]:
    data, selections = inputs.data, {}
    signals = [band_passed(signal, band.low, band.high) for signal in data.signals]
    for condition in (WHOLE_RECORDING, *data.conditions):
        masks = [condition_mask(signal, condition, data.options.epoch) for signal in signals]
        selection = Selection(signals, masks, data.options.random_seed, inputs.space.n_orient)
        if selection.parts:
            selections[condition] = selection
    return [work.each(band, selections) for work in works]
