import copy

import numpy as np
import pytest
import torch

from bids_gbf.flow import scores, training
from bids_gbf.flow.baselines import BODIES, Regression
from bids_gbf.flow.model import Flow
from bids_gbf.flow.preparation import Windows, denoised, prepared, split
from bids_gbf.flow.settings import Schedule, Size


def random_flow(n_contacts, size=None):
    """Every weight is moved, since a new flow's couplings are the identity."""
    torch.manual_seed(0)
    flow = Flow(3, 3, n_contacts, size or Size(2, 2, 8))
    for parameter in flow.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter) / parameter[0].numel() ** 0.5
    scalp, unseen = (torch.randn(n, 2000).numpy() for n in (3, n_contacts))
    flow.adapt_to(Windows.of([(scalp, scalp[0] + unseen + 0.7 * np.roll(unseen, 1, 1))], True))
    return flow.eval()


@pytest.mark.parametrize(("n_contacts", "size"), [(1, None), (2, None), (7, None), (48, Size())])
def test_the_flow_inverts(n_contacts, size):
    flow, values, given = (
        random_flow(n_contacts, size),
        torch.randn(2, n_contacts, 200),
        torch.randn(2, 3, 200),
    )
    with torch.no_grad():
        latent, _ = flow(values, given)
        assert (latent - values).abs().mean() > 0.1
        assert (flow.inverse(latent, given) - values).abs().max() < 1e-4


def test_the_log_determinant_is_autograds():
    flow, values, given = (
        random_flow(3).double(),
        torch.randn(1, 3, 200).double(),
        torch.randn(1, 3, 200).double(),
    )
    jacobian = torch.autograd.functional.jacobian(lambda x: flow(x, given)[0], values)
    expected = torch.linalg.slogdet(jacobian.reshape(600, 600))[1].item()
    assert abs(expected) > 1 and flow(values, given)[1].item() == pytest.approx(expected, abs=0.01)


def windows(seed, n_trials, overlapping=True):
    """The first contact is a scalp channel, the second another's magnitude, the third unseen."""
    rng, trials = np.random.default_rng(seed), []
    for _ in range(n_trials):
        scalp, unseen = 1e-5 * rng.standard_normal((2, 3, 400))
        trials.append((scalp, np.array([scalp[0], np.abs(scalp[1]), unseen[2]]) + 0.3 * unseen))
    return Windows.of(trials, overlapping)


def fitted(network, schedule, progress=None):
    data = windows(0, 8), windows(1, 2, False)
    network.adapt_to(data[0])
    progress = progress or training.started(network, data[1])
    list(training.epochs(network, progress, data, schedule, lambda _: None))
    network.load_state_dict(progress.best)
    return progress


def test_the_flow_learns_the_conditional_law():
    torch.manual_seed(0)
    fitted(flow := Flow(3, 3, 3, Size(1, 3, 16)), Schedule(epochs=20, batch_size=4))
    scalp, truth = windows(2, 5, False).take()
    (draws,) = training.draws(flow, scalp, 19, 0)
    r = scores.by_contact(draws.mean(axis=0), truth)["r"]
    assert r[0] > 0.9 and r[1] > 0.7 and abs(r[2]) < 0.1
    assert scores.coverage(draws, truth) == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize("kind", BODIES)
def test_each_network_improves_on_the_linear_map(kind):
    torch.manual_seed(0)
    losses = fitted(Regression(kind, 3, 3, 16), Schedule(epochs=6, batch_size=4)).losses
    assert min(losses) < losses[0] - 0.1


def test_resuming_gives_the_same_weights_and_patience_stops():
    first, second = random_flow(3), random_flow(3)
    unbroken = fitted(first, Schedule(epochs=2, batch_size=32))
    halfway = copy.deepcopy(fitted(second, Schedule(epochs=1, batch_size=32)))
    resumed = fitted(random_flow(3), Schedule(epochs=2, batch_size=32), halfway)
    assert resumed.losses == unbroken.losses and len(resumed.losses) == 3
    assert training.Progress([3, 1, 2, 2]).is_finished(Schedule(patience=2))
    assert not training.Progress([3, 1, 2]).is_finished(Schedule(patience=2))


@pytest.mark.parametrize("n_trials", [5, 23, 200])
def test_no_trial_is_in_two_splits(n_trials):
    parts = split(n_trials, 0)
    assert sorted(np.concatenate(list(parts.values()))) == list(range(n_trials))
    assert min(map(len, parts.values())) >= 1 and len(parts["test"]) <= n_trials / 10 + 0.5
    assert windows(0, 2).starts.tolist() == [*range(0, 201, 20), *range(400, 601, 20)]


def test_preparation_keeps_a_rhythm_and_removes_noise_and_aliases():
    times = np.arange(20_480) / 2048
    rhythm, noise = (
        np.sin(2 * np.pi * 7 * times),
        np.random.default_rng(0).normal(0, 0.3, len(times)),
    )
    assert np.std(denoised(rhythm + noise, 2048) - rhythm) < 0.4 * 0.3
    found, rate = prepared(rhythm + np.sin(2 * np.pi * 120 * times), 2048)
    expected = np.sin(2 * np.pi * 7 * np.arange(len(found)) / rate)
    assert rate == 200 and np.abs(found - expected)[400:-400].max() < 0.02


def test_scores_are_numpys():
    ours, truth = np.random.default_rng(0).standard_normal((2, 1, 4, 200))
    errors = np.corrcoef(ours[0]) - np.corrcoef(truth[0])
    expected = {"matrix_mae": np.abs(errors).mean(), "matrix_frobenius": np.linalg.norm(errors)}
    assert scores.of_correlations(
        scores.correlations(ours) - scores.correlations(truth)
    ) == pytest.approx(expected)
    assert scores.by_contact(ours, truth)["r"][1] == pytest.approx(
        np.corrcoef(ours[0, 1], truth[0, 1])[0, 1]
    )
    assert scores.by_contact(-2 * truth, truth)["psd_r"] == pytest.approx(1)
