"""Factored measures, held to the expanded computation."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as dsp

from bids_gbf.head.atlases.atlas import Atlas
from bids_gbf.inverse.estimate import Estimate
from bids_gbf.measures import resolution
from bids_gbf.measures.evoked import average, find_peak
from bids_gbf.measures.power import Selection
from bids_gbf.measures.regions import region_weights
from bids_gbf.measures.signals import Signal, analytic, band_passed, good_stretches
from bids_gbf.measures.windows import baseline_and_active, condition_mask

seeds = st.integers(0, 2**31)
ATLAS = Atlas("test", ("a-lh", "b-lh", "a-rh"), np.repeat([0, -1, 1, 2], 10))
EPOCH = (-0.2, 0.8)


def signal_of(data, sfreq=100.0, events=(), stretches=None, setup=0):
    table = pd.DataFrame(events, columns=["onset", "duration", "condition"])
    return Signal(data.astype("f4"), sfreq, stretches or (slice(0, data.shape[1]),), table, setup)


def two_setups(rng, n_samples):
    """Runs of different rank and loudness with their kernels, and their sources end to end."""
    signals = [
        signal_of(loudness * rng.standard_normal((rank, n_samples)), setup=setup)
        for setup, rank, loudness in ((0, 5, 1), (1, 7, 3), (0, 5, 2))
    ]
    kernels = [1e-11 * rng.standard_normal((40, rank)).astype("f4") for rank in (5, 7)]
    masks = [rng.random(n_samples) < 0.6 for _ in signals]
    sources = [kernels[s.setup] @ s.data[:, m] for s, m in zip(signals, masks, strict=True)]
    return Selection(signals, masks), kernels, np.hstack(sources).astype(float)


@given(seeds)
def test_power_and_short_amplitude_are_exact(seed):
    selection, kernels, sources = two_setups(np.random.default_rng(seed), 300)
    power = selection.power(kernels)
    np.testing.assert_allclose(power, np.mean(sources**2, axis=1), rtol=1e-4)
    amplitude = selection.amplitudes(kernels, power, 4)[-1]
    np.testing.assert_allclose(amplitude, np.abs(sources).mean(axis=1), rtol=1e-4)


def test_the_first_draw_is_enough_for_a_mean_over_many_sources():
    selection, kernels, sources = two_setups(np.random.default_rng(0), 20000)
    rough, *_, fine = selection.amplitudes(kernels, selection.power(kernels), 4)
    exact = np.abs(sources).mean(axis=1)
    assert rough.mean() == pytest.approx(exact.mean(), rel=0.01, abs=0)
    assert np.std(fine / exact) < 0.7 * np.std(rough / exact)


def test_sampled_amplitude_holds_for_bursts_and_pure_tones():
    rng = np.random.default_rng(0)
    bursts = rng.standard_normal((6, 61440)) * np.where(rng.random(61440) < 0.01, 30, 1)
    tone = np.sin(2 * np.pi * np.arange(61440) / 30 + np.arange(6)[:, None])
    kernel = rng.standard_normal((200, 6)).astype("f4")
    for data in (bursts, tone):
        selection = Selection([signal_of(data)], [np.ones(61440, bool)])
        amplitude = selection.amplitudes([kernel], selection.power([kernel]), 4)[-1]
        assert np.median(np.abs(amplitude / np.abs(kernel @ data).mean(axis=1) - 1)) < 0.015


@given(seeds, st.booleans())
def test_outward_current_gives_a_positive_region_signal(seed, is_meg):
    gain = np.random.default_rng(seed).standard_normal((12, 40))
    kernel = np.linalg.pinv(gain)
    places = np.random.default_rng(seed).normal(0, 0.01, (40, 3)) if is_meg else None
    filters = region_weights(ATLAS, np.ones(40), [kernel], [gain], places) @ kernel
    assert all(filters[i] @ gain[:, ATLAS.labels == i].sum(axis=1) > 0 for i in range(3))


def test_sources_that_are_all_alike_give_their_common_value():
    weights = region_weights(ATLAS, np.ones(40), [np.eye(40)], [np.eye(40)])
    np.testing.assert_allclose(weights @ np.repeat([2.0, 9, -3, 5], 10), [2, -3, 5])


@given(seeds)
def test_meg_weights_near_the_first_component_of_the_resolution_matrix(seed):
    rng = np.random.default_rng(seed)
    gain = rng.standard_normal((12, 40)) + 4 * np.outer(np.ones(12), 1 + rng.random(40))
    apart = np.arange(120.0).reshape(40, 3)
    weights = region_weights(ATLAS, np.ones(40), [gain.T], [gain], apart).toarray()[0, :10]
    first = np.linalg.svd(gain.T[:10] @ gain[:, :10])[0][:, 0]
    assert abs(weights @ first) * np.sqrt(10) == pytest.approx(1, abs=1e-4)


def test_a_stray_marker_leaves_the_noise_as_it_is():
    data = np.random.default_rng(0).standard_normal((4, 4000))
    events = [(1.0 + n, 0, "tone") for n in range(30)]
    plain, marked = (
        average([signal_of(data, events=rows)], ["tone", "start"], EPOCH)
        for rows in (events, [*events, (35.0, 0, "start")])
    )
    assert marked.counts == {"tone": 30, "start": 1}
    np.testing.assert_array_equal(marked.noise, plain.noise)


def test_stored_averages_weigh_and_scatter_as_their_trials_would():
    counts = np.tile([4, 36], 100)
    data = np.random.default_rng(0).standard_normal((3, 200, 200)) / np.sqrt(counts)[:, None]
    signal = signal_of(data.reshape(3, -1), events=[(1.0 + 2 * n, 0, "tone") for n in range(200)])
    signal.events["n_trials"] = counts
    found = average([signal], ["tone"], (0, 0.5), with_scatter=True)
    assert found.counts == {"tone": 4000}
    np.testing.assert_allclose(
        found.responses["tone"], np.average(data[..., 100:151], 1, counts), atol=1e-7
    )
    np.testing.assert_allclose(found.noise, np.eye(3), atol=0.05)
    np.testing.assert_allclose(found.scatter, np.eye(3), atol=0.05)


def test_leakage_and_spread_equal_the_resolution_matrixs():
    rng = np.random.default_rng(0)
    gain, kernel, places = (rng.standard_normal(shape) for shape in ((8, 40), (40, 8), (40, 3)))
    power = (kernel @ gain) ** 2
    inside = np.array([ATLAS.labels == index for index in range(3)], float)
    shares = (inside @ power @ inside.T).T
    shares /= shares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(resolution.leakage(ATLAS, kernel, gain), shares)
    squares = np.sum((places[:, None] - places) ** 2, axis=2)
    spread = np.sqrt((power * squares).sum(axis=0) / power.sum(axis=0))
    np.testing.assert_allclose(resolution.point_spread(kernel, gain, places), spread)


def test_a_tone_keeps_its_power_in_its_band_and_an_artefact_does_not_ring():
    data = 2 * np.sin(2 * np.pi * 10.2 * np.arange(6000) / 100)[None]
    data[:, 3000:3100] = 1e6
    signal = signal_of(data, stretches=(slice(0, 3000), slice(3100, 6000)))
    powers = [
        Selection([band_passed(signal, *band)], [signal.is_good]).power([np.eye(1)])[0]
        for band in ((8, 13), (1, 4))
    ]
    assert powers[0] == pytest.approx(2, rel=0.02)
    assert powers[1] < 0.002


def test_thinned_analytic_signal_keeps_its_place_in_time():
    data = np.random.default_rng(0).standard_normal((2, 507))
    found = analytic(signal_of(data, stretches=(slice(0, 5), slice(7, 507))), step=3)
    np.testing.assert_allclose(found[:, 3:], dsp.hilbert(data[:, 7:])[:, 2::3], atol=1e-5)


def test_bad_spans_and_joins_split_a_run_that_starts_late():
    raw = mne.io.RawArray(np.zeros((1, 1000)), mne.create_info(1, 100.0, "eeg"), first_samp=700)
    raw.set_annotations(mne.Annotations([2, 5, 7], [1, 0, 1], ["BAD_x", "BAD_boundary", "go"]))
    assert good_stretches(raw) == (slice(0, 200), slice(300, 500), slice(500, 1000))


def test_blocks_count_by_their_duration_and_brief_events_by_their_epoch():
    events = [(1.0, 2.0, "block"), (5.0, 0.0, "brief"), (7.0, np.nan, "brief"), (0.1, 0, "early")]
    signal = signal_of(np.zeros((1, 1000)), events=events)
    assert np.flatnonzero(condition_mask(signal, "block", EPOCH)).tolist() == [*range(100, 300)]
    brief = np.flatnonzero(condition_mask(signal, "brief", EPOCH)).tolist()
    assert brief == [*range(480, 580), *range(680, 780)]
    before, after = map(np.flatnonzero, baseline_and_active(signal, "block", EPOCH))
    assert (before.tolist(), after.tolist()) == ([*range(80, 100)], [*range(100, 300)])
    assert not np.any(baseline_and_active(signal, "early", EPOCH))


def test_averages_equal_mnes_and_leave_out_the_same_epochs():
    data = np.random.default_rng(0).standard_normal((3, 3000)).astype("f4")
    onsets = np.arange(0.1, 29.9, 1.5)
    raw = mne.io.RawArray(data, mne.create_info(3, 100.0, "eeg"))
    raw.set_annotations(mne.Annotations([10.7], [0.2], ["BAD_x"]))
    events = np.c_[np.round(onsets * 100), np.zeros_like(onsets), np.ones_like(onsets)].astype(int)
    theirs = mne.Epochs(raw, events, None, *EPOCH, baseline=(None, -0.01)).average()
    signal = signal_of(data, events=[(t, 0, "go") for t in onsets], stretches=good_stretches(raw))
    ours = average([signal], ["go"], EPOCH)
    assert ours.counts == {"go": theirs.nave} == {"go": 18}
    np.testing.assert_allclose(ours.responses["go"], theirs.data, atol=1e-6)


def test_noise_includes_the_drift_that_a_baseline_hides():
    rng = np.random.default_rng(0)
    drift = dsp.lfilter([1], [1, -0.99], rng.standard_normal((2, 200_000)))
    events = [(onset, 0, "go") for onset in range(1, 1998, 2)]
    starts = 100 * np.array([onset for onset, *_ in events])
    baselines = np.mean([drift[:, starts - lag] for lag in range(1, 21)], axis=0)
    truth = np.mean([(drift[:, starts + lag] - baselines) ** 2 for lag in range(81)], axis=(0, 2))
    noise = average([signal_of(drift, events=events)], ["go"], EPOCH).noise
    np.testing.assert_allclose(np.diag(noise), truth, rtol=0.05)


def test_the_peak_follows_the_event_and_keeps_its_sign():
    data = np.zeros((2, 600))
    data[0, 5], data[1, 400] = 9, -3
    peak = find_peak(Estimate(np.array([[1.0, 0], [0, 1], [0, 2]]), data, -0.1, 100))
    assert (peak.vertex, peak.time, peak.value) == (2, pytest.approx(3.9), -6)
