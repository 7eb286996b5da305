from itertools import product

import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy

from tandem.nets.state_bigram import StateBigram


def bigram_and_table(seed):
    targets = np.random.default_rng(seed).choice([-1, 0, 1, 2], 40, p=[0.05, 0.6, 0.3, 0.05]).repeat(2)
    bigram = StateBigram.counted(targets, 4, 3)
    return bigram, bigram.seen.to_dense() + bigram.leak[:, None] * bigram.prior


def sum_over_all_paths(bigram, table, scores):
    paths = torch.tensor(list(product(range(4), repeat=scores.shape[1])))
    graph = bigram.prior[paths[:, 0]].log() + table[paths[:, :-1], paths[:, 1:]].log().sum(1)
    return (graph + scores[:, torch.arange(scores.shape[1]), paths].sum(2)).logsumexp(1)


def test_the_bigram_is_a_distribution_that_follows_the_targets_at_its_stride():
    _, table = bigram_and_table(0)
    assert (table > 0).all()
    assert torch.allclose(table.sum(1), torch.ones(4))
    assert StateBigram.counted(np.arange(700) % 7, 7, 3).seen.to_dense().argmax(1).tolist() == [3, 4, 5, 6, 0, 1, 2]


@pytest.mark.k2  # for the old torch there
@pytest.mark.parametrize(("seed", "steps"), [(0, 1), (1, 2), (2, 5)])
def test_the_loss_and_its_gradient_equal_those_of_all_paths(seed, steps):
    torch.manual_seed(seed)
    bigram, table = bigram_and_table(seed)
    outputs, targets = (3 * torch.randn(3, steps, 4)).requires_grad_(), torch.randint(4, (3, steps))
    targets[2, -1] = -1
    scores = outputs[:2] - bigram.prior.log()
    total = sum_over_all_paths(bigram, table, scores).sum()
    mmi = (total - scores.gather(2, targets[:2, :, None]).sum()) / (2 * steps)
    expected = 0.7 * mmi + 0.3 * cross_entropy(outputs[:2].flatten(0, 1), targets[:2].flatten())
    loss, posteriors = bigram.loss(outputs, targets, 0.7)
    assert torch.allclose(loss, expected, atol=1e-5)
    assert torch.allclose(posteriors[:2], torch.autograd.grad(total, scores, retain_graph=True)[0], atol=1e-5)
    assert torch.allclose(*(torch.autograd.grad(2 * own, outputs)[0] for own in (loss, expected)), atol=1e-5)


def test_with_gaps_the_frames_without_a_target_are_unobserved():
    bigram, table = bigram_and_table(0)
    outputs, targets = (3 * torch.randn(2, 5, 4)).requires_grad_(), torch.tensor([[-1, 2, -1, 0, 1], [3, 3, 1, -1, -1]])
    labelled = targets >= 0
    scores = (outputs - bigram.prior.log()) * labelled[:, :, None]
    numerator = scores.gather(2, targets.clamp(min=0)[:, :, None]).sum()
    expected = (sum_over_all_paths(bigram, table, scores).sum() - numerator) / labelled.sum()
    loss, _ = bigram.loss(outputs, targets, 1.0, gaps=True)
    assert torch.allclose(loss, expected, atol=1e-5)
    assert torch.allclose(*(torch.autograd.grad(own, outputs)[0] for own in (loss, expected)), atol=1e-5)
