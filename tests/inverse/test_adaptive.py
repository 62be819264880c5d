from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample
from scipy.stats import multivariate_normal, norm, ortho_group

from bids_gbf.inverse.adaptive.diffusion import Diffusion
from bids_gbf.inverse.adaptive.emphasis import confidence, patch_nearby, peak_gain
from bids_gbf.inverse.adaptive.evidence import NOISE_LEVELS, Evidence, fit_each
from bids_gbf.inverse.adaptive.misplacement import with_misplacement
from bids_gbf.inverse.adaptive.model import Model
from bids_gbf.inverse.adaptive.phases import find_phases
from bids_gbf.inverse.credible import credible_region
from bids_gbf.inverse.methods import solve
from bids_gbf.inverse.problem import Observations
from bids_gbf.problems import UsageError
from tests.benchmark.planted import (
    apart,
    at_snr,
    observe,
    planter,
    source_near,
    template_problem,
    toy_problem,
)

MOTOR, VISUAL = (-38, -20, 55), (25, -92, 8)


@pytest.fixture(scope="module")
def problem():
    return template_problem()


def estimate(problem, seen, method="agbf"):
    solution = solve(method, problem, seen)
    return solution.kernel @ seen.samples, solution


def patch_at(place, size=8.0, is_flat=False):
    return planter().patch(source_near(*place), size, is_flat)


def test_a_candidates_evidence_is_the_ratio_of_two_gaussian_densities():
    rng = np.random.default_rng(0)
    columns, data = rng.normal(size=(3, 7, 5)), rng.normal(size=7)
    evidence, weights = fit_each(np.einsum("arc,brc->abc", columns, columns), data @ columns)
    for candidate, g in enumerate(columns.T):
        covariance = np.eye(7) + g @ g.T
        with_it, without = (
            multivariate_normal(cov=c).logpdf(data) for c in (covariance, np.eye(7))
        )
        assert evidence[candidate] == pytest.approx(with_it - without)
        assert weights[..., candidate] == pytest.approx(g.T @ np.linalg.solve(covariance, data))


def test_a_second_patch_is_drawn_as_the_joint_probability_says():
    problem = toy_problem(16)
    model = Model.of(problem)
    seen = observe(problem, at_snr(problem, np.eye(problem.gain.shape[1], 1, -100), 5))
    evidence = Evidence(model, model.rotation @ seen.samples[:, 0])
    first, background, level = 2000, 3, 2
    conditional = evidence.of_another((first,), background, level)
    alone = evidence.of_backgrounds((first,))[background, level]
    for index in np.argsort(conditional.probabilities)[[0, -1]]:
        both = evidence.of_backgrounds((first, conditional.candidates[index]))[background, level]
        odds = conditional.probabilities[index] / conditional.absent
        assert np.log(odds) == pytest.approx(both - alone, abs=0.01)
    bare = evidence.of_backgrounds(()) - evidence.log_priors
    covariance = NOISE_LEVELS[level] * np.linalg.inv(model.precisions[background])
    expected = multivariate_normal(cov=covariance).logpdf(evidence.data) + 8 * np.log(2 * np.pi)
    assert bare[background, level] == pytest.approx(expected)


def test_the_peak_is_moved_only_where_a_patch_is_probable():
    line = np.arange(300.0)
    positions = np.column_stack([line, 0 * line, 0 * line])
    location = norm.pdf(line, 100, 5)
    heights = norm.pdf(line, 112, 10)
    for probability, peak in ((1, 100), (0.01, 112)):
        nearby = patch_nearby(probability * location, positions)
        shown = heights * peak_gain(heights, location, nearby, positions)
        assert shown.argmax() == pytest.approx(peak, abs=4)
        assert shown.sum() == pytest.approx(heights.sum())
        assert confidence(nearby)[250] < 0.5


def test_diffusion_makes_patches_of_the_width_asked_for(problem):
    diffusion = Diffusion.on(problem.cortex)
    impulse = np.zeros(problem.gain.shape[1])
    impulse[source_near(*MOTOR)] = 1
    patch = diffusion.spread([(diffusion.n_steps(10), impulse)])
    assert patch.sum() == pytest.approx(1, abs=1e-4)
    assert np.corrcoef(patch, patch_at(MOTOR, 10))[0, 1] > 0.9
    assert patch.max() == pytest.approx(diffusion.peak(diffusion.n_steps(10)), rel=0.2)


@pytest.mark.parametrize(("sign", "is_flat"), [(1, False), (-1, True)])
def test_a_patch_is_found_with_its_sign_and_moment(problem, sign, is_flat):
    truth = at_snr(problem, sign * patch_at(MOTOR, 10, is_flat), 15)
    found, solution = estimate(problem, observe(problem, truth))
    assert apart(np.abs(found).argmax(), source_near(*MOTOR)) < 10
    assert 0.5 < found.sum() / truth.sum() < 2
    assert solution.location_posterior.sum() == pytest.approx(1)
    assert credible_region(solution.location_posterior, 0.9)[source_near(*MOTOR)]
    inside = np.abs(truth[:, 0]) > np.abs(truth).max() / 2
    errors = np.sqrt(np.mean((found - truth)[inside] ** 2))
    assert 0.2 < errors / np.sqrt(np.mean(solution.posterior_sd[inside] ** 2)) < 5


def test_a_point_in_a_perfect_head_is_found_where_it_is(problem):
    truth = at_snr(problem, patch_at(VISUAL, 0), 25)
    found, _ = estimate(problem, observe(problem, truth))
    assert apart(np.abs(found).argmax(), source_near(*VISUAL)) < 4


def test_overlapping_responses_keep_their_own_time_courses(problem):
    times = np.linspace(-2, 3, 60)
    courses = np.exp(-(np.array([times, times - 1]) ** 2))
    patches = np.hstack([at_snr(problem, patch_at(place), 0) for place in (MOTOR, VISUAL)])
    found, _ = estimate(problem, observe(problem, at_snr(problem, patches @ courses, 5)))
    for patch, course in zip(patches.T, courses, strict=True):
        assert np.corrcoef(patch @ found, course)[0, 1] > 0.95


def test_a_smooth_map_is_not_broken_into_patches(problem):
    modes = problem.cortex.eigenmodes(300)
    smooth = np.concatenate(
        [m.vectors[:, 1:12] @ np.cos(np.arange(11) + s) for s, m in enumerate(modes)]
    )
    truth = at_snr(problem, smooth[problem.cortex.is_source], 10)
    seen = observe(problem, truth)
    ours, plain = (
        np.corrcoef(estimate(problem, seen, m)[0].T, truth.T)[0, 1] for m in ("agbf", "mne")
    )
    assert ours > max(0.6, 1.5 * plain)


def test_oversampling_adds_no_confidence_but_new_samples_do(problem):
    course = np.hanning(12)[None]
    truth = at_snr(problem, patch_at(MOTOR)[:, None] * course, -10)

    def areas(seed):
        seen = observe(problem, truth, seed)
        finer = Observations(resample(seen.samples, 240, axis=1), True)
        for each in (seen, finer, observe(problem, np.tile(truth, 20), seed)):
            yield credible_region(solve("agbf", problem, each).location_posterior).sum()

    original, oversampled, repeated = np.mean([list(areas(seed)) for seed in range(3)], axis=0)
    assert oversampled == pytest.approx(original, rel=0.3)
    assert repeated < 0.6 * original


@pytest.mark.parametrize("lag_correlation", [0, 0.95])
def test_noise_alone_has_no_second_clear_phase(lag_correlation):
    noise = np.random.default_rng(0).normal(size=(63, 200))
    for time in range(1, 200):
        noise[:, time] *= np.sqrt(1 - lag_correlation**2)
        noise[:, time] += lag_correlation * noise[:, time - 1]
    assert find_phases(noise).n_clear == 1


def test_noise_alone_is_not_located(problem):
    _, solution = estimate(problem, observe(problem, np.zeros((problem.gain.shape[1], 50))))
    assert credible_region(solution.location_posterior).mean() > 0.3


def test_sensor_coordinates_units_and_polarity_do_not_matter():
    problem = toy_problem(32)
    seen = observe(problem, at_snr(problem, np.eye(problem.gain.shape[1], 1, -100), 10))
    turn = ortho_group.rvs(32, random_state=0)
    other = replace(problem, gain=1e9 * turn @ problem.gain)
    expected, _ = estimate(problem, seen)
    found, _ = estimate(other, Observations(-turn @ seen.samples, True))
    assert -1e9 * found == pytest.approx(expected, abs=1e-2 * np.abs(expected).max())


def test_the_kernel_for_continuous_data_ignores_them(problem):
    rng = np.random.default_rng(0)
    quiet, loud = (Observations(scale * rng.normal(size=(63, 63)), False) for scale in (1, 50))
    kernel = solve("agbf", problem, quiet).kernel
    assert np.array_equal(kernel, solve("agbf", problem, loud).kernel)
    found = kernel @ problem.gain @ patch_at(VISUAL, 15)
    assert apart(np.abs(found).argmax(), source_near(*VISUAL)) < 25


@pytest.mark.parametrize("method", ["agbf", "sgbf", "lcmv", "mxne"])
@pytest.mark.parametrize(
    ("rank", "keep"),
    [(8, slice(None)), (360, slice(None)), (32, slice(642)), (32, slice(0, None, 200)), (8, [5])],
    ids=["rank 8", "rank 360", "one hemisphere", "scattered sources", "one source"],
)
def test_any_cortex_rank_and_window(method, rank, keep):
    problem = toy_problem(rank, keep)
    n_sources = problem.gain.shape[1]
    if n_sources > 1:
        problem.gain[:, -1] = 0
    for n_times, snr in ((1, 20), (30, 120)):
        truth = at_snr(problem, np.eye(n_sources, 1) * np.ones(n_times), snr)
        found, solution = estimate(problem, observe(problem, truth), method)
        assert solution.kernel.shape == (n_sources, rank)
        assert np.isfinite(solution.kernel).all()
        assert found[0].mean() > 0
    silent = solve(method, problem, Observations(np.zeros((rank, 3)), True))
    assert np.isfinite(silent.kernel).all()


def test_sgbf_peaks_on_a_deep_patch_that_gbf_draws_outwards(problem):
    deep = (-8, -45, 30)
    seen = Observations(problem.gain @ at_snr(problem, patch_at(deep), 10), True)
    standardised, plain = (
        apart(np.abs(estimate(problem, seen, method)[0]).argmax(), source_near(*deep))
        for method in ("sgbf", "gbf")
    )
    assert standardised < 12 < plain


def test_a_credible_region_is_the_smallest_that_holds_enough():
    posterior = np.array([0.05, 0.5, 0.0, 0.3, 0.15])
    assert credible_region(posterior, 0.9).tolist() == [False, True, False, True, True]
    assert credible_region(posterior, 0.5).tolist() == [False, True, False, False, False]
    assert credible_region(posterior, 1).tolist() == [True, True, False, True, True]
    with pytest.raises(UsageError, match="90"):
        credible_region(posterior, 90)


def test_an_early_patch_is_not_outshone_by_many_later_ones(problem):
    rng, times = np.random.default_rng(0), np.linspace(0, 0.5, 80)

    def wave(centre, latency, width):
        patch = at_snr(problem, planter().patch(centre, 10, False), 10)
        return patch * np.exp(-0.5 * ((times - latency) / width) ** 2)

    truth = wave(source_near(*MOTOR), 0.1, 0.025) / 2
    for centre in rng.choice(problem.gain.shape[1], 12):
        truth += rng.normal() * wave(centre, rng.uniform(0.25, 0.45), 0.04)
    found, _ = estimate(problem, observe(problem, truth))
    early = np.abs(found[:, np.abs(times - 0.1) < 0.015]).mean(axis=1)
    assert apart(early.argmax(), source_near(*MOTOR)) < 12


def test_each_phase_of_a_response_gets_its_own_topography():
    rng = np.random.default_rng(0)
    patterns = rng.normal(size=(60, 1)) + rng.normal(size=(60, 3))
    patterns[30:] = 0
    samples = 20 * patterns @ np.kron(np.eye(3), np.hanning(20)) + rng.normal(size=(60, 60))
    likeness = np.corrcoef(patterns.T, find_phases(samples).topographies.T)[:3, 3:]
    assert (np.abs(likeness).max(axis=1) > 0.99).all()


def test_a_faint_moment_is_explained_though_the_noise_is_louder_at_another():
    rng = np.random.default_rng(0)
    samples, (faint, loud) = rng.normal(size=(60, 80)), rng.normal(size=(2, 60, 1))
    samples[:, 20:27] += 1.5 * faint * np.hanning(7)
    samples[:, 60:] += 2 * loud
    likeness = np.corrcoef(faint.T, find_phases(samples).topographies.T)[0, 1:]
    assert np.abs(likeness).max() > 0.8


def test_an_evenly_active_cortex_looks_even_at_rest(problem):
    def spread(method):
        kernel = solve(method, problem, Observations(np.eye(63), False)).kernel
        return np.std(10 * np.log10(np.vecdot(kernel @ (problem.gain @ problem.gain.T), kernel)))

    assert spread("agbf") < 2 < spread("gbf")


def test_misplacement_keeps_the_sum_and_reaches_across_a_sulcus():
    positions = np.mgrid[:80:4, :80:4, :80:4].reshape(3, -1).T.astype(float)
    distances = np.linalg.norm(positions - 40, axis=1)
    spread = with_misplacement(1.0 * (distances == 0), positions)
    assert spread.sum() == pytest.approx(1)
    assert 8 < distances[credible_region(spread)].max() < 16
