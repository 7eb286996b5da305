"""The callbacks of every fit: the curves, the best epoch, the watch for NaN, and the progress in the log."""

import logging
import math
import signal
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch
from torch import Tensor

from tandem.errors import TandemError
from tandem.runtime.activity import Activity
from tandem.training.checkpoint_files import Checkpoint, CheckpointsInMemory, portable
from tandem.training.progress import Report

log = logging.getLogger(__name__)

LOSS_EVERY = 20  # batches; reading the loss makes the host wait for a GPU
FOR_RESUMING = ("loops", "callbacks", "optimizer_states", "lr_schedulers")  # the parts of a checkpoint


class Monitor(NamedTuple):
    """The validation metric that chooses the weights to keep."""

    metric: str
    mode: str
    """``min`` or ``max``: which value is the best."""


class EpochCurves(pl.Callback):
    """Reports, after each epoch, the newest value of all that was logged during it.

    It looks when the next epoch begins or the training ends, since the module and other callbacks log until then.
    """

    def __init__(self, name: str, report: Report) -> None:
        self.name = name
        self.report = report
        self._epoch: int | None = None
        self._reported: dict[str, Tensor] = {}

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._report_epoch(trainer)
        self._epoch = trainer.current_epoch + 1

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._report_epoch(trainer)

    def _report_epoch(self, trainer: pl.Trainer) -> None:
        """Lightning keeps a metric until it is logged again, so one that is still the same tensor is not new."""
        metrics = trainer.callback_metrics
        new = {name: float(value) for name, value in metrics.items() if value is not self._reported.get(name)}
        self._reported = dict(metrics)
        if self._epoch is None:
            return
        finite = {name: value for name, value in new.items() if math.isfinite(value)}
        for name in new.keys() - finite.keys():
            log.warning(f"{self.name}: {name} is {new[name]} in epoch {self._epoch}, and is left out of the curves.")
        if finite:
            self.report(self._epoch, finite)


class KeepBest(pl.Callback):
    """Keeps the checkpoint of the best validation, or else the last. Of equal ones it keeps the later.

    Args:
        name: The network's, for errors.
        monitor: What chooses. With None, or if there is no validation, the last weights are kept.
        memory: The trainer's plugin for checkpoints.
    """

    def __init__(self, name: str, monitor: Monitor | None, memory: CheckpointsInMemory) -> None:
        self.name = name
        self.monitor = monitor
        self.memory = memory
        self.kept: dict[str, Any] | None = None
        """The best ``score``, where higher is better, and on rank 0 its ``checkpoint`` without the optimisers."""

    def on_validation_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if self.monitor is None or trainer.sanity_checking:
            return
        metric = self.monitor.metric
        if metric not in trainer.callback_metrics:
            raise TandemError(
                f"{self.name}: net.monitor={metric}, but by the end of validation the module has logged only "
                f"{', '.join(trainer.callback_metrics) or 'nothing'}. Name one of those, or set net.monitor=null."
            )
        # All ranks must decide alike, even if the module logged without sync_dist.
        value = float(trainer.strategy.reduce(trainer.callback_metrics[metric].to(module.device, copy=True)))
        if math.isnan(value):
            raise diverged(self.name, trainer, f"{metric} is nan")
        score = value if self.monitor.mode == "max" else -value
        if self.kept is None or score >= self.kept["score"]:
            self.kept = {"score": score, "checkpoint": self._weights(trainer)}

    def final(self, trainer: pl.Trainer) -> Checkpoint | None:
        """After the fit: on rank 0, the checkpoint of the weights to keep."""
        return self.kept["checkpoint"] if self.kept else self._weights(trainer)

    def _weights(self, trainer: pl.Trainer) -> Checkpoint | None:
        """Through a whole checkpoint, so that a callback which averages weights can put its own there."""
        checkpoint = self.memory.take(trainer)
        if checkpoint is None:
            return None
        return portable({key: part for key, part in checkpoint.items() if key not in FOR_RESUMING}, copy=True)


class StopAtNan(pl.Callback):
    """Ends the run once a loss or a weight is NaN or infinite, before a checkpoint can keep it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._loss_sum: Tensor | None = None

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: pl.LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        if (loss := _loss_in(outputs)) is not None:
            self._loss_sum = loss if self._loss_sum is None else self._loss_sum + loss
        if index % LOSS_EVERY == 0:
            self._check_losses(trainer)

    def on_validation_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._check_losses(trainer)
        self._check_weights(trainer, module)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._check_losses(trainer)
        self._check_weights(trainer, module)
        for name, value in trainer.callback_metrics.items():
            if "loss" in name.lower() and not value.isfinite():
                raise diverged(self.name, trainer, f"{name} is {float(value)}")

    def _check_losses(self, trainer: pl.Trainer) -> None:
        loss_sum, self._loss_sum = self._loss_sum, None
        if loss_sum is not None and not loss_sum.isfinite().all():
            raise diverged(self.name, trainer, f"the training loss is {float(loss_sum.sum())}")

    def _check_weights(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        """A buffer may be infinite on purpose, as a mask of attention is."""
        sound = {name: weight.isfinite().all() for name, weight in module.named_parameters()}
        sound |= {name: ~buffer.isnan().any() for name, buffer in module.named_buffers()}
        if sound and not torch.stack(list(sound.values())).all():
            first = next(name for name, is_sound in sound.items() if not is_sound)
            raise diverged(self.name, trainer, f"the weights {first} are not finite")


def diverged(name: str, trainer: pl.Trainer, symptom: str) -> TandemError:
    return TandemError(
        f"{name}: the network diverged in epoch {trainer.current_epoch + 1}: {symptom}. Lower net.learning_rate or "
        "your module's own, or set trainer.gradient_clip_val. trainer.detect_anomaly=true finds the first NaN."
    )


def _loss_in(outputs: Any) -> Tensor | None:
    """The loss that a training step returned. With manual optimisation it need return none."""
    loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
    return loss.detach().float().mean() if isinstance(loss, Tensor) else None


class TrackBatches(pl.Callback):
    """Tells ``activity`` of each batch, counted over all epochs, and now and then of its loss."""

    def __init__(self, activity: Activity) -> None:
        self.activity = activity

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        batches = trainer.num_training_batches
        if math.isfinite(batches):
            self.activity.total = int(batches) * max(trainer.max_epochs or 1, 1)
            self.activity.resume(int(batches) * trainer.current_epoch)

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: pl.LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        self.activity.advance(self.activity.done + 1)
        if index % LOSS_EVERY == 0 and (loss := _loss_in(outputs)) is not None:
            self.activity.values = {"epoch": trainer.current_epoch + 1, "batch_loss": float(loss)}


class KeepSigterm(pl.Callback):
    """Lightning turns SIGTERM into a quiet exit, which would rob a pre-empted job of its requeueing."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if threading.current_thread() is threading.main_thread() and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)
