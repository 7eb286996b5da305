import itertools

import numpy as np
import pytest
import torch
from fitting import fitting

from tandem.frames.examples import FrameWindows
from tandem.frames.ragged import Ragged
from tandem.nets.mlp import Mlp
from tandem.nets.rbm import Rbm, absorb_batch_norm
from tandem.training.datamodule import FrameDataModule
from tandem.training.network import pretrain


@pytest.mark.parametrize("depth", [0, 1])
def test_gradients_equal_autograd_through_the_enumerated_free_energy(depth):
    rbm = Rbm(Mlp(4, 2, 0, [4, 4], activation="sigmoid"), depth)
    rbm.visible_bias.data.normal_()
    hidden = torch.tensor(list(itertools.product([0.0, 1], repeat=4)))

    def free_energy(visible):
        own = (visible - rbm.visible_bias).square().sum(1) / 2 if depth == 0 else -visible @ rbm.visible_bias
        return (own - (rbm.layer(visible) @ hidden.T).logsumexp(1)).mean()

    visible, reconstruction = torch.rand(9, 4), torch.rand(9, 4)
    parameters = [rbm.layer.weight, rbm.layer.bias, rbm.visible_bias]
    expected = torch.autograd.grad(free_energy(visible) - free_energy(reconstruction), parameters)
    with torch.no_grad():
        rbm.contrast(visible, reconstruction)
    torch.testing.assert_close([parameter.grad for parameter in parameters], list(expected))


def test_pretraining_learns_clusters_layer_by_layer_and_leaves_the_rest():
    random = np.random.default_rng(0)
    frames = random.choice([-1, 1], (4, 12))[random.integers(4, size=4000)] + 0.1 * random.normal(size=(4000, 12))
    windows = FrameWindows(Ragged.of([frames.astype(np.float32)]), np.zeros(4000, int), np.zeros(1, int))
    network, errors = Mlp(12, 2, 0, [24, 24], bottleneck=3, activation="sigmoid"), {}
    before = {name: value.clone() for name, value in network.weights.items()}
    data = FrameDataModule(windows, windows, 50, 0)
    pretrain(network, data, 5, fitting(report=lambda _, values: errors.update(values)))
    assert errors["rbm1_error"] < 0.3 * frames.var(0).mean()
    assert errors["rbm2_error"] < 0.3 * float(network.body[:2](torch.from_numpy(frames).float()).detach().var(0).mean())
    changed = {name for name, value in network.weights.items() if not torch.equal(value, before[name])}
    assert changed == {"body.0.weight", "body.0.bias", "body.2.weight", "body.2.bias"}


def test_a_wide_first_layer_does_not_diverge():
    torch.manual_seed(0)
    random = np.random.default_rng(0)
    frames = random.choice([-1, 1], (4, 12))[random.integers(4, size=4000)] + 0.1 * random.normal(size=(4000, 12))
    windows = FrameWindows(Ragged.of([frames.astype(np.float32)]), np.zeros(4000, int), np.zeros(1, int))
    errors = {}
    settings = fitting(report=lambda _, values: errors.update(values))
    pretrain(Mlp(12, 2, 0, [2048], activation="sigmoid"), FrameDataModule(windows, windows, 50, 0), 2, settings)
    assert errors["rbm1_error"] < frames.var(0).mean()


def test_batch_normalisation_leaves_the_pretrained_function_as_it_was():
    network, windows = Mlp(4, 2, 0, [6, 5, 7], activation="sigmoid", batch_norm=True), 3 * torch.randn(200, 1, 4)
    raw = torch.nn.Sequential(*(layer for layer in network.body if not isinstance(layer, torch.nn.BatchNorm1d)))
    before = raw(windows[:, 0])
    absorb_batch_norm(network, windows)
    torch.testing.assert_close(network.body[:-1](windows[:, 0]), before)
