"""The step that trains a network with Lightning, whatever it learns from."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import Field, model_validator

from tandem.errors import TandemError
from tandem.formats.user_code import code_digest
from tandem.runtime.instantiate import check_call, find_target, instantiate, targets_in
from tandem.steps.base import FilePath, Runner, Step
from tandem.steps.callbacks import Callbacks, call_of, changes_result
from tandem.steps.dataset import Data
from tandem.steps.designs import Design
from tandem.steps.roles import Features
from tandem.steps.trainer_options import TrainerOptions

if TYPE_CHECKING:
    import pytorch_lightning as pl

    from tandem.frames.labelled import TrainingData
    from tandem.nets.base import Net
    from tandem.training.checkpoint_files import Checkpoint
    from tandem.training.lightning import Fit
    from tandem.training.resuming import ResumePoint

log = logging.getLogger(__name__)

CHECKPOINT_FILE = "network.ckpt"  # in the step's entry


class Trained(NamedTuple):
    network: "Net"
    checkpoint: "Checkpoint | None"
    """Lightning's, on rank 0."""


class TrainedNetwork(Step["Net"]):
    """A network, trained by Lightning.

    A configuration may also give ``changes``, which replaces keys of ``net``, so that a second network can follow the
    overrides of the first. A ``seed`` among them is added to the first one's, so that the two always differ.

    A subclass gives ``training_sets`` and ``labelled``. It may also replace ``lightning_module`` and ``data_module``.

    Args:
        features: The network's input.
        net: The network's shape, and how it is trained.
        start_from: A trained network, or the path of a ``.ckpt`` file, whose weights this one starts with. A warning
            names any that it lacks, or has in another shape, and those start at random. The optimiser and its
            schedule start afresh.
        trainer: Arguments of Lightning's ``Trainer`` for this network alone. They replace those of the job.
        callbacks: Lightning callbacks for this network alone. They join the job's, and replace any of the same name.
    """

    shared: ClassVar[bool] = True
    has_posteriors: ClassVar[bool] = True
    """Whether one softmax over all outputs gives posteriors."""
    features: Features
    net: Design
    start_from: "TrainedNetwork | FilePath | None" = None
    trainer: TrainerOptions = TrainerOptions()
    callbacks: Callbacks = Field(default_factory=dict)

    added: ClassVar[frozenset[str]] = frozenset({"start_from"})
    unkeyed: ClassVar[frozenset[str]] = frozenset({"trainer", "callbacks"})  # ``fingerprint`` has them, with the job's

    @model_validator(mode="before")
    @classmethod
    def _with_changes(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        fields = dict(fields)
        if isinstance(fields.get("net"), Design):
            if isinstance(fields.get("changes"), dict):
                changes = fields.pop("changes")
                if isinstance(changes.get("seed"), int):
                    changes = {**changes, "seed": fields["net"].seed + changes["seed"]}
                fields["net"] = fields["net"].replace(**changes)
            if isinstance(fields.get("features"), Features):
                fields["features"] = fields["net"].inputs(fields["features"])
        return fields

    @model_validator(mode="after")
    def _has_one_start(self) -> "TrainedNetwork":
        if self.start_from is not None and self.net.rbm_epochs:
            raise ValueError("pre-training would replace the weights of start_from; set net.pretrain_epochs=0")
        return self

    def keyed(self) -> dict[str, Any]:
        """A checkpoint counts by its content, which ``fingerprint`` has, and not by its path."""
        return {name: value for name, value in super().keyed().items() if not isinstance(value, Path)}

    def check(self) -> None:
        self.net.check_inputs(self.features)
        if isinstance(self.start_from, Path):
            from tandem.training.checkpoint_files import read_weights

            read_weights(self.start_from)

    def check_inputs(self, runner: Runner) -> None:
        for name, callback in self._callbacks(runner).items():
            check_call(f"callbacks.{name}", call_of(callback))

    def fingerprint(self, runner: Runner) -> Any:
        deciding = {name: call for name, call in self._callbacks(runner).items() if changes_result(call)}
        code = self.net.user_code()
        for name, callback in deciding.items():
            code += [find_target(f"callbacks.{name}", target) for target in targets_in(callback)]
        others = {
            "trainer": self._options(runner).deciding(),
            "callbacks": [call_of(callback) for callback in deciding.values()],
            "code": [digest for digest in map(code_digest, code) if digest],
            "rbm_rate": self.net.lowered_rbm_rate,
            "start_from": isinstance(self.start_from, Path) and runner.store.content([self.start_from]),
        }
        given = {name: value for name, value in others.items() if value}
        return [self._precision(runner), given] if given else self._precision(runner)

    def observers(self, runner: Runner) -> list[str]:
        """The settings that watch the training and leave its key alone, and so do nothing for a stored network."""
        options = self._options(runner)
        callbacks = [f"callbacks.{name}" for name, call in self._callbacks(runner).items() if not changes_result(call)]
        switches = ("profiler", "detect_anomaly", "enable_model_summary", "enable_checkpointing")
        return callbacks + [f"trainer.{name}" for name in switches if getattr(options, name)]

    @property
    def training_sets(self) -> list[Data]:
        """The utterances that ``labelled`` trains on, in its order."""
        raise NotImplementedError

    def labelled(self, runner: Runner) -> "TrainingData":
        """The frames to train and to validate on, with their labels or transcripts."""
        raise NotImplementedError

    def lightning_module(self, runner: Runner, data: "TrainingData") -> "pl.LightningModule":
        """The untrained module. Its attribute ``network`` is the step's result, unless it is a user's own module."""
        return self.net.bound(runner, self.features).classifier(data.dim, data.outputs, data.train)

    def data_module(self, runner: Runner, data: "TrainingData") -> "pl.LightningDataModule":
        """Gives each rank its part of every batch."""
        from tandem.training.datamodule import FrameDataModule

        train = self.net.examples(data.train, training=True)
        validation = self.net.examples(data.validation, training=False)
        stored = FrameDataModule(train, validation, self.net.batch_size, self.net.seed)
        if self.net.loader is None:
            return stored
        return self.net.loader.data_module(
            runner,
            stored=stored,
            sets=self.training_sets,
            features=self.features,
            labelled=data.train,
            examples=partial(self.net.examples, training=True),
        )

    def build(self, runner: Runner) -> "Net":
        return self._train(runner).network

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.formats import archive
        from tandem.training.checkpoint_files import to_bytes

        trained = self._train(runner)
        archive.save(trained.network, folder)
        if trained.checkpoint:
            (folder / CHECKPOINT_FILE).write_bytes(to_bytes(trained.checkpoint).tobytes())

    def _train(self, runner: Runner) -> Trained:
        import torch

        from tandem.training.network import fit, standardise_inputs

        # Whatever loads a network draws random numbers, so it comes before the seed.
        earlier = runner.get(self.start_from) if isinstance(self.start_from, TrainedNetwork) else None
        data = self.labelled(runner)
        batches = self.data_module(runner, data)
        torch.manual_seed(self.net.seed)
        module, network, own_callbacks = self.net.learner(data, lambda: self.lightning_module(runner, data))
        if earlier is not None:
            self._warn_of_fresh(network.take_weights(earlier))
        if isinstance(self.start_from, Path):
            self._start_from_checkpoint(module, self.start_from)
        standardise_inputs(network, data.train.frames)
        settings = self._fit(runner, own_callbacks)
        checkpoint = fit(module, batches, settings, self.net.rbm_epochs, self._resume_point(runner))
        return Trained(network, checkpoint)

    def _start_from_checkpoint(self, module: "pl.LightningModule", path: Path) -> None:
        from tandem.nets.base import take_weights
        from tandem.training.checkpoint_files import read_weights

        fresh = take_weights(module, read_weights(path))
        if all(name in fresh for name, _ in module.named_parameters()):
            raise TandemError(
                f"{path}: has no weights that fit {self.name}. Give the checkpoint of a network of its kind and shape."
            )
        self._warn_of_fresh(fresh)

    def _warn_of_fresh(self, weights: list[str]) -> None:
        if weights:
            log.warning(
                f"{self.name}: start_from has no weights that fit {', '.join(weights)}, so these start at random. "
                "Give both networks one shape, or set start_from=null."
            )

    def _fit(self, runner: Runner, own_callbacks: list["pl.Callback"]) -> "Fit":
        import pytorch_lightning as pl

        from tandem.training.callbacks import Monitor
        from tandem.training.lightning import Fit

        callbacks = []
        for name, call in self._callbacks(runner).items():
            callback = instantiate(f"callbacks.{name}", call_of(call))
            if not isinstance(callback, pl.Callback):
                raise TandemError(
                    f"callbacks.{name}: {call['_target_']} is no pytorch_lightning.Callback. Make it one."
                )
            callbacks.append(callback)
        net = self.net
        return Fit(
            name=self.name,
            device=runner.device,
            arguments={**net.trainer_defaults, **self._options(runner).changed(), "precision": self._precision(runner)},
            callbacks=[*own_callbacks, *callbacks],
            monitor=Monitor(net.monitor, net.monitor_mode) if net.monitor else None,
            progress=runner.progress,
            seed=net.seed,
            folder=runner.training.folder or Path(),
        )

    def _resume_point(self, runner: Runner) -> "ResumePoint | None":
        from tandem.training.resuming import ResumePoint

        saved = runner.progress.restore()
        if saved is None:
            return None
        if "format" in saved:
            return ResumePoint.of(saved, self.name)
        from tandem.compat.network_checkpoints import resume_point

        return resume_point(saved)

    def _options(self, runner: Runner) -> TrainerOptions:
        return runner.training.options.with_values_of(self.trainer)

    def _precision(self, runner: Runner) -> str:
        return runner.precision if self.trainer.precision == "auto" else self.trainer.precision

    def _callbacks(self, runner: Runner) -> dict[str, dict[str, Any]]:
        merged = {**runner.training.callbacks, **self.callbacks}
        return {name: callback for name, callback in merged.items() if callback is not None}
