"""The task-independent network (Hermansky 2000): one body, trained on several corpora or languages at once."""

from collections.abc import Iterator
from itertools import accumulate
from typing import TYPE_CHECKING, Any, ClassVar, cast

from pydantic import Field, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Runner, Settings, Step
from tandem.steps.corpora import Corpus
from tandem.steps.roles import Aligned, Data, Features, Streamed
from tandem.steps.trained_network import TrainedNetwork
from tandem.steps.utterance_designs import LightningDesign

if TYPE_CHECKING:
    import numpy as np
    import pytorch_lightning as pl

    from tandem.frames.labelled import LabelledFrames, TrainingData
    from tandem.frames.ragged import Ragged


class Task(Settings):
    """What one output layer learns.

    Args:
        name: The name of its corpus, for messages.
        alignment: The training utterances and their targets.
        validation: Held-out utterances, aligned under the same tree. Without them, the task has no say in which epoch
            is kept.
    """

    name: str
    alignment: Aligned
    validation: Aligned | None = None

    unkeyed: ClassVar[frozenset[str]] = frozenset({"name"})


class JoinedFrames(Streamed["Ragged"]):
    """The frames ``[T, D]`` of each utterance of several sets, in one file, so that a batch can mix them.

    Args:
        features: The stream to compute.
        sets: The utterances to compute it for. Each set's speakers are its own, whatever their names.
    """

    kind: ClassVar[str] = "joined_frames"
    shared: ClassVar[bool] = False  # it only copies
    file: ClassVar[str] = "frames.bin"
    features: Features
    sets: tuple[Data, ...]

    @property
    def name(self) -> str:
        return f"{self.features.name} of {len(self.sets)} corpora"

    def rows(self, runner: Runner) -> Iterator["np.ndarray"]:
        for data in self.sets:
            yield from self.features.extract(runner, data)


class MultiCorpusNetwork(TrainedNetwork):
    """A network with one body, and an output layer for each of several corpora. Its bottleneck serves any other corpus.

    In place of ``tasks``, a configuration may give ``corpora``, with an ``alignment`` and a ``validation`` that are
    made of it. If ``corpora`` is a pool, the steps of those two are repeated for each of its members, so each has its
    own lexicon, GMM and tree.

    Args:
        tasks: For each output layer, the frames that it learns from. Each counts by its amount of speech.
    """

    kind: ClassVar[str] = "multi_corpus_network"
    has_posteriors: ClassVar[bool] = False
    tasks: tuple[Task, ...] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _a_task_for_each_corpus(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or "corpora" not in fields:
            return fields
        fields = dict(fields)
        corpora = fields.pop("corpora")
        alignment = fields.pop("alignment", None)
        validation = fields.pop("validation", None)
        if "tasks" in fields:
            raise ValueError("tasks and corpora both say what it learns from; give one of them")
        if not (isinstance(corpora, Corpus) and isinstance(alignment, Aligned) and isinstance(validation, Aligned)):
            raise ValueError("corpora needs to be a corpus, with an alignment and a validation that align it")
        members = corpora.members()
        tasks = []
        for name, corpus in members.items():
            substitution = Substitution(corpora, corpus, suffix=f" ({name})")
            own_alignment = substitution.of(alignment)
            if own_alignment is alignment and len(members) > 1:
                raise ValueError("alignment does not read corpora, so all output layers would learn the same")
            own_validation = None if corpus.train_only else substitution.of(validation)
            tasks.append(Task(name=name, alignment=own_alignment, validation=own_validation))
        return {**fields, "tasks": tasks}

    def check(self) -> None:
        super().check()
        if not any(task.validation for task in self.tasks):
            raise TandemError(f"{self.name}: no corpus has dev data, which chooses the epoch. Give one a dev set.")
        if self.net.label_smoothing:
            raise TandemError(f"{self.name}: smoothing would reach other corpora's outputs. Set net.label_smoothing=0.")
        if isinstance(self.net, LightningDesign):
            raise TandemError(
                f"{self.name}: a LightningModule has its own loss, which knows of no output layer for each corpus. "
                "Give its body as a net of kind module."
            )

    def check_inputs(self, runner: Runner) -> None:
        super().check_inputs(runner)
        for task in self.tasks:
            if task.validation and runner.key(task.alignment.tying) != runner.key(task.validation.tying):
                raise TandemError(
                    f"{self.name}: the alignment and the validation of {task.name} have different trees. "
                    "Align both with one system."
                )

    @property
    def training_sets(self) -> list[Data]:
        return [task.alignment.utterances for task in self.tasks]

    def labelled(self, runner: Runner) -> "TrainingData":
        from tandem.frames.labelled import TrainingData

        train = self._joined(runner, [task.alignment for task in self.tasks])
        validation = self._joined(runner, [task.validation for task in self.tasks])
        return TrainingData(train, validation, train.frames.rows.shape[1], sum(self._block_sizes(runner)))

    def lightning_module(self, runner: Runner, data: "TrainingData") -> "pl.LightningModule":
        from tandem.nets.block_softmax import BlockSoftmax

        module: Any = super().lightning_module(runner, data)
        module.criterion = BlockSoftmax(module.criterion, self._block_sizes(runner))
        return module

    def _block_sizes(self, runner: Runner) -> list[int]:
        """The number of classes of each task."""
        return [self.net.classes(runner.get(task.alignment).hmm)[1] for task in self.tasks]

    def _joined(self, runner: Runner, alignments: list[Aligned | None]) -> "LabelledFrames":
        """The utterances of one alignment, or none, for each task. A task's classes follow those of the one before."""
        import numpy as np

        from tandem.frames.labelled import LabelledFrames
        from tandem.training.alignment import AlignedFrames

        first_classes = accumulate(self._block_sizes(runner), initial=0)
        sets = []
        targets = []
        for step, first_class in zip(alignments, first_classes):
            if step is None:
                continue
            aligned = AlignedFrames(self.features.extract(runner, step.utterances), runner.get(step), runner.device)
            classes, _ = self.net.classes(aligned.alignment.hmm)
            targets.append(np.append(first_class + classes, -1)[aligned.alignment.states])  # no label stays -1
            sets.append(step.utterances)
        return LabelledFrames(
            frames=runner.get(JoinedFrames(features=self.features, sets=tuple(sets))),
            targets=np.concatenate(targets),
            seconds=[utterance.seconds for data in sets for utterance in runner.get(data).utterances],
        )


class Substitution:
    """Copies steps so that they read one corpus in place of another. Those that read neither stay as they are.

    Args:
        old: The corpus that the steps read.
        new: The corpus that the copies read.
        suffix: Follows the name of each copy, in logs and curves.
    """

    def __init__(self, old: Corpus, new: Corpus, suffix: str) -> None:
        self.suffix = suffix
        self._copies: dict[int, Any] = {id(old): new}

    def of(self, value: Any) -> Any:
        """``value`` itself if nothing in it reads the old corpus, or else its copy."""
        if isinstance(value, tuple):
            items = tuple(map(self.of, value))
            return value if all(item is old for item, old in zip(items, value)) else items
        if not isinstance(value, Settings):
            return value
        if id(value) not in self._copies:
            changes = {name: new for name, old in value if (new := self.of(old)) is not old}
            copy = value.replace(**changes) if changes else value
            if changes and isinstance(value, Step):
                cast(Step, copy)._name = value.name + self.suffix
            self._copies[id(value)] = copy
        return self._copies[id(value)]
