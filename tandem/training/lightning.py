"""Running any Lightning module on the ranks of the running step, from wherever an earlier job stopped."""

import inspect
import logging
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments import LightningEnvironment
from pytorch_lightning import profilers
from pytorch_lightning.callbacks import ModelCheckpoint, ProgressBar, StochasticWeightAveraging, TQDMProgressBar
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from torch.utils.data import DataLoader

from tandem.distributed.sharding import ProcessGroup, RankLost, current_group
from tandem.encoders.base import Encoder
from tandem.errors import TandemError
from tandem.runtime.activity import tracking
from tandem.runtime.instantiate import instantiate
from tandem.training.callbacks import EpochCurves, KeepBest, KeepSigterm, Monitor, StopAtNan, TrackBatches
from tandem.training.checkpoint_files import IN_MEMORY, Checkpoint, CheckpointsInMemory
from tandem.training.datamodule import FrameDataModule
from tandem.training.loggers import trainer_loggers
from tandem.training.progress import Progress
from tandem.training.resuming import Resume, ResumePoint, SeedEachRank, global_state_kept

log = logging.getLogger(__name__)

BAR_EVERY = 20  # batches between two redrawings of the progress bar
TRAINER_ARGUMENTS = frozenset(inspect.signature(pl.trainer.Trainer).parameters)
PROFILERS = {
    "simple": profilers.SimpleProfiler,
    "advanced": profilers.AdvancedProfiler,
    "pytorch": profilers.PyTorchProfiler,
}
NEEDLESS_WARNINGS = (
    "does not have many workers",  # a batch is one gather from a memory map, which workers would only slow down
    "LeafSpec",
    "GPU available but not used",  # only if trainer.accelerator asks for the CPU
    "no `validation_step`",  # an RBM has none
    "The `srun` command is available",
    "is smaller than the logging interval",  # each epoch's values are reported in any case
    "Trying to infer the `batch_size` from an ambiguous collection",  # it takes that of the frames, which is right
)


@dataclass(frozen=True)
class Fit:
    """How one ``Trainer.fit`` runs.

    Args:
        name: The network's, for the log, the dashboard and the names of files.
        device: The device on which this rank trains.
        arguments: Those of ``pl.Trainer``, such as ``max_epochs`` and ``precision``.
        callbacks: The user's. They run after Tandem's own.
        monitor: Chooses the weights to keep. Without one, they are the last.
        progress: Takes the curves and the checkpoints for resuming.
        seed: Decides the dropout and the augmentation of the ranks after the first.
        folder: Gets ``checkpoints/`` and ``profiles/``, if a callback or a profiler writes any.
        stage: The number of the step's fits before this one: one for each pre-trained layer.
    """

    name: str
    device: torch.device
    arguments: Mapping[str, Any]
    callbacks: Sequence[pl.Callback] = ()
    monitor: Monitor | None = None
    progress: Progress = field(default_factory=Progress)
    seed: int = 0
    folder: Path = Path()
    stage: int = 0


class Fitted(NamedTuple):
    """The end of a fit."""

    metrics: dict[str, float]
    """The last value of all that the module logged."""
    checkpoint: Checkpoint | None
    """On rank 0, that of the weights that were kept, without the optimisers."""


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


def run_lightning(
    module: pl.LightningModule, data: pl.LightningDataModule, fit: Fit, resume: ResumePoint | None = None
) -> Fitted:
    """Fit ``module`` in place on the ranks of the current group. On rank 0 it ends with the weights that were kept.

    Args:
        module: What is trained.
        data: Gives each rank its own part of the training and validation batches, and all ranks equally many.
        fit: The trainer's arguments and callbacks.
        resume: Where an earlier job stopped in this fit, if it did.
    """
    group = current_group()
    arguments = dict(fit.arguments)
    if isinstance(data, FrameDataModule):
        data.first_epoch = resume.epoch if resume else 0
        data.for_gpu = fit.device.type != "cpu"
        data.rank = group.rank
        data.ranks = group.world_size
    if batches := arguments.pop("overfit_batches", 0):
        _repeat_first_batches(data, batches)

    memory = CheckpointsInMemory(resume.checkpoint if resume else None)
    averages_at_the_end = any(isinstance(callback, StochasticWeightAveraging) for callback in fit.callbacks)
    best = KeepBest(fit.name, None if averages_at_the_end else fit.monitor, memory)
    with _quiet_lightning(module), _explained(fit.name, group), global_state_kept(), tracking("batch", 0) as activity:
        own_callbacks = [
            StopAtNan(fit.name),
            EpochCurves(fit.name, fit.progress.report),
            Resume(fit.progress, memory, best, fit.stage, resume),
            *(resume.callbacks if resume else ()),
            SeedEachRank(fit.seed, fit.stage),
            best,
            KeepSigterm(),
            TrackBatches(activity),
        ]
        trainer = _trainer(fit, arguments, own_callbacks, memory, group)
        trainer.fit(module, datamodule=data, ckpt_path=IN_MEMORY if resume and resume.checkpoint else None)
        checkpoint = best.final(trainer)

    if trainer.should_stop and not trainer.fast_dev_run:  # type: ignore[attr-defined]
        log.info(f"{fit.name}: stopped early, in epoch {trainer.current_epoch}")
    if trainer.precision in ("64-true", "bf16-true", "16-true"):
        module.float()
    if checkpoint:
        module.load_state_dict(checkpoint["state_dict"], strict=module.strict_loading)
    return Fitted({name: float(value) for name, value in trainer.callback_metrics.items()}, checkpoint)


def _trainer(
    fit: Fit,
    arguments: dict[str, Any],
    own_callbacks: list[pl.Callback],
    memory: CheckpointsInMemory,
    group: ProcessGroup,
) -> pl.Trainer:
    arguments = {"num_sanity_val_steps": 0, "enable_model_summary": False, **arguments}
    if unknown := arguments.keys() - TRAINER_ARGUMENTS:
        raise TandemError(
            f"trainer.{min(unknown)}: Lightning {pl.__version__} lacks it. Upgrade it, or leave this out."
        )
    if arguments.get("sync_batchnorm") and group.world_size > 1 and fit.device.type == "cpu":
        raise TandemError("trainer.sync_batchnorm needs GPUs, and this job's ranks have none. Set it to false.")
    folder = Path(arguments.pop("default_root_dir", fit.folder))
    callbacks = [*own_callbacks, *fit.callbacks]

    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if arguments.setdefault("enable_progress_bar", has_bar or sys.stderr.isatty()) and not has_bar:
        callbacks.append(TQDMProgressBar(refresh_rate=BAR_EVERY))

    has_checkpoints = any(isinstance(callback, pl.callbacks.Checkpoint) for callback in callbacks)
    if arguments.setdefault("enable_checkpointing", has_checkpoints) and not has_checkpoints:
        callbacks.append(ModelCheckpoint())
    for callback in callbacks:
        if isinstance(callback, ModelCheckpoint):  # a folder for each network, or they would replace each other's
            callback.dirpath = str(Path(callback.dirpath or folder / "checkpoints", fit.name).resolve())

    if profiler := arguments.get("profiler"):
        arguments["profiler"] = _profiler(profiler, folder / "profiles", fit.name)
    finds_unused = arguments.pop("strategy", "auto") == "ddp_find_unused_parameters_true"
    return pl.Trainer(
        accelerator=fit.device.type,
        devices=_devices(fit.device, group),
        num_nodes=group.world_size // group.local_world_size,
        strategy=DDPStrategy(find_unused_parameters=finds_unused) if group.world_size > 1 else "auto",
        plugins=[GroupEnvironment(group), memory],
        use_distributed_sampler=False,
        logger=trainer_loggers(fit.name),
        callbacks=callbacks,
        default_root_dir=folder,
        **{"precision": "32-true", **arguments},
    )


def _devices(device: torch.device, group: ProcessGroup) -> int | list[int]:
    """The ``devices`` of this node: the GPUs' numbers where ``trainer.devices`` names them, or else their count."""
    if device.type != "cuda":
        return group.local_world_size
    if group.world_size == 1:
        return [device.index or 0]
    return list(group.gpus) or group.local_world_size


def _profiler(choice: str | Mapping[str, Any], folder: Path, name: str) -> profilers.Profiler:
    """Lightning's profilers print their report at a level that the log leaves out, so they write it to a file."""
    profiler = PROFILERS[choice]() if isinstance(choice, str) else instantiate("trainer.profiler", choice)
    profiler.dirpath = profiler.dirpath or folder
    profiler.filename = "-".join(filter(None, [profiler.filename, name.replace("/", "-")]))
    log.info(f"{name}: the profiler writes to {profiler.dirpath}")
    return profiler


def _repeat_first_batches(data: Any, batches: int | float) -> None:
    """Make ``data`` train and validate on its first ``batches``, a number or a fraction, as ``overfit_batches`` asks.

    Lightning does so by replacing the sampler, which a loader of whole batches does not survive.
    """
    loader = data.train_dataloader()
    count = batches if isinstance(batches, int) else max(int(batches * len(loader)), 1)
    first: Any = list(islice(loader, count))
    data.train_dataloader = data.val_dataloader = lambda: DataLoader(first, batch_size=None)


@contextmanager
def _quiet_lightning(module: pl.LightningModule) -> Iterator[None]:
    """Leave out Lightning's banners and advice. Its callbacks speak only when they are asked to, and so still do."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    logging.getLogger("pytorch_lightning.callbacks").setLevel(logging.INFO)
    with warnings.catch_warnings():
        for text in NEEDLESS_WARNINGS:
            warnings.filterwarnings("ignore", f".*{text}.*")
        if any(isinstance(part, Encoder) for part in module.modules()):  # it is fine-tuned without its own dropout
            warnings.filterwarnings("ignore", ".*in eval mode at the start of training")
        yield


@contextmanager
def _explained(name: str, group: ProcessGroup) -> Iterator[None]:
    """Turn Lightning's complaints about its settings into short errors. A fault in a module keeps its traceback."""
    try:
        yield
    except (MisconfigurationException, RuntimeError, ValueError) as error:
        is_of_ranks = isinstance(error, RuntimeError) and any(word in str(error).lower() for word in ("gloo", "nccl"))
        if group.world_size > 1 and is_of_ranks:
            raise RankLost(error) from None
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(("pytorch_lightning.", "lightning_fabric.")):
            raise TandemError(f"{name}: Lightning cannot train it as it is set up. {error}") from None
        raise
