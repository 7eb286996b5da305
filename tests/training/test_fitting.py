"""Fitting with Lightning, on a few hundred random frames: the Trainer's arguments, resuming, checkpoints and NaN."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from fitting import fitting
from pytorch_lightning.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger

from tandem.errors import TandemError
from tandem.formats import archive
from tandem.frames.examples import FrameWindows
from tandem.frames.ragged import Ragged
from tandem.nets.augment import Augmentation
from tandem.nets.classifier import FrameClassifier
from tandem.nets.losses import OwnLoss
from tandem.nets.mlp import Mlp
from tandem.nets.optimisation import Optimisation
from tandem.training import checkpoint_files
from tandem.training.callbacks import Monitor
from tandem.training.checkpoint_files import from_bytes, read_weights, to_bytes
from tandem.training.datamodule import FrameDataModule
from tandem.training.loggers import logging_to
from tandem.training.network import fit
from tandem.training.progress import Progress
from tandem.training.resuming import ResumePoint

PLATEAU = {"_target_": "torch.optim.lr_scheduler.ReduceLROnPlateau", "patience": 0, "threshold": 0.5}
ONE_CYCLE = {"_target_": "torch.optim.lr_scheduler.OneCycleLR", "max_lr": 0.05, "total_steps": "steps"}
MILESTONES = {"_target_": "torch.optim.lr_scheduler.MultiStepLR", "milestones": [1, 3], "interval": "epoch"}
PLAIN_SGD = Optimisation(0.1, optimizer={"_target_": "torch.optim.SGD"}, scheduler={**MILESTONES, "milestones": [99]})


def batches(batch_size=50):
    frames = np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)
    windows = FrameWindows(Ragged.of([frames]), (frames[:, 0] > 0).astype(int), np.zeros(1, int))
    return FrameDataModule(windows, windows, batch_size, 0)


def noisy(scheduler=None, criterion=None):
    torch.manual_seed(0)
    network = Mlp(3, 2, 0, [8], bottleneck=2, activation="sigmoid", batch_norm=True, dropout=0.2)
    return FrameClassifier(network, Optimisation(0.02, scheduler=scheduler), Augmentation(input_noise=0.1), criterion)


def linear():
    torch.manual_seed(0)
    return FrameClassifier(Mlp(3, 2, 0, []), PLAIN_SGD)


def flat(module):
    return torch.nn.utils.parameters_to_vector(module.parameters()).detach()


class Kept(Progress):
    """Keeps every checkpoint as the store would, with the curves until then."""

    def __init__(self, folder):
        self.folder = folder
        self.curves = []
        self.saves = []

    def report(self, iteration, values):
        self.curves.append((iteration, values))

    def save(self, state):
        archive.save(state, self.folder, exact=True)
        self.saves.append((archive.load(self.folder), len(self.curves)))


class Shake(pl.Callback):
    """Moves the weights by Python's and NumPy's generators, and by a count of its own."""

    count = 0

    def on_train_batch_end(self, trainer, module, *_):
        self.count += np.int64(1)
        module.network.narrow.bias.data += 1e-4 * float(random.random() + np.random.rand() + self.count)
        module.log("global_step", float(trainer.global_step))

    def state_dict(self):
        return {"count": self.count}

    def load_state_dict(self, state):
        self.count = state["count"]


def impatient():
    return [EarlyStopping("validation_loss", min_delta=10, patience=1)]


@pytest.mark.parametrize(
    ("scheduler", "callbacks", "pretrain_epochs", "arguments"),
    [
        (None, lambda: [Shake()], 2, {"num_sanity_val_steps": 1}),
        (PLATEAU, lambda: [LearningRateMonitor("epoch")], 0, {}),
        (ONE_CYCLE, list, 0, {"max_steps": 7, "accumulate_grad_batches": 2}),
        (MILESTONES, list, 0, {"val_check_interval": 3, "check_val_every_n_epoch": None}),
        (None, impatient, 0, {"min_epochs": 3}),
    ],
    ids=["own state", "plateau", "max_steps", "validation across epochs", "early stopping"],
)
@pytest.mark.k2
def test_a_fit_that_resumes_from_any_epoch_ends_alike(tmp_path, scheduler, callbacks, pretrain_epochs, arguments):
    def run(resume=None):
        module = noisy(scheduler)
        progress = Kept(tmp_path)
        settings = fitting(4, progress=progress, callbacks=callbacks(), **arguments)
        fit(module, batches(), settings, pretrain_epochs, resume)
        return module, progress

    unbroken, whole = run()
    assert len(whole.saves) >= 2
    for saved, curves_before in whole.saves:
        resumed, rest = run(ResumePoint.of(saved, "network"))
        torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), rtol=0, atol=0)
        assert rest.curves == whole.curves[curves_before:]


def test_a_checkpoint_with_a_gpus_random_state_resumes_on_the_cpu(tmp_path):
    unbroken = noisy()
    progress = Kept(tmp_path)
    fit(unbroken, batches(), fitting(2, progress=progress))
    point = ResumePoint.of(progress.saves[0][0], "network")
    point.generators["device"] = torch.zeros(16, dtype=torch.uint8)  # CUDA's is a seed and an offset
    resumed = noisy()
    fit(resumed, batches(), fitting(2), resume=point)
    assert torch.equal(flat(resumed), flat(unbroken))


def test_a_clipped_step_is_as_long_as_the_limit():
    module = linear()
    before = flat(module)
    fit(module, batches(), fitting(limit_train_batches=1, gradient_clip_val=0.01))
    assert float((flat(module) - before).norm()) == pytest.approx(0.1 * 0.01, rel=1e-3)


def test_accumulated_batches_equal_one_large_batch():
    accumulated, large = linear(), linear()
    fit(accumulated, batches(50), fitting(accumulate_grad_batches=2))
    fit(large, batches(100), fitting())
    torch.testing.assert_close(flat(accumulated), flat(large))
    assert not torch.equal(flat(large), flat(linear()))


class Watch(pl.Callback):
    def __init__(self):
        self.trained = []
        self.validated = []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.trained.append(float(batch[0].sum()))

    def on_validation_batch_start(self, trainer, module, batch, index):
        self.validated.append(float(batch[0].sum()))


@pytest.mark.parametrize(
    ("arguments", "trained", "validated"),
    [
        ({"fast_dev_run": 1}, 1, 1),
        ({"limit_train_batches": 0.5}, 4, 2),
        ({"limit_val_batches": 0}, 8, 0),
        ({"val_check_interval": 0.5}, 8, 4),
        ({"check_val_every_n_epoch": 2}, 8, 1),
        ({"precision": "bf16-mixed", "gradient_clip_val": 1.0}, 8, 2),
        ({"precision": "64-true"}, 8, 2),
        ({"precision": "bf16-true"}, 8, 2),
        ({"deterministic": True}, 8, 2),
    ],
)
def test_the_trainers_arguments_have_their_meaning(arguments, trained, validated):
    watch = Watch()
    module = noisy()
    fit(module, batches(), fitting(2, callbacks=[watch], **arguments))
    assert (len(watch.trained), len(watch.validated)) == (trained, validated)
    assert flat(module).dtype == torch.float32
    assert not torch.equal(flat(module), flat(noisy()))
    assert not torch.are_deterministic_algorithms_enabled()


def test_overfitting_repeats_the_same_batches():
    watch = Watch()
    fit(noisy(), batches(), fitting(3, callbacks=[watch], overfit_batches=2))
    assert watch.trained == watch.validated == 3 * watch.trained[:2]


def test_an_epoch_without_validation_has_no_point_of_it():
    curves = {}
    fit(noisy(), batches(), fitting(4, report=curves.__setitem__, check_val_every_n_epoch=2))
    assert [epoch for epoch, values in curves.items() if "validation_loss" in values] == [2, 4]
    assert [epoch for epoch, values in curves.items() if "train_loss" in values] == [1, 2, 3, 4]


def test_what_is_logged_reaches_the_logger_during_the_training(tmp_path):
    seen = []

    class Listener(CSVLogger):
        def log_metrics(self, metrics, step=None):
            if "global_step" in metrics:
                seen.append((metrics["global_step"], len(watch.trained)))

    watch = Watch()
    with logging_to(lambda name: [Listener(tmp_path)]):
        fit(noisy(), batches(), fitting(2, callbacks=[Shake(), watch], log_every_n_steps=3))
    assert seen == [(3, 3), (6, 6)]


@pytest.mark.k2
def test_checkpoints_open_with_no_arguments(tmp_path):
    module = noisy(criterion=OwnLoss(torch.nn.CrossEntropyLoss(torch.tensor([1.0, 2.0]))))
    settings = replace(fitting(2, callbacks=[ModelCheckpoint(save_last=True)], profiler="simple"), folder=tmp_path)
    (tmp_path / "kept.ckpt").write_bytes(to_bytes(fit(module, batches(), settings)).tobytes())
    loaded = FrameClassifier.load_from_checkpoint(tmp_path / "kept.ckpt")
    windows = torch.randn(5, 1, 3)
    assert torch.equal(loaded.eval()(windows), module.eval()(windows))
    assert loaded.augmentation == module.augmentation
    last = FrameClassifier.load_from_checkpoint(tmp_path / "checkpoints/network/last.ckpt")
    assert all(weight.requires_grad for weight in last.parameters())
    assert "training_step" in (tmp_path / "profiles/fit-network.txt").read_text()


def test_a_file_that_is_no_checkpoint_is_refused(tmp_path):
    (tmp_path / "text.ckpt").write_text("weights")
    torch.save({"weight": torch.ones(1)}, tmp_path / "plain.ckpt")
    for name, cause in {"absent": "no such file", "text": "not a whole checkpoint", "plain": "no state_dict"}.items():
        with pytest.raises(TandemError, match=f"{name}.ckpt: .*{cause}"):
            read_weights(tmp_path / f"{name}.ckpt")
    if checkpoint_files.WEIGHTS_ONLY:
        with pytest.raises(TandemError, match=r"could run code.*Fraction"):
            from_bytes(to_bytes({"state_dict": {}, "other": Fraction(1, 2)}), "a file")


class Spoil(pl.Callback):
    """Makes one weight NaN after the last batch of the second epoch."""

    def on_train_batch_end(self, trainer, module, *_):
        if trainer.global_step == 8:
            module.network.narrow.bias.data[0] = torch.nan


def test_nan_weights_stop_the_fit_before_a_checkpoint_holds_them(tmp_path):
    progress = Kept(tmp_path)
    with pytest.raises(TandemError, match=r"network: .* epoch 2: the weights network\.narrow\.bias"):
        fit(noisy(), batches(), fitting(3, progress=progress, callbacks=[Spoil()], limit_val_batches=0))
    assert [saved["epoch"] for saved, _ in progress.saves] == [1]


def test_one_infinite_loss_stops_the_fit():
    offsets = iter([0, 0, torch.inf] + [0] * 20)  # which leave the gradients finite
    loss = OwnLoss(lambda outputs, targets: torch.nn.functional.cross_entropy(outputs, targets) + next(offsets))
    with pytest.raises(TandemError, match="epoch 1: the training loss is inf"):
        fit(noisy(criterion=loss), batches(), fitting(2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"monitor": Monitor("wer", "min")}, "net.monitor=wer.* validation_loss, validation_accuracy"),
        ({"callbacks": [EarlyStopping("val_loss")]}, "val_loss.*validation_loss"),
        ({"val_check_interval": 100}, "val_check_interval"),
        ({"max_epochs": -1}, "needs an end"),
    ],
)
def test_settings_that_do_not_fit_the_module_or_the_data_are_explained(settings, message):
    with pytest.raises(TandemError, match=message):
        fit(noisy(), batches(), fitting(**settings))
