import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import MultivariateNormal

from tandem.distributed.statistics import total
from tandem.models import mixtures
from tandem.models.gmm import Gmm, allot_gaussians
from tandem.models.hybrid import Hybrid


@pytest.fixture(params=[True, False], ids=["compiled", "torch"])
def route(request, monkeypatch):
    monkeypatch.setattr(mixtures, "COMPILED", request.param)


def random_gmm(sizes, dim=3, rotation=None):
    weights = torch.cat([torch.rand(size).softmax(0) for size in sizes])
    return Gmm(
        torch.tensor(sizes), weights, torch.randn(len(weights), dim), torch.rand(len(weights), dim) + 0.3, rotation
    )


@pytest.mark.parametrize("rotated", [False, True])
def test_scores_equal_dense_gaussians(route, rotated, monkeypatch):
    monkeypatch.setattr(mixtures, "COMPONENT_BLOCK", 4)
    monkeypatch.setattr(mixtures, "FRAME_BLOCK", 16)
    rotation = torch.eye(3) + 0.3 * torch.randn(3, 3) if rotated else None
    model, frames = random_gmm([1, 9, 2, 3, 1], rotation=rotation), 2 * torch.randn(37, 3)
    back = torch.linalg.inv(rotation) if rotated else torch.eye(3)
    dense = MultivariateNormal(model.means @ back.T, back @ torch.diag_embed(model.variances) @ back.T)
    joint = dense.log_prob(frames[:, None]) + model.weights.log()
    expected = torch.stack([part.logsumexp(1) for part in joint.split(model.sizes.tolist(), 1)], dim=1)
    torch.testing.assert_close(model.score(frames), expected, rtol=1e-4, atol=1e-4)
    torch.testing.assert_close(model.score(frames, torch.tensor([3, 1])), expected[:, [3, 1]], rtol=1e-4, atol=1e-4)
    assert model.score(frames[:0]).shape == (0, 5)


def test_one_em_step_equals_scikit_learn(route):
    mixture = pytest.importorskip("sklearn.mixture")
    model, frames = random_gmm([3]), torch.randn(2000, 3) * 1.5
    other = mixture.GaussianMixture(
        3, covariance_type="diag", max_iter=1, tol=0, reg_covar=0, means_init=model.means.double().numpy(),
        weights_init=(model.weights.double() / model.weights.double().sum()).numpy(),
        precisions_init=1 / model.variances.double().numpy(),
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that one step does not converge
        other.fit(frames.double().numpy())
    model.update(model.accumulate(frames, torch.zeros(2000, dtype=torch.long)))
    for ours, theirs in [
        (model.weights, other.weights_),
        (model.means, other.means_),
        (model.variances, other.covariances_),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=2e-4)


@given(st.integers(0, 300))
def test_split_batches_equal_whole_ones(cut):
    torch.manual_seed(cut)
    model, frames, states = random_gmm([2, 1, 4]), torch.randn(300, 3), torch.randint(3, (300,))
    whole = model.accumulate(frames, states)
    parts = total([model.accumulate(frames[:cut], states[:cut]), model.accumulate(frames[cut:], states[cut:])])
    assert whole.moments.dtype == torch.float64
    torch.testing.assert_close(vars(parts), vars(whole))
    assert float(whole.log_likelihood) == pytest.approx(float(model.score(frames)[range(300), states].sum()), rel=1e-5)


def test_splitting_and_em_recover_a_known_mixture(route):
    means, which = (
        torch.tensor([[-4.0, 0], [0, 3], [4, -1]]),
        torch.multinomial(torch.tensor([0.2, 0.3, 0.5]), 6000, True),
    )
    frames, states = means[which] + 0.7 * torch.randn(6000, 2), torch.zeros(6000, dtype=torch.long)
    model = Gmm.blank(1, 2)
    for size in (1, 4):
        model.split(torch.tensor([size]), torch.Generator().manual_seed(0))
        for _ in range(60):
            model.update(model.accumulate(frames, states))
    nearest = torch.cdist(model.means, means).argmin(1)
    weights = torch.zeros(3).index_add_(0, nearest, model.weights)
    centres = torch.zeros(3, 2).index_add_(0, nearest, model.weights[:, None] * model.means) / weights[:, None]
    np.testing.assert_allclose(weights, [0.2, 0.3, 0.5], atol=0.02)
    np.testing.assert_allclose(centres, means, atol=0.06)


def test_empty_states_single_frames_and_constant_dimensions_stay_finite(route):
    frames = torch.cat([torch.randn(200, 2), torch.full((200, 1), 50.0)], dim=1)
    states = (torch.arange(200) == 0).long()
    model = random_gmm([3, 3, 3])
    for _ in range(3):
        model.update(model.accumulate(frames, states))
    assert model.sizes[1:].tolist() == [1, 1]
    assert model.score(frames).isfinite().all()
    np.testing.assert_allclose(model.variances[-1, :2], frames[:, :2].var(0), rtol=0.02)
    assert model.variances[-2, :2].min() > 0.1


def test_gaussians_are_allotted_by_a_power_of_the_frames():
    assert allot_gaussians(torch.tensor([10_000, 160_000, 45, 0]), 33, 20).tolist() == [10, 20, 2, 1]


def test_hybrid_divides_by_priors_and_does_not_promote_unseen_classes():
    model = Hybrid.from_counts(torch.tensor([0, 0, 1, 2]), torch.tensor([30, 10, 0]))
    ratios = model.score(torch.full((1, 3), 1 / 3).log()).exp()[0]
    np.testing.assert_allclose(ratios / ratios[0], [1, 1, 3, 1], rtol=1e-5)


def test_a_pooled_variance_is_that_of_all_residuals():
    states = torch.arange(3000) % 3
    frames = (1 + states[:, None]) * torch.randn(3000, 2) + 5 * states[:, None]
    model = Gmm.blank(3, 2, pooled=True)
    model.update(model.accumulate(frames, states))
    residuals = frames - torch.stack([frames[states == state].mean(0) for state in range(3)])[states]
    torch.testing.assert_close(model.variances, residuals.square().mean(0).expand(3, 2), rtol=1e-3, atol=0)
    assert model.count_parameters() == 3 + 3 * 2 + 2


def test_the_variance_prior_acts_as_frames_with_the_pooled_variance():
    groups = [torch.randn(20, 3) * 3, torch.randn(200, 3) + 5]
    states = torch.repeat_interleave(torch.tensor([20, 200]))
    model = Gmm.blank(2, 3, variance_floor=0, variance_prior=30)
    model.update(model.accumulate(torch.cat(groups), states))
    squares = [(frames - frames.mean(0)).square() for frames in groups]
    prior_frames = torch.cat(squares).mean(0).expand(30, 3)
    expected = torch.stack([torch.cat([part, prior_frames]).mean(0) for part in squares])
    torch.testing.assert_close(model.variances, expected, rtol=1e-3, atol=1e-3)
