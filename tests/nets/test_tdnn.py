import numpy as np
import pytest
import torch
from fitting import fitting
from torch.nn.functional import conv1d

from tandem.formats import archive
from tandem.frames.examples import FrameBatches, FrameChunks
from tandem.frames.ragged import Ragged
from tandem.nets import tdnn
from tandem.nets.augment import Augmentation
from tandem.nets.base import NetworkOutput
from tandem.nets.classifier import FrameClassifier
from tandem.nets.losses import LatticeFreeMmi
from tandem.nets.optimisation import Optimisation
from tandem.nets.state_bigram import StateBigram
from tandem.nets.tdnn import Neighbours, OutputLayer, Tdnn
from tandem.training.datamodule import FrameDataModule
from tandem.training.network import fit, standardise_inputs
from tandem.transforms.context import splice


def small(kernel=None):
    torch.manual_seed(0)
    network = Tdnn(4, 5, context=1, stride=3, layers=2, width=8, inner=6, bottleneck=3, kernel=kernel).double().eval()
    network.mean.normal_(), network.scale.uniform_(0.5, 2)
    return network.requires_grad_(False)


def by_dilated_convolutions(network, frames):
    first, *blocks, norm, narrow = network.body
    hidden = first(splice((frames - network.mean) * network.scale, 1))
    for block in blocks:
        if network.kernel:  # the dense kernel that a separable one stands for
            kernel = block.spread.weight[:, :, None] * block.filters.view(8, -1)
        else:
            kernel = block.spread.weight.view(6, 3, 8).transpose(1, 2)
        spread = conv1d(block.norm(hidden).T[None], kernel, block.spread.bias, padding="same", dilation=3)[0].T
        hidden = hidden + block.back(spread.relu())
    return narrow(norm(hidden))


@pytest.mark.parametrize("length", [1, 2, 7, 50])
@pytest.mark.parametrize("kernel", [None, 1, 5])
def test_an_utterance_in_blocks_equals_dilated_convolutions(monkeypatch, length, kernel):
    monkeypatch.setattr(tdnn, "BLOCK", 4)
    network, frames = small(kernel), torch.randn(length, 4).double()
    assert torch.allclose(network.run(frames, False), by_dilated_convolutions(network, frames))
    assert network.run(frames[:0], True).shape == (0, 5)


def test_a_training_chunk_has_the_outputs_and_targets_of_its_frames():
    network, frames = small(), torch.randn(90, 4).double()
    chunks, targets = FrameChunks(Ragged.of([frames.numpy()]), np.arange(90), 10, 3, 1)[np.array([20, 31])]
    assert targets.tolist() == [list(range(20, 50, 3)), list(range(31, 61, 3))]
    assert torch.allclose(network(chunks)[:, 2:-2], network.run(frames, True)[targets[:, 2:-2]])


def test_targets_follow_the_frames_at_any_tempo():
    frames = Ragged.of([np.arange(900, dtype=np.float32)[:, None]])
    chunks, targets = FrameChunks(frames, np.arange(900), 21, 3, 2, tempo=0.2)[np.arange(10, 800)]
    assert torch.equal(chunks[:, 2:-2:3, 0].long(), targets)
    lengths = targets[:, -1] - targets[:, 0]
    assert (lengths.min(), lengths.max()) == (48, 72)


def test_an_epoch_starts_one_chunk_in_each_run_of_frames():
    batches, epochs = FrameBatches(np.zeros(205, int), 4, seed=0, every=10), []
    for epoch in (0, 1):
        batches.set_epoch(epoch)
        epochs.append(np.sort(np.concatenate(list(batches))))
        assert (epochs[-1] // 10).tolist() == list(range(20))
    assert (epochs[0] != epochs[1]).any()


def test_the_gradient_of_the_neighbours():
    assert torch.autograd.gradcheck(Neighbours.apply, torch.randn(2, 4, 3).double().requires_grad_())


def test_warping_stretches_the_last_dimensions_by_one_factor_for_each_example():
    torch.manual_seed(0)
    examples = torch.cat([torch.randn(500, 3, 2), torch.arange(20.0).expand(500, 3, 20)], dim=2)
    warped = Augmentation(warp=0.1, warped=20)(examples, torch.zeros(22), torch.ones(22))
    factors = warped[:, :1, 3:4]
    assert torch.equal(warped[..., :2], examples[..., :2])
    assert torch.allclose(warped[..., 2:], (factors * examples[..., 2:]).clamp(max=19), atol=1e-4)
    assert (float(factors.min()), float(factors.max())) == pytest.approx((0.9, 1.1), abs=0.005)


def test_masks_and_noise_have_the_stated_sizes():
    torch.manual_seed(0)
    mean, scale = torch.arange(40.0), torch.linspace(0.1, 5, 40)
    examples = mean + torch.randn(2000, 30, 40) / scale
    for name, axis in (("band_mask", 1), ("time_mask", 2)):
        masked = Augmentation(**{name: 0.2})(examples, mean, scale) == mean
        assert float(masked.all(axis).float().mean()) == pytest.approx(0.2, abs=0.02)
    for name in ("input_noise", "offset_noise", "linear_noise"):
        change = (Augmentation(**{name: 0.3})(examples, mean, scale) - examples) * scale
        assert change.std((0, 1)).tolist() == pytest.approx([0.3] * 40, abs=0.03)


def chunks_of(seed):
    """The class is the sign of a frame six steps ahead, which lies beyond the first layer's window."""
    frames = np.random.default_rng(seed).normal(size=(12000, 1)).astype(np.float32)
    targets = (np.roll(frames[:, 0], -6) > 0).astype(int)
    targets[100:300] = -1
    return FrameChunks(Ragged.of([frames]), targets, 12, 3, 1)


@pytest.mark.parametrize(("mmi", "precision"), [(False, "32-true"), (True, "32-true"), (True, "bf16-mixed")])
@pytest.mark.parametrize("kernel", [None, 5])
def test_it_learns_from_far_context_and_survives_saving(tmp_path, mmi, precision, kernel):
    torch.manual_seed(0)
    network, data = Tdnn(1, 2, 1, 3, 2, 16, 16, kernel=kernel), FrameDataModule(*map(chunks_of, (0, 1)), 16, 0)
    module = FrameClassifier(network, Optimisation(0.02))
    if mmi:
        criterion = LatticeFreeMmi(StateBigram.counted(data.train.targets, 2, 3), 0.8)
        module = FrameClassifier(network, Optimisation(0.02, 0, "muon"), criterion=criterion)
    standardise_inputs(network, data.train.frames)
    fit(module, data, fitting(6, precision=precision))
    archive.save(NetworkOutput(module.network, "log_posteriors"), tmp_path)
    unseen = chunks_of(2)
    assert (archive.load(tmp_path)(unseen.frames.tensors[0]).argmax(1).numpy() == unseen.targets).mean() > 0.9


def test_the_hidden_layer_and_the_bottleneck_lead_to_the_outputs():
    network = Tdnn(4, 5, context=1, stride=3, layers=2, width=16, inner=8, bottleneck=3).eval().requires_grad_(False)
    frames = torch.randn(20, 4)
    hidden, bottleneck, outputs = (
        NetworkOutput(network, layer)(frames) for layer in ("hidden", "bottleneck", "log_posteriors")
    )
    torch.testing.assert_close(network.get_submodule(network.bottleneck_path)(hidden), bottleneck)
    assert torch.equal(OutputLayer(network, "log_posteriors")(bottleneck), outputs)
