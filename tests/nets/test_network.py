import numpy as np
import pytest
import torch
from fitting import fitting

from tandem.formats import archive
from tandem.frames.examples import FrameBatches, FrameWindows
from tandem.frames.ragged import Ragged
from tandem.nets.base import Dropout, NetworkOutput
from tandem.nets.classifier import FrameClassifier
from tandem.nets.custom import UtteranceNet
from tandem.nets.mlp import Mlp
from tandem.nets.optimisation import Optimisation
from tandem.training.datamodule import FrameDataModule
from tandem.training.network import fit, standardise_inputs
from tandem.transforms.context import splice


def windows_of(seed, flip=False):
    """The class is whether the previous and the next frame have the same sign, which no single frame shows."""
    random = np.random.default_rng(seed)
    frames = Ragged.of([random.normal(size=(100, 2)).astype(np.float32) for _ in range(30)])
    signs = np.concatenate([splice(own, 1)[:, [0, 4]].prod(1) > 0 for own in frames.tensors])
    return FrameWindows(Ragged(frames.rows * 9 + 40, frames.offsets), (signs ^ flip).astype(int), np.arange(-1, 2))


def trained(validation):
    module = FrameClassifier(
        Mlp(2, 2, 1, [32], bottleneck=3, after=[8], batch_norm=True, dropout=0.05), Optimisation(0.02)
    )
    data, curve = FrameDataModule(windows_of(0), validation, 100, 0), []
    standardise_inputs(module.network, data.train.frames)
    fit(module, data, fitting(8, report=lambda _, values: curve.append(values["validation_accuracy"])))
    return module.network.eval(), curve


def accuracy(network, windows):
    outputs = torch.cat([NetworkOutput(network, "log_posteriors")(own) for own in windows.frames.tensors])
    return (outputs.argmax(1).numpy() == windows.targets).mean()


def test_a_network_learns_from_context_and_survives_saving(tmp_path):
    network, curve = trained(windows_of(1))
    archive.save(network, tmp_path)
    assert len(curve) == 8
    assert accuracy(archive.load(tmp_path), windows_of(2)) == accuracy(network, windows_of(2)) > 0.9
    assert NetworkOutput(network, "bottleneck")(torch.zeros(5, 2)).shape == (5, 3)
    assert NetworkOutput(network, "linear")(torch.zeros(0, 2)).shape == (0, 2)


def test_the_epoch_that_is_best_on_validation_is_kept():
    contrary = windows_of(1, flip=True)
    network, curve = trained(contrary)
    assert accuracy(network, contrary) == pytest.approx(max(curve), abs=1e-3)
    assert max(curve) > curve[-1] + 0.02


def test_training_windows_equal_those_of_extraction():
    frames = Ragged.of([np.random.default_rng(n).normal(size=(n, 2)).astype(np.float32) for n in (3, 0, 9)])
    windows, _ = FrameWindows(frames, np.zeros(12, int), np.arange(-2, 3) * 2)[np.arange(12)]
    assert torch.equal(windows.flatten(1), torch.cat([splice(own, 2, 2) for own in frames.tensors]))


def test_each_epoch_has_every_labelled_frame_once_in_a_new_order():
    batches, orders = FrameBatches(np.arange(50) % 5 - 1, 7, seed=0), []
    for epoch in (0, 1, 0):
        batches.set_epoch(epoch)
        orders.append(np.concatenate(list(batches)).tolist())
    assert sorted(orders[0]) == [row for row in range(50) if row % 5]
    assert orders[0] == orders[2] != orders[1]


def test_dropout_drops_at_its_rate_and_keeps_the_mean():
    dropout = Dropout(0.25)
    first, second = dropout(torch.ones(200, 100)), dropout(torch.ones(200, 100))
    assert (float((first == 0).float().mean()), float(first.mean())) == pytest.approx((0.25, 1), abs=0.02)
    assert float(((first == 0) & (second == 0)).float().mean()) == pytest.approx(0.25**2, abs=0.02)


def test_the_hidden_layer_of_a_users_module_leads_to_its_bottleneck():
    network = UtteranceNet(torch.nn.AvgPool2d((2, 1)), dim=6, outputs=4, subsampling=2, bottleneck=3)
    network.eval().requires_grad_(False)
    frames = torch.randn(41, 6)
    hidden = NetworkOutput(network, "hidden")(frames)
    torch.testing.assert_close(network.narrow(hidden), NetworkOutput(network, "bottleneck")(frames))
