import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_gbf.inverse.estimate import informative_samples
from bids_gbf.inverse.noise import sensor_space
from bids_gbf.inverse.priors import ModalPrior
from bids_gbf.inverse.solver import Solver
from bids_gbf.inverse.whitening import whitener

seeds = st.integers(0, 2**31)


def small_problem(rng):
    gain = rng.standard_normal((20, 50)) * np.geomspace(1, 0.02, 20)[:, None]
    bases = rng.standard_normal((30, 15)), rng.standard_normal((20, 10))
    prior = ModalPrior(bases, (rng.uniform(1, 5, 15), rng.uniform(1, 5, 10)))
    covariance = prior.times(np.eye(50))
    return gain, prior, covariance * 20 / np.trace(gain @ covariance @ gain.T)


@given(seeds, st.floats(0.5, 10))
def test_posterior_sd_is_the_dense_posteriors(seed, snr):
    gain, prior, covariance = small_problem(np.random.default_rng(seed))
    c = snr**2 * covariance
    posterior = c - c @ gain.T @ np.linalg.solve(gain @ c @ gain.T + np.eye(20), gain @ c)
    np.testing.assert_allclose(Solver.of(gain, prior).posterior_sd(snr) ** 2, np.diag(posterior))


@pytest.mark.parametrize("snr", [1.0, 3.0, 10.0])
def test_evidence_finds_the_snr_that_made_the_data(snr):
    rng = np.random.default_rng(0)
    gain, prior, covariance = small_problem(rng)
    sources = rng.multivariate_normal(np.zeros(50), snr**2 * covariance, 2000, check_valid="ignore")
    samples = gain @ sources.T + rng.standard_normal((20, 2000))
    assert Solver.of(gain, prior).likeliest_snr(samples) == pytest.approx(snr, rel=0.1)


@given(seeds, st.integers(1, 12))
def test_whitener_has_the_rank_of_the_noise_whatever_its_units(seed, rank):
    rng = np.random.default_rng(seed)
    scales = rng.choice([1e-6, 1e-14], 12)
    mixing = scales[:, None] * np.linalg.qr(rng.standard_normal((12, 12)))[0][:, :rank]
    white = whitener(mixing @ mixing.T, scales)
    np.testing.assert_allclose(white @ mixing @ mixing.T @ white.T, np.eye(rank), atol=1e-9)


def test_dimensions_removed_before_the_data_reached_us_are_left_out():
    rng = np.random.default_rng(0)
    reference = np.eye(16) - 1 / 16
    data = 1e-5 * rng.standard_normal((16, 1000))
    data[3] = data[4:8].mean(axis=0)  # interpolated
    covariance = np.cov(reference @ data.astype("f4"))
    gain = reference @ rng.standard_normal((16, 30))
    space = sensor_space(np.full(16, "eeg"), reference, gain, covariance)
    assert (len(space.whitener), space.n_empty) == (14, 1)


def test_an_empty_room_is_whitened_and_eeg_gets_an_equal_say():
    rng = np.random.default_rng(0)
    kinds = np.array(["eeg", "mag"] * 8)
    is_meg = kinds == "mag"
    interference = rng.standard_normal(8)
    room = 1e-27 * (np.eye(8) + 30 * np.outer(interference, interference))
    gain = rng.standard_normal((16, 40)) * np.where(is_meg, 1e-6, 100)[:, None]
    data = np.diag(np.where(is_meg, 1e-26, 1e-10))
    space = sensor_space(kinds, np.eye(16), gain, data, (room, 10**6))
    meg, eeg = (space.whitener[space.modalities == name] for name in ("meg", "eeg"))
    assert not meg[:, ~is_meg].any()
    assert np.linalg.cond(meg[:, is_meg] @ room @ meg[:, is_meg].T) < np.linalg.cond(room) / 20
    assert np.mean((meg @ gain) ** 2) == pytest.approx(np.mean((eeg @ gain) ** 2))


def test_a_brief_response_is_cut_out_and_a_faint_lasting_one_kept_whole():
    rng = np.random.default_rng(0)
    times = np.arange(-40, 200) / 200
    pattern, noise = rng.standard_normal((60, 1)), rng.standard_normal((60, 240))
    brief = noise + 2 * pattern * ((times >= 0.1) & (times < 0.15))
    assert informative_samples(brief, times).shape[1] == 10
    assert informative_samples(noise + 0.6 * pattern, times).shape[1] == 200
