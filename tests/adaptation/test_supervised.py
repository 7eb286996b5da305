from copy import deepcopy

import numpy as np
import pytest
import torch

from tandem.adaptation import supervised
from tandem.adaptation.supervised import gmms_in, map_update, mllr_means
from tandem.models.fused import Fused
from tandem.models.gmm import Gmm
from tandem.models.hybrid import Hybrid

STATES, DIM = 12, 3


def single_gaussians():
    return Gmm(torch.ones(STATES), torch.ones(STATES), 3 * torch.randn(STATES, DIM), 0.5 + torch.rand(STATES, DIM))


def test_mllr_is_weighted_least_squares_and_moves_unseen_gaussians(monkeypatch):
    monkeypatch.setattr(supervised, "MLLR_PRIOR_FRAMES", 0.0)
    prior, states = single_gaussians(), torch.randint(STATES - 2, (500,))
    frames = prior.means[states] @ torch.randn(DIM, DIM) + 2 + torch.randn(500, DIM)
    found = mllr_means(prior, prior.accumulate(frames, states).moments, torch.arange(STATES))
    extended = np.column_stack([prior.means, np.ones(STATES)])
    for dim in range(DIM):
        weights = prior.variances[states, dim].rsqrt().numpy()
        row = np.linalg.lstsq(extended[states] * weights[:, None], frames[:, dim].numpy() * weights, rcond=None)[0]
        assert found[:, dim].numpy() == pytest.approx(extended @ row, abs=1e-3)


def test_map_pools_the_frames_with_tau_frames_of_the_prior():
    prior, frames = single_gaussians(), 2 * torch.randn(30, DIM)
    model = deepcopy(prior)
    map_update(model, prior, prior.means.double(), prior.accumulate(frames, torch.zeros(30).long()).moments, 10)
    either_side = prior.means[0] + prior.variances[0].sqrt() * torch.tensor([[1.0], [-1.0]])
    pooled = torch.cat([frames, either_side.repeat(5, 1)])
    torch.testing.assert_close(model.means, torch.cat([pooled.mean(0)[None], prior.means[1:]]))
    torch.testing.assert_close(model.variances, torch.cat([pooled.var(0, unbiased=False)[None], prior.variances[1:]]))


def test_the_weights_of_a_mixture_follow_its_frames():
    prior = Gmm(torch.tensor([2]), torch.tensor([0.5, 0.5]), torch.tensor([[-9.0], [9.0]]), torch.ones(2, 1))
    model = deepcopy(prior)
    moments = prior.accumulate(torch.full((20, 1), 9.0), torch.zeros(20).long()).moments
    map_update(model, prior, prior.means.double(), moments, 10)
    assert model.weights.tolist() == [0.25, 0.75]
    assert model.variances.tolist() == [[1], [1]]  # constant frames cannot collapse it


def test_the_gmms_of_a_fusion_are_found_with_their_columns():
    first, second, hybrid = single_gaussians(), single_gaussians(), Hybrid(torch.arange(STATES), torch.zeros(STATES))
    fused = Fused([hybrid, Fused([first, second], [DIM, DIM], [1, 1])], [STATES, 2 * DIM], [1, 1])
    assert gmms_in(fused) == [(first, slice(12, 15)), (second, slice(15, 18))]
    assert gmms_in(hybrid) == []
