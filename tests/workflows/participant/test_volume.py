import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_gbf
from bids_gbf.cli import app, tools
from bids_gbf.head.electrodes.placement import standard_cap
from bids_gbf.head.geometry.dipoles import Dipoles
from bids_gbf.head.geometry.grid import template_grid
from bids_gbf.head.model import template_head
from bids_gbf.measures.power import Selection
from bids_gbf.measures.signals import Signal
from tests.analyses.planted import RATE, write_eeg
from tests.workflows.runs import peak_errors, power, run, table

PLACE = np.array([-30.0, -88.0, 6.0])
OPTIONS = "--source-space", "volume", "--cleaning", "none", "--bands", "alpha=8-13"


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder, head = tmp_path_factory.mktemp("volume"), template_head()
    names, cap = standard_cap(32, head.scalp)
    pattern = head.eeg_lead_field(cap, Dipoles(PLACE[None] / 1000, np.array([[0.6, 0, 0.8]])))
    volts = 1e-7 * pattern * np.sin(2 * np.pi * 10 * np.arange(14 * RATE) / RATE)
    events = pd.DataFrame({"onset": np.arange(1.0, 13), "duration": 0, "trial_type": "go"})
    bids, out = write_eeg(folder / "bids", names, volts, events), folder / "out"
    assert run(bids, out, *OPTIONS, report=True) == 0
    return bids, out


def test_the_source_is_where_it_was_planted_in_every_output(done):
    out = done[1]
    assert 27_000 < len(template_grid().voxels) < 34_000
    assert peak_errors(out, {"go": PLACE}, "eloreta")[0] < 8
    (path,) = out.rglob("*space-MNI152*_power.nii.gz")
    image = nib.load(path)
    assert (
        json.loads(path.with_name(path.name[:-6] + "json").read_text())["Volumes"][0]["Name"]
        == "all_alpha"
    )
    values = image.get_fdata()[..., 0]
    assert (
        np.linalg.norm(
            nib.affines.apply_affine(image.affine, np.argwhere(values == values.max())[0]) - PLACE
        )
        < 8
    )
    assert power(out, "alpha", method="eloreta").idxmax() == "lateraloccipital-lh"


def test_cerebra_is_read_at_each_source(done, shared_data, tmp_path):
    out, atlas = tmp_path, shared_data / "atlases/cerebra/CerebrA_in_t1.mgz"
    assert run(done[0], out, *OPTIONS, "--atlas", atlas, "--connectivity", "none") == 0
    values = nib.load(next(out.rglob("*_power.nii.gz"))).get_fdata()[..., 0]
    rows = table(out, "CerebrAint1_desc-eloreta_power.tsv").query("condition == 'all'")
    best = rows.loc[rows["amplitude"].idxmax()]
    assert len(rows) == 62 and best.region == "Lateral Occipital-lh"
    labels = nib.load(next(out.rglob("*CerebrAint1_space-MNI*dseg.nii.gz"))).get_fdata()
    assert values[labels == best.name + 1].mean() == pytest.approx(best.power, rel=1e-4)


def test_the_source_file_opens_and_exports(done, tmp_path):
    (path,) = done[1].rglob("*_source.h5")
    stc = bids_gbf.read_source_estimate(path, "go", 0.02, 0.03)
    assert stc.data.shape == (len(template_grid().voxels), 3, 2)
    window = ["--condition", "go", "--tmin", "0.02", "--tmax", "0.03"]
    assert tools.main(["export", str(path), str(tmp_path / "go"), *window]) == 0
    flat = nib.load(tmp_path / "go.nii.gz").get_fdata()[..., 0].ravel("F")
    assert flat[stc.vertices[0]] == pytest.approx(stc.magnitude().data[:, 0], rel=1e-5, abs=0)


def test_both_reports_are_whole(done):
    assert app.main([*map(str, done), "group"]) == 0
    for name in ("sub-01.html", "group.html"):
        assert 'class="placeholder"' not in (done[1] / name).read_text()


def test_amplitude_is_the_mean_length_of_the_moment():
    rng = np.random.default_rng(0)
    kernel, data = 1e-12 * rng.standard_normal((300, 5)), rng.standard_normal((5, 500))
    signal = Signal(data, 100, (slice(0, 500),), None, 0)
    selection = Selection([signal], [signal.is_good], n_orient=3)
    lengths = np.linalg.norm((kernel @ data).reshape(100, 3, -1), axis=1)
    found = selection.amplitudes([kernel], selection.power([kernel]), 4)[-1][::3]
    assert found == pytest.approx(lengths.mean(axis=1), rel=1e-4, abs=0)


@pytest.mark.parametrize("more", ["--methods gbf", "--analyses focus", "--anatomy individual"])
def test_what_needs_a_surface_is_refused(more, tmp_path):
    assert run(tmp_path, tmp_path / "out", *OPTIONS, *more.split()) == 64


def test_a_volumes_spectra_sum_to_its_power_and_its_maps_export(done, tmp_path):
    out = done[1] / "sub-01"
    spectrum = table(out, "DK_desc-eloreta_spectrum.tsv").query("condition == 'all'").iloc[:, 2:]
    alpha = power(out, "alpha", method="eloreta")
    assert spectrum[alpha.idxmax()].sum() / 2 / alpha.max() == pytest.approx(1, abs=0.05)
    (path,) = out.rglob("*eloreta_power.nii.gz")
    for name in ("p.nii.gz", "p.dscalar.nii"):
        assert tools.main(["export", str(path), str(tmp_path / name)]) == 0
        found = np.nanmax(nib.load(tmp_path / name).get_fdata())
        assert found == pytest.approx(
            10 * np.log10(nib.load(path).get_fdata().max()) + 180, abs=1e-3
        )
    assert tools.main(["export", str(path), str(path)]) == 64
