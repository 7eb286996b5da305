"""Running a Lightning module on the ranks of the running step, from wherever an earlier job stopped."""

import logging
import signal
import sys
import threading
import warnings
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments import LightningEnvironment
from pytorch_lightning.callbacks import TQDMProgressBar
from pytorch_lightning.strategies import DDPStrategy

from tandem.distributed.sharding import ProcessGroup, RankLost, current_group
from tandem.nets.base import Dropout
from tandem.runtime.activity import Activity, tracking
from tandem.training.datamodule import FrameDataModule
from tandem.training.progress import Progress

LOSS_EVERY = 20  # batches; reading the loss makes the host wait for a GPU
BAR_EVERY = 20  # batches between two redrawings of the progress bar


class GroupEnvironment(LightningEnvironment):
    """Tells Lightning that the ranks exist, so that it starts none, and reads no variable of Slurm's."""

    def __init__(self, group: ProcessGroup) -> None:
        super().__init__()
        self.group = group

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.group.rank % self.group.local_world_size

    def node_rank(self) -> int:
        return self.group.rank // self.group.local_world_size


class Resumable(pl.Callback):
    """Saves before each epoch's first batch, when the loaders have drawn their seeds, and restores at the same point.

    Lightning's own checkpoints are pickles, and hold neither the random state nor the dropout masks.

    Args:
        progress: Keeps the checkpoints.
        stage: The number of fits before this one: one for each pre-trained layer.
        saved: A checkpoint of this stage to go on from, or None.
        others: Callbacks with a ``snapshot`` and a ``restore`` of their own.
    """

    def __init__(self, progress: Progress, stage: int, saved: dict[str, Any] | None, others: list[Any]) -> None:
        self.progress = progress
        self.stage = stage
        self.saved = saved
        self.others = others

    def on_train_batch_start(self, trainer: pl.Trainer, module: pl.LightningModule, batch: Any, index: int) -> None:
        if index:
            return
        optimizer = trainer.optimizers[0]
        dropouts = [part for part in module.modules() if isinstance(part, Dropout)]
        schedules: list[Any] = [config.scheduler for config in trainer.lr_scheduler_configs]
        generator: Any = torch.cuda if module.device.type == "cuda" else torch.random
        state = optimizer.state_dict()
        if saved := self.saved:
            module.load_state_dict(saved["module"])
            state["param_groups"][0]["lr"] = saved["rate"]
            for group, values in zip(state["param_groups"], saved.get("groups", ())):
                group.update(values)
            by_parameter = {int(key): buffers for key, buffers in saved["optimizer"].items()}
            optimizer.load_state_dict({**state, "state": by_parameter})
            for schedule, steps in zip(schedules, saved["steps"]):
                schedule.last_epoch = steps
            for schedule, values in zip(schedules, saved.get("schedules", ())):
                vars(schedule).update(values)
            for part, snapshot in zip([*dropouts, *self.others], saved["parts"]):
                part.restore(snapshot, module.device)
            cpu_random, device_random = saved["random"]
            torch.set_rng_state(cpu_random)
            if len(device_random) == len(generator.get_rng_state()):  # or another kind of device saved it
                generator.set_rng_state(device_random)
            self.saved = None
        elif self.stage or trainer.current_epoch:
            self.progress.save(
                {
                    "stage": self.stage,
                    "epoch": trainer.current_epoch,
                    "module": dict(module.state_dict()),
                    "optimizer": {str(key): buffers for key, buffers in state["state"].items()},
                    "rate": state["param_groups"][0]["lr"],
                    "steps": [schedule.last_epoch for schedule in schedules],
                    "groups": [_numbers_of(group) for group in optimizer.param_groups],
                    "schedules": [_numbers_of(vars(schedule)) for schedule in schedules],
                    "parts": [part.snapshot() for part in (*dropouts, *self.others)],
                    "random": [torch.get_rng_state(), generator.get_rng_state()],
                }
            )


def _numbers_of(state: dict[str, Any]) -> dict[str, Any]:
    """What an optimiser's group or a scheduler changes as it goes. All else, its constructor sets again."""

    def is_numeric(value: Any) -> bool:
        return all(map(is_numeric, value)) if isinstance(value, list | tuple) else isinstance(value, int | float)

    return {name: value for name, value in state.items() if is_numeric(value) and name != "params"}


class TrackBatches(pl.Callback):
    """Tells ``activity`` of each batch, counted over all epochs, and now and then of its loss."""

    def __init__(self, activity: Activity) -> None:
        self.activity = activity

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.activity.total = int(trainer.num_training_batches) * (trainer.max_epochs or 1)
        self.activity.resume(int(trainer.num_training_batches) * trainer.current_epoch)

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: pl.LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        self.activity.advance(self.activity.done + 1)
        if index % LOSS_EVERY == 0 and outputs:
            self.activity.values = {"epoch": trainer.current_epoch + 1, "batch_loss": float(outputs["loss"])}


class KeepSigterm(pl.Callback):
    """Lightning turns SIGTERM into a quiet exit, which would rob a pre-empted job of its requeueing."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if threading.current_thread() is threading.main_thread() and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)


def run_lightning(
    module: pl.LightningModule,
    data: FrameDataModule,
    epochs: int,
    device: torch.device,
    precision: Any,
    resume: Resumable,
) -> pl.Trainer:
    """Fit ``module`` in place on the ranks of the current group, and return the trainer with its metrics.

    Args:
        module: What is trained.
        data: Its training and validation batches.
        epochs: In all, with those that an earlier job finished.
        device: This rank's.
        precision: In Lightning's terms, such as ``32-true`` or ``bf16-mixed``.
        resume: Saves a checkpoint for each epoch, and holds any to go on from.
    """
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    group = current_group()
    show_bar = sys.stderr.isatty() and group.rank == 0
    environment = GroupEnvironment(group)
    with warnings.catch_warnings(), tracking("batch", 0) as activity:
        # Batches are one gather from a memory map, which worker processes would only slow down.
        warnings.filterwarnings("ignore", ".*does not have many workers.*")
        warnings.filterwarnings("ignore", ".*LeafSpec.*")
        warnings.filterwarnings("ignore", ".*no `validation_step`.*")  # an RBM has none
        warnings.filterwarnings("ignore", ".*The `srun` command is available.*")
        trainer = pl.Trainer(
            accelerator=device.type,
            devices=group.local_world_size,
            num_nodes=group.world_size // group.local_world_size,
            strategy=DDPStrategy() if group.world_size > 1 else "auto",
            plugins=[environment],
            use_distributed_sampler=False,
            precision=precision,
            max_epochs=epochs,
            logger=False,
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=show_bar,
            num_sanity_val_steps=0,
            callbacks=[
                resume,
                *resume.others,
                KeepSigterm(),
                TrackBatches(activity),
                *[TQDMProgressBar(refresh_rate=BAR_EVERY)] * show_bar,
            ],
        )
        done: Any = trainer.fit_loop.epoch_progress.current
        first_epoch = resume.saved["epoch"] if resume.saved else 0
        done.processed = done.completed = first_epoch
        data.first_epoch = first_epoch
        data.for_gpu = device.type != "cpu"
        data.rank = group.rank
        data.ranks = group.world_size
        try:
            trainer.fit(module, data)
        except RuntimeError as error:
            if group.world_size > 1 and any(word in str(error).lower() for word in ("gloo", "nccl")):
                raise RankLost(error) from None
            raise
    return trainer
