"""The participant level on the simulated study, as a user sees it."""

import json
import shutil

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_gbf
from bids_gbf.benchmark.simulate.demo_study import HAND_AREAS, LATENCY
from bids_gbf.cli import app, tools
from bids_gbf.dataset.index.validation import validate
from bids_gbf.inverse.catalogue import DEFAULT_METHODS
from tests.workflows.runs import LEAN, metrics, peak_errors, power, run, table

UNIT = "sub-01/eeg/sub-01_task-touch"
COLUMNS = {
    "atlas-DK_desc-gbf_power.tsv": "region condition band power amplitude relative",
    "atlas-DK_desc-gbf_erders.tsv": "region condition band baseline active percent",
    "desc-gbf_peaks.tsv": "condition time region hemi vertex x y z value window",
}


@pytest.mark.parametrize("method", DEFAULT_METHODS)
def test_planted_activity_is_found(method, study):
    out = study.out / "sub-01"
    assert peak_errors(out, HAND_AREAS, method).max() < 25
    np.testing.assert_allclose(table(out, f"desc-{method}_peaks.tsv").time, LATENCY, atol=0.021)
    strongest = power(out, "alpha", method=method).idxmax()
    assert strongest[:-3] in ("lateraloccipital", "pericalcarine", "cuneus", "lingual")
    change = table(out, f"desc-{method}_erders.tsv").set_index(["band", "condition", "region"])
    beta = change.percent["beta"]
    assert beta["left", "postcentral-rh"] < min(-20, beta["left", "postcentral-lh"])
    assert beta["right", "postcentral-lh"] < min(-20, beta["right", "postcentral-rh"])


def test_outputs_have_the_promised_names_and_columns(study):
    out = study.out / "sub-01"
    for ending, columns in COLUMNS.items():
        assert list(table(out, ending).columns) == columns.split()
    regions = list(power(out, "alpha").index)
    assert len(regions) == 68
    assert list(table(out, "atlas-DK_desc-gbf_evoked.tsv")) == ["condition", "time", *regions]
    for entities in ("", "_cond-left"):
        stem = study.out / f"{UNIT}_atlas-DK{entities}_meas-aec_band-alpha_desc-gbf_relmat"
        matrix = pd.read_csv(f"{stem}.tsv", sep="\t")
        assert list(matrix.columns) == regions
        np.testing.assert_allclose(matrix, matrix.to_numpy().T)
        assert json.loads(stem.with_suffix(".json").read_text())["Directed"] is False
    maps = nib.load(study.out / f"{UNIT}_hemi-L_space-fsaverage_den-10k_desc-gbf_power.func.gii")
    assert len({array.meta["Name"] for array in maps.darrays}) == 3 * 6
    assert {array.data.shape for array in maps.darrays} == {(10242,)}
    assert (table(out, "desc-preproc_channels.tsv").status == "bad").sum() >= 1


def test_the_validator_finds_no_error(study):
    assert validate(study.out) == []


def test_the_source_file_holds_what_the_tables_say(study):
    path = study.out / f"{UNIT}_desc-gbf_source.h5"
    peak = table(study.out / "sub-01", "desc-gbf_peaks.tsv").set_index("condition").loc["left"]
    stc = bids_gbf.read_source_estimate(path, "left", tmin=0)
    assert stc.get_peak(peak.hemi) == (peak.vertex, pytest.approx(peak.time, abs=1e-6))
    assert np.abs(stc.data).max() == pytest.approx(abs(peak.value), rel=1e-4)
    window = bids_gbf.read_source_estimate(path, tmin=10, tmax=10.5)
    assert window.times[[0, -1]] == pytest.approx([10, 10.5])


def test_export_opens_in_mne_and_nibabel(study, tmp_path):
    path = study.out / f"{UNIT}_desc-gbf_source.h5"
    window = ["--condition", "left", "--tmin", "0.1", "--tmax", "0.15"]
    for name in ("touch", "touch.gii"):
        assert tools.main(["export", str(path), str(tmp_path / name), *window]) == 0
    expected = bids_gbf.read_source_estimate(path, "left", 0.1, 0.15)
    np.testing.assert_allclose(mne.read_source_estimate(tmp_path / "touch").data, expected.data)
    left, _ = sorted(tmp_path.glob("*.gii"))
    np.testing.assert_allclose(np.c_[*nib.load(left).agg_data()], expected.lh_data)


def test_one_failure_spares_the_others_and_the_seed_repeats_the_numbers(study, tmp_path):
    bids = shutil.copytree(study.bids, tmp_path / "bids")
    (bids / "sub-02/eeg/sub-02_task-touch_eeg.vhdr").write_text("not a header")
    before = {path: path.stat().st_mtime_ns for path in bids.rglob("*")}
    assert run(bids, tmp_path / "out", "--connectivity", "aec", "wpli") == 1
    assert before == {path: path.stat().st_mtime_ns for path in bids.rglob("*")}
    (log,) = (tmp_path / "out").rglob("*failure_log.json")
    assert "sub-02_task-touch_eeg.vhdr" in log.read_text()
    tables = list((study.out / "sub-01").rglob("*.tsv"))
    assert len(tables) > 50
    for path in tables:
        assert path.read_text() == (tmp_path / "out" / path.relative_to(study.out)).read_text()


def test_labels_stay_text(study, tmp_path):
    bids = shutil.copytree(study.bids, tmp_path / "bids")
    labels = {"left": "../<b>left hand</b>", "right": "007"}
    events = bids / f"{UNIT}_events.tsv"
    pd.read_csv(events, sep="\t").replace(labels).to_csv(events, sep="\t", index=False)
    out = tmp_path / "out"
    assert run(bids, out, "--participant_label", "sub-01", "--cleaning", "filter", *LEAN) == 0
    assert set(metrics(out)["Conditions"]) == set(table(out, "peaks.tsv").condition)
    for label in labels.values():
        assert bids_gbf.read_source_estimate(out / f"{UNIT}_desc-gbf_source.h5", label).data.any()


@pytest.mark.parametrize(
    ("arguments", "code", "told"),
    [
        ("{bids} {out} session", 17, "participant"),
        ("{bids} {out} participant --participant-label 99", 18, "99"),
        ("{bids} {out} participant --task-id rest", 18, "touch"),
        ("{bids} {out} participant --methods gfb", 64, "gbf"),
        ("{bids} {out} participant --epoch 1 0", 64, "--epoch"),
        ("{bids} {out} participant --bands alpha=13-8", 64, "--bands"),
        ("{bids} {bids} participant", 64, "never written to"),
        ("{out}/absent {out} participant", 66, "absent"),
        ("{bids} {out} participant --preprocessed {out}/absent", 66, "--preprocessed"),
        ("{bids}/sub-01/eeg {out} participant", 16, "dataset_description.json"),
        ("{bids} {file}/out participant", 73, "file"),
    ],
)
def test_exit_codes(arguments, code, told, study, tmp_path, capsys):
    (tmp_path / "file").touch()
    folders = {"bids": study.bids, "out": tmp_path / "out", "file": tmp_path / "file"}
    words = [word.format(**folders) for word in arguments.split()]
    assert app.main([*words, "--skip_bids_validator"]) == code
    said = capsys.readouterr().err
    assert told in said
    assert "Traceback" not in said


def test_a_moment_of_noise_is_not_agbfs_peak(study):
    assert peak_errors(study.out / "sub-02", HAND_AREAS, "agbf").max() < 25
