"""Going on from the last whole epoch of a fit, to the same weights as if it had never stopped."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch

from tandem.nets.base import Dropout
from tandem.training.callbacks import KeepBest
from tandem.training.checkpoint_files import Checkpoint, CheckpointsInMemory, from_bytes, to_bytes
from tandem.training.progress import Progress

FORMAT = 2  # of what ``Resume`` saves


class ResumePoint(NamedTuple):
    """Where an interrupted training goes on."""

    stage: int
    """The number of fits before this one: one for each pre-trained layer."""
    epoch: int
    """The number of finished epochs."""
    checkpoint: Checkpoint | None
    """Lightning's own, with the weights, the optimisers, the schedules and the callbacks."""
    best: Any
    """The state of ``KeepBest``."""
    generators: Any = None
    """The random state of rank 0, as ``generator_states`` gives it."""
    should_stop: bool = False
    """Whether early stopping is only waiting for ``min_epochs`` or ``min_steps``."""
    callbacks: Sequence[pl.Callback] = ()
    """Any that restore what is not in ``checkpoint``."""

    @classmethod
    def of(cls, saved: dict[str, Any], name: str) -> "ResumePoint":
        """Read what ``Resume`` saved for the network ``name``."""
        content = from_bytes(saved["content"], f"{name}'s checkpoint in the store")
        return cls(stage=saved["stage"], epoch=saved["epoch"], **content)


class Resume(pl.Callback):
    """Saves a checkpoint at the start of each epoch, and restores what Lightning does not.

    Lightning restores the weights, the optimisers, the schedules and the callbacks. It keeps no random state. Its
    loops, once restored, repeat or skip a validation and a scheduler's step, differently in each release. So the
    loops get only their counters back, and begin the epoch as they would any other.

    Args:
        progress: Keeps the checkpoints.
        memory: The trainer's plugin for checkpoints.
        best: Its state is kept too. It is not in Lightning's checkpoint, or every user's file would hold it.
        stage: The number of fits before this one.
        point: Where to go on from, or None to begin.
    """

    def __init__(
        self, progress: Progress, memory: CheckpointsInMemory, best: KeepBest, stage: int, point: ResumePoint | None
    ) -> None:
        self.progress = progress
        self.memory = memory
        self.best = best
        self.stage = stage
        self.point = point

    def on_load_checkpoint(self, trainer: pl.Trainer, module: pl.LightningModule, checkpoint: Checkpoint) -> None:
        if self.point:
            _restore_counters(trainer.fit_loop, checkpoint.pop("loops")["fit_loop"])

    def on_fit_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if self.point:
            epochs = trainer.fit_loop.epoch_progress
            for count in (epochs.current, epochs.total):
                vars(count).update(dict.fromkeys(vars(count), self.point.epoch))

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if point := self.point:
            self.best.kept = point.best
            trainer.should_stop = point.should_stop
            if point.generators:
                restore_generators(module, point.generators)
            self.point = None
        elif self.stage or trainer.current_epoch:
            self._save(trainer, module)

    def _save(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if checkpoint := self.memory.take(trainer):
            content = {
                "checkpoint": checkpoint,
                "best": self.best.kept,
                "generators": generator_states(module),
                "should_stop": bool(trainer.should_stop),
            }
            place = {"stage": self.stage, "epoch": trainer.current_epoch}
            self.progress.save({"format": FORMAT, **place, "content": to_bytes(content)})


def _restore_counters(loop: Any, state: dict[str, Any], prefix: str = "") -> None:
    """As ``loop.load_state_dict``, but without marking the loops as restarting."""
    for name, part in vars(loop).items():
        if f"{prefix}{name}.state_dict" in state:
            _restore_counters(part, state, f"{prefix}{name}.")
        elif prefix + name in state:
            part.load_state_dict(state[prefix + name])
    loop.on_load_checkpoint(state[f"{prefix}state_dict"])


def generator_states(module: pl.LightningModule) -> dict[str, Any]:
    """The state of torch's generators on the CPU and on the module's device, and the masks of its dropout layers."""
    masks = [layer.snapshot() for layer in _dropouts(module)]
    return {"cpu": torch.get_rng_state(), "device": _device_generator(module).get_rng_state(), "masks": masks}


def restore_generators(module: pl.LightningModule, states: dict[str, Any]) -> None:
    torch.set_rng_state(states["cpu"])
    generator = _device_generator(module)
    if len(states["device"]) == len(generator.get_rng_state()):  # or another kind of device saved it
        generator.set_rng_state(states["device"])
    for layer, mask in zip(_dropouts(module), states["masks"]):
        layer.restore(mask, module.device)


def _device_generator(module: pl.LightningModule) -> Any:
    return torch.cuda if module.device.type == "cuda" else torch.random


def _dropouts(module: pl.LightningModule) -> list[Dropout]:
    return [layer for layer in module.modules() if isinstance(layer, Dropout)]


class SeedEachRank(pl.Callback):
    """Gives each rank random numbers of its own, for dropout and augmentation.

    Torch's generator on rank 0 runs on from the initial weights, as in a single process, and ``Resume`` keeps its
    state. All other generators are seeded anew for each epoch, so none of them needs saving, and a job can go on
    with another number of ranks.

    Args:
        seed: The network's seed, from which each rank's follows.
        stage: The number of fits before this one.
    """

    def __init__(self, seed: int, stage: int) -> None:
        self.seed = seed
        self.stage = stage

    def on_fit_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._seed(trainer, module)  # Lightning begins to read the first epoch before it announces it

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._seed(trainer, module)

    def _seed(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        sequence = np.random.SeedSequence([self.seed, self.stage, trainer.current_epoch, trainer.global_rank])
        python_seed, numpy_seed, torch_seed = sequence.generate_state(3).tolist()
        random.seed(python_seed)
        np.random.seed(numpy_seed)
        if trainer.global_rank:
            torch.manual_seed(torch_seed)
            for layer in _dropouts(module):
                layer.forget_mask()


@contextmanager
def global_state_kept() -> Iterator[None]:
    """Undo what a fit sets for the whole process, so that it reaches no later step and no caller."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    deterministic = torch.are_deterministic_algorithms_enabled()
    warns_only = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark = torch.backends.cudnn.benchmark
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
        if (deterministic, warns_only) != (
            torch.are_deterministic_algorithms_enabled(),
            torch.is_deterministic_algorithms_warn_only_enabled(),
        ):  # setting it imports torch's compiler, which takes seconds
            torch.use_deterministic_algorithms(deterministic, warn_only=warns_only)
        torch.backends.cudnn.benchmark = benchmark
