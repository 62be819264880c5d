import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

from bids_gbf.benchmark.simulate.demo_study import true_centre
from bids_gbf.benchmark.stimulation import simulate_stimulation
from bids_gbf.cli.app import main
from bids_gbf.head.model import template_head
from bids_gbf.measures.focus import choose_sample, with_edge
from tests.analyses.planted import RATE, cap_gain, region_map, report, write_eeg
from tests.workflows.runs import LEAN, notes, run, table

FOCUS = (*LEAN, "--analyses", "focus")


@pytest.mark.parametrize(
    ("moment", "expected"), [("peak", 0.1), ("rise", 0.05), ("onset", 0.025), ("stimulus", 0.005)]
)
def test_each_moment_on_a_triangle(moment, expected):
    times = np.arange(-200, 300) / 1000
    power = np.interp(times, [0, 0.1, 0.2], [0, 1, 0]) + 1e-9
    assert times[choose_sample(power, times, moment)] == pytest.approx(expected)


def test_the_seizure_begins_in_its_resection(shared_data, tmp_path):
    bids = shared_data / "bids" / "seizure"
    options = "--methods agbf --cleaning none --focus-time window --focus-mask"
    assert (
        run(bids, tmp_path, *FOCUS, *options.split(), bids / "derivatives/resection", report=True)
        == 0
    )
    for method in ("gbf", "agbf"):
        assert table(tmp_path, f"-{method}_focus.tsv")["distance_to_mask"].max() <= 10
    assert "credible region holds" in report(tmp_path)


def test_a_spike_survives_cleaning_and_is_found_before_it_spreads(tmp_path):
    cortex, (names, gain) = template_head().cortex, cap_gain()
    origin, later = (true_centre(cortex, at) for at in ((55, -10, -15), (-40, 30, 30)))
    onsets, rng = np.arange(2.0, 38, 2.3), np.random.default_rng(0)
    since = np.arange(40 * RATE)[:, None] / RATE - onsets
    volts = gain[:, ::50] @ rng.normal(0, 2e-9, (410, len(since)))
    for vertex, at, size in ((origin, 0.0, 1.6e-4), (later, 0.08, 2e-4)):
        pattern = gain[:, vertex] - gain[:, vertex].mean()
        spikes = np.exp(-0.5 * ((since - at) / 0.015) ** 2).sum(axis=1)
        volts += np.outer(size / 3 * pattern / pattern.std(), spikes)
    events = pd.DataFrame({"onset": onsets, "duration": 0, "trial_type": "spike"})
    bids, out = write_eeg(tmp_path / "bids", names, volts, events), tmp_path / "out"
    for moment, vertex in (("rise", origin), ("peak", later)):
        assert run(bids, out, *FOCUS, "--methods", "agbf", "--focus-time", moment) == 0
        (row,) = table(out, "agbf_focus.tsv").itertuples()
        assert np.linalg.norm(cortex.mni152[vertex] - (row.x, row.y, row.z)) < 10


def test_pulses_are_measured_against_their_contacts_at_both_levels(tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    simulate_stimulation(bids, template_head(), 4, space="fsaverage")
    options = "--methods sloreta --focus-time stimulus --epoch -0.15 0.05 --cleaning filter"
    assert run(bids, out, *FOCUS, *options.split()) == 0
    foci = table(out, "sloreta_focus.tsv")
    assert (foci["time"] == 0).all() and foci["distance_to_contacts"].median() < 20
    assert main([str(bids), str(out), "group"]) == 0
    summary = table(out, "desc-focus_summary.tsv").set_index(["method", "depth"])
    assert summary["median"]["sloreta", "all"] == pytest.approx(
        foci["distance_to_contacts"].median()
    )
    assert "Distance to the contacts" in report(out, "group.html")


def test_few_spikes_are_found_against_the_rhythms_between_them(tmp_path):
    cortex, (names, gain) = template_head().cortex, cap_gain()
    origin, rng = true_centre(cortex, (-55, -10, -15)), np.random.default_rng(0)
    onsets = np.array([10.0, 25.0, 40.0])
    since = np.arange(60 * RATE)[:, None] / RATE - onsets
    patterns = [region_map(gain, f"{name}-rh") for name in ("cuneus", "precentral", "insula")]
    slow = gaussian_filter1d(rng.normal(size=(3, len(since))), 4)
    spike = gain[:, origin] - gain[:, origin].mean()
    volts = np.outer(6e-6 * spike / spike.std(), np.exp(-0.5 * (since / 0.015) ** 2).sum(axis=1))
    volts += np.transpose(patterns) @ slow / slow.std()
    events = pd.DataFrame({"onset": onsets, "duration": 0, "trial_type": "spike"})
    bids, misses = write_eeg(tmp_path / "bids", names, volts, events), {}
    for noise, used in (("quiet", "quiet"), ("diagonal", "diagonal of quiet")):
        options = f"--methods agbf --cleaning none --focus-time stimulus --focus-noise {noise}"
        out = tmp_path / noise
        assert run(bids, out, *FOCUS, *options.split()) == 0
        (row,) = table(out, "agbf_focus.tsv").itertuples()
        misses[noise] = np.linalg.norm(cortex.mni152[origin] - (row.x, row.y, row.z))
        (sidecar,) = out.rglob("*_task-x_desc-agbf_focus.json")
        assert json.loads(sidecar.read_text())["Noise"] == {"spike": used}
        assert "with the model of the noise" in notes(out)
    assert misses["quiet"] < 15 and misses["diagonal"] > 30


def test_unmarked_spikes_do_not_hide_the_marked_ones(tmp_path):
    cortex, (names, gain) = template_head().cortex, cap_gain()
    origin, rng = true_centre(cortex, (-55, -10, -15)), np.random.default_rng(0)
    onsets, spike = np.arange(2.0, 58, 1.6), gain[:, origin] - gain[:, origin].mean()
    since = np.arange(60 * RATE)[:, None] / RATE - onsets
    spikes = np.exp(-0.5 * (since / 0.03) ** 2)
    events = pd.DataFrame({"onset": onsets[::10], "duration": 0, "trial_type": "spike"})
    noise, sizes = gain[:, ::50] @ rng.normal(0, 2e-9, (410, len(since))), []
    for label, present in (("marked", spikes[:, ::10]), ("all", spikes)):
        volts = noise + np.outer(8 * noise.std() * spike / spike.std(), present.sum(axis=1))
        bids, out = write_eeg(tmp_path / label, names, volts, events), tmp_path / f"out{label}"
        assert run(bids, out, *FOCUS, "--methods", "dspm", "agbf", "--cleaning", "none") == 0
        (row,) = table(out, "agbf_focus.tsv").itertuples()
        assert np.linalg.norm(cortex.mni152[origin] - (row.x, row.y, row.z)) < 15
        (path,) = out.rglob("*_hemi-L_*desc-dspm_focus.func.gii")
        sizes.append(nib.load(path).agg_data().max())
    assert sizes[1] == pytest.approx(sizes[0], rel=0.3)


def test_the_edge_takes_noise_from_the_rise_but_does_not_lend_it_the_spread():
    rng, edge = np.random.default_rng(0), np.linspace(0.5, 1, 12)
    gain = rng.normal(size=(60, 200)) * np.geomspace(1, 0.01, 60)[:, None]
    first, later, noise = 20 * gain[:, :1], 20 * gain[:, 1:2], rng.normal(size=(60, 12))
    for spread in (0, 3):
        samples = first * edge + spread * later * (edge - 0.5) + noise
        found = with_edge(samples, gain, edge, 0)
        assert np.linalg.norm(found - first / 2) < 0.75 * np.linalg.norm(noise[:, 0])


def test_real_spikes_are_in_the_lobe_whose_removal_cured_them(shared_data, tmp_path):
    assert run(shared_data / "evoked/spikes", tmp_path, *FOCUS, "--methods", "agbf", "eloreta") == 0
    for method in ("agbf", "eloreta"):
        (region,) = table(tmp_path, f"-{method}_focus.tsv")["region"]
        assert region.endswith("-lh") and ("temporal" in region or "entorhinal" in region)
