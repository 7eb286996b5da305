"""Fitting a network: the statistics of its input, any pre-training, and the training itself."""

from dataclasses import replace

import numpy as np
import pytorch_lightning as pl

from tandem.frames.ragged import Ragged
from tandem.nets.base import Net
from tandem.nets.mlp import Mlp
from tandem.nets.rbm import Rbm, absorb_batch_norm
from tandem.training.checkpoint_files import Checkpoint
from tandem.training.datamodule import FrameDataModule
from tandem.training.lightning import Fit, run_lightning
from tandem.training.progress import Progress
from tandem.training.resuming import ResumePoint
from tandem.transforms.cmvn import VARIANCE_FLOOR, mean_and_variance

SAMPLE = 10_000  # frames, at most, that give batch normalisation's statistics after pre-training
FOR_PRETRAINING = ("fast_dev_run", "limit_train_batches", "deterministic", "benchmark", "enable_progress_bar")
"""The Trainer's arguments that reach an RBM too. It has no validation, and sets its gradients itself."""


def standardise_inputs(network: Net, frames: Ragged) -> None:
    """Set the network's input mean and scale from the training ``frames``."""
    if not network.standardises:
        return
    mean, variance = mean_and_variance(frames.tensors)
    network.mean.copy_(mean)
    network.scale.copy_(variance.clamp(min=VARIANCE_FLOOR).rsqrt())


class WithoutCurves(Progress):
    """Keeps the checkpoints of ``progress``, and drops the points of the curves."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def save(self, state: object) -> None:
        self.progress.save(state)


def pretrain(
    network: Mlp, data: FrameDataModule, epochs: int, settings: Fit, resume: ResumePoint | None = None
) -> None:
    """Initialise the layers before the bottleneck, from the lowest, each as a restricted Boltzmann machine.

    Args:
        network: The network, which is changed in place.
        data: Gives the training frames.
        epochs: The passes over the data for each layer.
        settings: Those of the supervised training. Its ``progress`` takes each layer's reconstruction error.
        resume: Where an interrupted pre-training goes on.
    """
    arguments = {name: value for name, value in settings.arguments.items() if name in FOR_PRETRAINING}
    # An RBM sets float32 gradients itself, and so has no backward pass for 16-mixed to scale the loss in.
    precision = "bf16-mixed" if settings.arguments.get("precision") == "bf16-mixed" else "32-true"
    for depth in range(resume.stage if resume else 0, len(network.hidden)):
        of_layer = replace(
            settings,
            name=f"{settings.name}/layer{depth + 1}",
            arguments={**arguments, "max_epochs": epochs, "precision": precision},
            callbacks=(),
            monitor=None,
            progress=WithoutCurves(settings.progress),
            stage=depth,
        )
        fitted = run_lightning(Rbm(network, depth), data, of_layer, resume)
        resume = None
        settings.progress.report(0, {f"rbm{depth + 1}_error": fitted.metrics["reconstruction_error"]})
    rows = np.flatnonzero(data.train.targets >= 0)
    stride = len(rows) // SAMPLE + 1
    windows = data.train[rows[::stride]][0]
    absorb_batch_norm(network, windows.to(network.mean.device))


def fit(
    module: pl.LightningModule,
    data: pl.LightningDataModule,
    settings: Fit,
    pretrain_epochs: int = 0,
    resume: ResumePoint | None = None,
) -> Checkpoint | None:
    """Train ``module`` in place. On rank 0, it ends with the weights that were kept, whose checkpoint is returned.

    Args:
        module: The network with its loss and its optimisers.
        data: Gives the training and the validation batches.
        settings: The Trainer's arguments, the callbacks, and the metric that chooses the weights.
        pretrain_epochs: The epochs of RBM pre-training for each hidden layer. It needs a ``module.network`` that is
            an ``Mlp``, and a ``FrameDataModule``.
        resume: Where an interrupted training goes on.
    """
    stages = 0
    if pretrain_epochs:
        assert isinstance(module.network, Mlp)
        assert isinstance(data, FrameDataModule)
        stages = len(module.network.hidden)
        if resume is None or resume.stage < stages:
            pretrain(module.network, data, pretrain_epochs, settings, resume)
            resume = None
    return run_lightning(module, data, replace(settings, stage=stages), resume).checkpoint
