"""fMLLR against the SGMM, PLDA and tied PLDA, against autograd on dense Gaussians and a known transform."""

import pytest
import torch
from models.test_subspace import D, S, dense_gaussians, dense_joint, random_plda, random_sgmm, random_tied
from torch.distributions import MultivariateNormal

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.transforms import subspace_cmllr
from tandem.transforms.cmllr import Cmllr

every_model = pytest.mark.parametrize("make", [random_plda, random_tied, random_sgmm])


def speaker(model, count):
    """Frames that the model generated, the same frames as a speaker distorts them, and their states."""
    states, _, _, weights, means, covariances = zip(*dense_gaussians(model))
    chosen = torch.multinomial(torch.stack([weight.double() for weight in weights]), count, replacement=True)
    clean = MultivariateNormal(torch.stack(means)[chosen], torch.stack(covariances)[chosen]).sample().float()
    distortion = torch.diag(0.7 + 0.6 * torch.rand(D)) + 0.15 * torch.randn(D, D)
    return clean, clean @ distortion.T + 0.5 * torch.randn(D), torch.tensor(list(map(int, states)))[chosen]


@every_model
@pytest.mark.parametrize("form", ["full", "diagonal"])
def test_an_iteration_maximises_the_auxiliary_function_of_dense_gaussians(make, form, monkeypatch):
    monkeypatch.setattr(subspace_cmllr, "LEAST_GAIN", 1e-10)
    monkeypatch.setattr(subspace_cmllr, "BLOCK", 150)
    model = make(2)  # of three components
    _, frames, states = speaker(model, 400)
    weights = torch.rand(400)
    cmllr = Cmllr(model, iterations=1, full_frames=1 if form == "full" else 1000)
    affine = cmllr.fit(frames, states, weights)
    matrix = affine.matrix.double().requires_grad_()

    adapted = frames.double() @ matrix[:, :-1].T + matrix[:, -1]
    selected = model.selector(frames)[1]
    likelihoods = dense_joint(model, frames)[range(400), states].sum((1, 2))
    auxiliary = matrix[:, :-1].slogdet()[1]
    for state, _, component, weight, mean, covariance in dense_gaussians(model):
        gaussian = MultivariateNormal(mean, covariance)
        is_counted = (states == state) & (selected == component).any(1)
        posteriors = is_counted * weight * gaussian.log_prob(frames.double()).exp() / likelihoods
        auxiliary = auxiliary + (weights * posteriors * gaussian.log_prob(adapted)).sum() / weights.sum()
    auxiliary.backward()

    free = torch.cat([torch.eye(D), torch.ones(D, 1)], dim=1).bool() | (form == "full")
    assert affine.form == form
    assert matrix.grad[free].abs().max() < 1e-3
    assert not matrix[~free].any()
    assert (matrix - torch.eye(D, D + 1)).abs().max() > 0.1


@every_model
def test_a_known_transform_is_recovered(make, monkeypatch):
    monkeypatch.setattr(subspace_cmllr, "LEAST_GAIN", 1e-6)
    model = make()
    clean, distorted, states = speaker(model, 5000)
    affine = Cmllr(model, iterations=25).fit(distorted, states)
    assert (affine(distorted) - clean).std() < 0.15 * (distorted - clean).std()


@every_model
@pytest.mark.parametrize("full_frames", [1, 1000])
def test_constant_and_collinear_dimensions_stay_bounded(make, full_frames):
    frames = torch.randn(500, D)
    frames[:, 0] = 1
    frames[:, 1] = frames[:, 2]
    affine = Cmllr(make(), full_frames=full_frames).fit(frames, torch.randint(S, (500,)))
    assert affine.form != "none"
    assert affine(frames).abs().max() < 100


@pytest.mark.parametrize(
    ("overrides", "what"),
    [
        (["system=fmllr", "model=gvp"], "unadapted is a GVP-HMM"),
        (["system=best", "steps.refined.target=${steps.both}"], "both is a fusion system"),
    ],
)
def test_a_target_without_such_a_likelihood_is_refused_by_its_settings(overrides, what):
    job = compose_job(*overrides, "+steps.both={kind: fusion, systems: ['${steps.lda_stc}'], weights: [1]}")
    with pytest.raises(TandemError, match=f"needs a GMM, an SGMM or PLDA as its target, but {what}"):
        job.steps.get("refined", job.system.features).check()
