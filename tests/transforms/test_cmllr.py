import numpy as np
import pytest
import torch
from scipy.special import softmax
from toy import lattice_paths, spoken_lattice

from tandem import TandemError
from tandem.adaptation.two_pass import LEAST_POSTERIOR, speech_posteriors
from tandem.lexicon.lexicon import GARBAGE
from tandem.models.gmm import Gmm
from tandem.search.options import Weights
from tandem.transforms.cmllr import Cmllr, accumulate_cmllr, estimate_cmllr

DIM = 5


def speaker(frames, rotated=True, diagonal=False):
    """A model, frames that it generated, the same frames as a speaker distorts them, and their states."""
    rotation = torch.eye(DIM) + 0.3 * torch.randn(DIM, DIM) * rotated
    means, variances = 3 * torch.randn(40, DIM), 0.5 + torch.rand(40, DIM)
    model = Gmm(torch.full((20,), 2), torch.full((40,), 0.5), means, variances, rotation if rotated else None)
    gaussians = torch.randint(40, (frames,))
    clean = (means[gaussians] + variances[gaussians].sqrt() * torch.randn(frames, DIM)) @ rotation.inverse().T
    distortion = torch.diag(0.7 + torch.rand(DIM)) + 0.15 * torch.randn(DIM, DIM) * (not diagonal)
    return model, clean, clean @ distortion.T + torch.randn(DIM), gaussians // 2


@pytest.mark.parametrize("rotated", [False, True])
def test_a_known_transform_is_recovered(rotated):
    model, clean, distorted, states = speaker(20_000, rotated)
    affine = Cmllr(model, iterations=12).fit(distorted, states)
    assert affine.form == "full"
    assert (affine(distorted) - clean).std() < 0.02 * (distorted - clean).std()


@pytest.mark.parametrize("diagonal", [False, True])
def test_the_estimate_is_a_stationary_point_of_the_likelihood(diagonal):
    model, _, frames, states = speaker(500, rotated=False)
    model = Gmm(model.sizes // 2, model.weights[::2] * 2, model.means[::2], model.variances[::2])
    matrix = estimate_cmllr(accumulate_cmllr(model, frames, states, frames), diagonal).requires_grad_()
    normal = torch.distributions.Normal(model.means[states].double(), model.variances[states].sqrt().double())
    adapted = frames.double() @ matrix[:, :-1].T + matrix[:, -1]
    (normal.log_prob(adapted).sum(1).mean() + matrix[:, :-1].slogdet()[1]).backward()
    free = torch.cat([torch.eye(DIM), torch.ones(DIM, 1)], dim=1).bool() | (not diagonal)
    assert matrix.grad[free].abs().max() < 2e-3
    assert not matrix[~free].any()


def test_little_speech_falls_back_to_a_diagonal_transform_and_then_to_none():
    model, clean, distorted, states = speaker(5000, rotated=False, diagonal=True)
    cmllr = Cmllr(model, iterations=8, full_frames=100, diagonal_frames=50)
    few = cmllr.fit(distorted[:400], states[:400])
    assert few.form == "diagonal"
    assert (few(distorted) - clean).std() < 0.15 * (distorted - clean).std()
    states[49:] = -1
    assert torch.equal(cmllr.fit(distorted, states)(distorted), distorted)


def test_degenerate_frames_stay_finite_and_a_wrong_size_is_named():
    model, _, frames, states = speaker(1000)
    frames[:, 0], frames[:, 1] = 1, frames[:, 2]
    assert Cmllr(model).fit(frames, states)(frames).abs().max() < 100
    with pytest.raises(TandemError, match="given 4 dimensions and a target of 5"):
        Cmllr(model).fit(frames[:, 1:], states)


def test_a_weight_counts_as_that_many_copies_of_a_frame():
    model, _, frames, states = speaker(600)
    copies = torch.randint(3, (600,))
    weighted = Cmllr(model).fit(frames, states, copies.float())
    repeated = Cmllr(model).fit(frames.repeat_interleave(copies, 0), states.repeat_interleave(copies))
    torch.testing.assert_close(weighted.matrix, repeated.matrix, atol=1e-3, rtol=1e-3)


def test_state_posteriors_are_those_of_enumerated_paths():
    weights = Weights(3.0)
    hmm, _, lattice, _ = spoken_lattice(0, weights)
    paths = lattice_paths(lattice, weights)
    expected = np.zeros((12, hmm.num_states))
    for posterior, (_, labels, _, _) in zip(softmax([path[0] for path in paths]), paths):
        expected[np.arange(12), hmm.labels.state[list(labels)]] += posterior
    expected *= (expected >= LEAST_POSTERIOR) & (hmm.tree.state_phone > GARBAGE)
    frames, states, posteriors = speech_posteriors(lattice, weights, hmm)
    assert len(frames) == np.count_nonzero(expected) > 12
    np.testing.assert_allclose(posteriors, expected[frames, states], rtol=1e-4)
