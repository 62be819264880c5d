"""One task, from its files to its derivatives."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bids_gbf.analyses.catalogue import all_suffixes
from bids_gbf.analyses.given.estimates import Estimates
from bids_gbf.analyses.given.inputs import Inputs
from bids_gbf.analyses.given.space import Space
from bids_gbf.dataset.anatomy.connectome import connectome_files, read_connectome
from bids_gbf.dataset.model import Task
from bids_gbf.derivatives.names import HEMIS
from bids_gbf.derivatives.shared_files import sensors_label
from bids_gbf.derivatives.source_file import SourceSpace
from bids_gbf.derivatives.store import is_full, publish, staging_folder
from bids_gbf.derivatives.writer import TaskWriter
from bids_gbf.head.atlases.atlas import load_atlas
from bids_gbf.head.geometry.grid import template_grid
from bids_gbf.head.model import Head
from bids_gbf.problems import Note
from bids_gbf.workflows.options import Options
from bids_gbf.workflows.participant import record
from bids_gbf.workflows.participant.analysing import run_analyses
from bids_gbf.workflows.participant.anatomy import build_head, choose_head
from bids_gbf.workflows.participant.companions import Session
from bids_gbf.workflows.participant.data import sensor_data
from bids_gbf.workflows.participant.diagnostics import write_diagnostics
from bids_gbf.workflows.participant.keys import name_of, task_fingerprint
from bids_gbf.workflows.participant.review import write_tables
from bids_gbf.workflows.participant.session import clean_task, cleaned_again


def process_task(
    task: Task, session: Session, options: Options, step: Callable[[str], None]
) -> None:
    """Write and publish every result. `step` is told what is about to be done."""
    step("head model")
    choice = choose_head(task, options)
    key = task_fingerprint(task, session.tasks, choice, options)
    space, on_sources = _source_space(task, build_head(choice), options)

    step("reading and cleaning")
    clean = clean_task(task, session, space.head, options)
    options = replace(options, epoch=clean.epoch)

    name, cortex = name_of(task), space.cortex
    with staging_folder(options.output_dir, name) as folder:
        notes = [*choice.notes, *clean.task_data.notes, *on_sources, *clean.notes]
        notes += [note for setup in clean.setups for note in setup.notes]
        out = TaskWriter(
            folder, name, SourceSpace(cortex.subject, cortex.numbers, cortex.to_fsaverage), notes
        )
        _write_anatomy(space, out)
        if options.in_volume:
            space = _in_volume(space, out)

        step("source estimates and analyses")
        data = sensor_data(clean, options, options.methods, out)
        if options.is_minimal and not is_full(folder.parent, name, key):
            out.sensors = sensors_label(data.gains)
        estimates, again = (
            Estimates(space, data, step),
            partial(cleaned_again, clean, space.head, options),
        )
        for method in options.methods:
            if method not in estimates.methods:
                out.warn("no-responses", f"{method} needs evoked responses, and there are none.")
        cleaning = data.setups[0].cleaned.record["Level"]
        writers, analyses = run_analyses(
            Inputs(task, data, space, estimates, out, cleaning, again), options
        )

        step("writing")
        write_tables(data.setups, out)
        write_diagnostics(space, data, out)
        provenance = record.provenance(space, data, options.settings(), out.notes)
        for writer in (out, *writers):
            writer.write_sidecars(dict(provenance))
        manifest = record.manifest(
            provenance, estimates, analyses, clean.task_data.event_column, key
        )
        if out.sensors is not None:
            manifest["Bundled"] = out.bundled
            manifest["Minimal"] = {
                method: {"Sensors": out.sensors, "Maps": out.omitted.get(method, {})}
                for method in estimates.methods
            }
        publish(folder, name, manifest, all_suffixes())


def _source_space(task: Task, head: Head, options: Options) -> tuple[Space, list[Note]]:
    subjects_dir = options.fs_subjects_dir
    atlases = tuple(
        load_atlas(spec, head.cortex, subjects_dir=subjects_dir) for spec in options.atlas
    )
    connectome, notes = None, list[Note]()
    if options.connectome:
        files = connectome_files(options.connectome, task.subject)
        connectome, notes = read_connectome(files, head, atlases)
    notes = [*head.notes, *(note for atlas in atlases for note in atlas.notes), *notes]
    return Space(head, atlases, options, connectome), notes


def _write_anatomy(space: Space, out: TaskWriter) -> None:
    for atlas in space.atlases:
        out.atlas(atlas.name, atlas.labels, atlas.regions)
    if space.cortex.to_fsaverage is not None:
        for hemi, mesh in zip(HEMIS, space.cortex.meshes, strict=True):
            out.native_surface(hemi, mesh.vertices * 1000, mesh.triangles)


def _in_volume(space: Space, out: TaskWriter) -> Space:
    """Move the sources, the atlases and the writer to the template's grid."""
    grid = template_grid()
    out.space = SourceSpace(space.cortex.subject, (grid.numbers,), grid.along_normals, grid)
    atlases = tuple(map(grid.atlas, space.options.atlas, space.atlases))
    for atlas in atlases:
        out.volume_atlas(atlas.name, atlas.labels, atlas.regions)
    text = (
        "Sources fill the template's grey matter. Maps on the cortex, here and at the group level, "
        "show each vertex's closest voxel; the NIfTI files hold them all."
    )
    out.inform("volume", text)
    return replace(space, atlases=atlases, grid=grid)
