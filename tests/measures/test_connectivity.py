import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne_connectivity import envelope_correlation
from scipy import signal as dsp

from bids_gbf.measures.connectivity import MEASURES, orthogonalised_aec, plain_aec, wpli


def rhythms(seed, n_signals=5, n_samples=5000):
    noise = np.random.default_rng(seed).standard_normal((n_signals, n_samples))
    return dsp.hilbert(dsp.sosfiltfilt(dsp.butter(4, [0.15, 0.3], "band", output="sos"), noise))


@given(st.integers(0, 2**31), st.sampled_from(["pairwise", False]))
def test_aec_equals_mne_connectivitys(seed, orthogonalize):
    mixed = 1e-11 * np.random.default_rng(seed).standard_normal((6, 5)) @ rhythms(seed)
    theirs = envelope_correlation([mixed], orthogonalize=orthogonalize, absolute=False)
    ours = (orthogonalised_aec if orthogonalize else plain_aec)([mixed])
    off_diagonal = ~np.eye(6, dtype=bool)
    expected = theirs.get_data("dense")[0, ..., 0]
    np.testing.assert_allclose(ours[off_diagonal], expected[off_diagonal], atol=1e-4)


def test_wpli_equals_its_definition_over_all_runs():
    runs = [run / np.abs(run).std() for run in (rhythms(0), rhythms(1))]
    runs = [run / np.sqrt(np.mean(np.abs(run) ** 2, axis=1, keepdims=True)) for run in runs]
    lagged = np.imag(np.hstack(runs)[1] * np.hstack(runs)[3].conj())
    assert wpli(runs)[1, 3] == pytest.approx(abs(lagged.sum()) / np.abs(lagged).sum(), abs=1e-5)


def test_leakage_alone_couples_nothing_but_a_lag_does():
    a, b, c = rhythms(0, 3, 40_000)
    signals = [np.array([a, a + 0.7 * b, 1j * a + 0.3 * c, -2 * a])]
    assert plain_aec(signals)[0, 1] > 0.5
    for measure in (orthogonalised_aec, wpli):
        matrix = measure(signals)
        assert abs(matrix[0, 1]) < 0.05
        assert matrix[0, 2] > 0.5
        assert matrix[0, 3] == 0  # the same signal twice


@pytest.mark.parametrize("measure", MEASURES.values())
def test_a_louder_run_or_a_silent_region_couples_nothing(measure):
    runs = [rhythms(0, 3, 20_000), 10 * rhythms(1, 3, 20_000)]
    for run in runs:
        run[2] = 0
    assert np.abs(measure(runs)).max() < 0.06
