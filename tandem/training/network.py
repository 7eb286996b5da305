"""Fitting a network with Lightning."""

import copy
import math
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from tandem.distributed.sharding import current_group
from tandem.errors import TandemError
from tandem.nets.classifier import FrameClassifier
from tandem.nets.mlp import Mlp
from tandem.nets.rbm import Rbm, absorb_batch_norm
from tandem.training.datamodule import FrameDataModule
from tandem.training.lightning import Resumable, run_lightning
from tandem.training.progress import Progress, Report
from tandem.transforms.cmvn import VARIANCE_FLOOR, mean_and_variance

SAMPLE = 10_000  # frames, at most, that give batch normalisation's statistics after pre-training


class KeepBest(pl.Callback):
    """Reports each epoch, and keeps the weights with the best frame accuracy on the validation set."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.accuracy = -1.0
        self.weights: dict[str, Any] = {}

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        metrics = {name: float(value) for name, value in trainer.callback_metrics.items()}
        if not math.isfinite(metrics["train_loss"]):
            raise TandemError(f"The network diverged in epoch {trainer.current_epoch + 1}. Lower net.learning_rate.")
        self.report(trainer.current_epoch + 1, metrics)
        if metrics["validation_accuracy"] >= self.accuracy:
            self.accuracy = metrics["validation_accuracy"]
            self.weights = copy.deepcopy(module.state_dict())

    def snapshot(self) -> tuple[float, dict[str, Any]]:
        return self.accuracy, self.weights

    def restore(self, saved: tuple[float, dict[str, Any]], device: torch.device) -> None:
        self.accuracy, self.weights = saved


def standardise_inputs(module: FrameClassifier, data: FrameDataModule) -> None:
    """Set the network's input mean and scale from the training frames."""
    if not module.network.standardises:
        return
    mean, variance = mean_and_variance(data.train.frames.tensors)
    module.network.mean.copy_(mean)
    module.network.scale.copy_(variance.clamp(min=VARIANCE_FLOOR).rsqrt())


def pretrain(
    network: Mlp,
    data: FrameDataModule,
    epochs: int,
    device: torch.device,
    precision: str,
    progress: Progress,
    saved: dict[str, Any] | None = None,
) -> None:
    """Initialise the layers before the bottleneck, from the lowest, each as a restricted Boltzmann machine.

    Args:
        network: Is changed in place.
        data: Its training frames.
        epochs: For each layer.
        device: This rank's.
        precision: In Lightning's terms.
        progress: Takes each layer's reconstruction error, and the checkpoints.
        saved: A checkpoint of an interrupted pre-training, to go on from.
    """
    if precision == "16-mixed":  # its loss scaling needs a backward pass, and an RBM sets its gradients itself
        precision = "32-true"
    for depth in range(saved["stage"] if saved else 0, len(network.hidden)):
        resume = Resumable(progress, depth, saved, [])
        saved = None
        trainer = run_lightning(Rbm(network, depth), data, epochs, device, precision, resume)
        progress.report(0, {f"rbm{depth + 1}_error": float(trainer.callback_metrics["reconstruction_error"])})
    rows = np.flatnonzero(data.train.targets >= 0)
    stride = len(rows) // SAMPLE + 1
    windows = data.train[rows[::stride]][0]
    absorb_batch_norm(network, windows.to(network.mean.device))


def fit(
    module: FrameClassifier,
    data: FrameDataModule,
    epochs: int,
    pretrain_epochs: int,
    device: torch.device,
    precision: str,
    progress: Progress,
) -> None:
    """Train a network in place, ending with the weights of the epoch with the best validation accuracy.

    Args:
        module: The network with its loss and optimiser.
        data: Its training and validation batches.
        epochs: Of supervised training.
        pretrain_epochs: Of RBM pre-training for each hidden layer. Only an ``Mlp`` is pre-trained.
        device: This rank's.
        precision: In Lightning's terms, such as ``32-true`` or ``bf16-mixed``.
        progress: Takes the curves and the checkpoints, and gives back those of an interrupted run.
    """
    if data.batch_size < 2 * current_group().world_size:
        raise TandemError(f"net.batch_size={data.batch_size} leaves a rank fewer than two examples. Raise it.")
    saved = progress.restore()
    stages = 0
    if pretrain_epochs and isinstance(module.network, Mlp):
        stages = len(module.network.hidden)
        if not (saved and saved["stage"] == stages):
            pretrain(module.network, data, pretrain_epochs, device, precision, progress, saved)
            saved = None
    best = KeepBest(progress.report)
    run_lightning(module, data, epochs, device, precision, Resumable(progress, stages, saved, [best]))
    module.load_state_dict(best.weights)
