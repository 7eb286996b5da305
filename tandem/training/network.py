"""Fitting a network with Lightning."""

import copy
import logging
import math
import sys
import warnings
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import TQDMProgressBar

from tandem.data.datamodule import FrameDataModule
from tandem.errors import TandemError
from tandem.nets.classifier import FrameClassifier
from tandem.nets.mlp import Mlp
from tandem.nets.rbm import Rbm
from tandem.training.progress import Report
from tandem.transforms.cmvn import VARIANCE_FLOOR, mean_and_variance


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
            self.accuracy, self.weights = metrics["validation_accuracy"], copy.deepcopy(module.state_dict())


def standardise_inputs(module: FrameClassifier, data: FrameDataModule) -> None:
    """Set the network's input mean and scale from the training frames."""
    mean, variance = mean_and_variance(data.train.frames.tensors)
    module.network.mean.copy_(mean)
    module.network.scale.copy_(variance.clamp(min=VARIANCE_FLOOR).rsqrt())


def pretrain(
    network: Mlp, data: FrameDataModule, epochs: int, device: torch.device, precision: str, report: Report
) -> None:
    """Initialise the layers before the bottleneck, from the lowest, each as a restricted Boltzmann machine."""
    for depth in range(len(network.hidden)):
        trainer = run_lightning(Rbm(network, depth), data, epochs, device, precision, [])
        report(0, {f"rbm{depth + 1}_error": float(trainer.callback_metrics["reconstruction_error"])})


def fit(
    module: FrameClassifier, data: FrameDataModule, epochs: int, device: torch.device, precision: str, report: Report
) -> None:
    """Train in place, ending with the best epoch's weights."""
    best = KeepBest(report)
    run_lightning(module, data, epochs, device, precision, [best])
    module.load_state_dict(best.weights)


def run_lightning(
    module: pl.LightningModule,
    data: FrameDataModule,
    epochs: int,
    device: torch.device,
    precision: Any,
    callbacks: list[pl.Callback],
) -> pl.Trainer:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    bar = sys.stderr.isatty()
    with warnings.catch_warnings():
        # Batches are one gather from a memory map, which worker processes would only slow down.
        warnings.filterwarnings("ignore", ".*does not have many workers.*")
        warnings.filterwarnings("ignore", ".*LeafSpec.*")
        warnings.filterwarnings("ignore", ".*no `validation_step`.*")  # an RBM has none
        trainer = pl.Trainer(
            accelerator=device.type,
            devices=1,
            precision=precision,
            max_epochs=epochs,
            logger=False,
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=bar,
            num_sanity_val_steps=0,
            callbacks=[*callbacks, TQDMProgressBar(refresh_rate=20)] if bar else callbacks,
        )
        trainer.fit(module, data)
    return trainer
