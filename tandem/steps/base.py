"""Typed settings, the step, which is settings that can be run, and what a step may ask of its runner.

Modules that define settings import torch and its kin inside their methods. That way a whole configuration is
checked in well under a second, before anything heavy loads.
"""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PrivateAttr

from tandem.formats.user_code import mark_as_plugin

if TYPE_CHECKING:
    import torch

    from tandem.search.engine import Engine
    from tandem.store.store import Store
    from tandem.training.progress import Progress

FilePath = Annotated[Path, AfterValidator(lambda path: path.expanduser().resolve())]
Fraction = Annotated[float, Field(gt=0, le=1)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Rate = Annotated[float, Field(ge=0, lt=1)]
Unit = Literal["words", "characters", "both"]

Result = TypeVar("Result", covariant=True)

KINDS: dict[str, type["Settings"]] = {}
"""The classes that a config node can name with ``kind:``."""


class Settings(BaseModel):
    """A frozen, typed node of the configuration. A subclass that sets ``kind`` can be named in a config."""

    # Before its 2.10, pydantic warns of any field whose name starts with "model_".
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    kind: ClassVar[str]
    unkeyed: ClassVar[frozenset[str]] = frozenset()
    """Fields that cannot change this step's result."""
    added: ClassVar[frozenset[str]] = frozenset()
    """Fields that enter the key only when they differ from their default, so that adding one keeps a store valid."""
    read_in_part: ClassVar[frozenset[str]] = frozenset()
    """Fields of which only a part is read. They stay out of the key, and ``Step.reads`` gives that part."""
    seeded: ClassVar[bool] = True
    """Whether the run's ``seed`` moves this one's, if it has such a field."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls
            mark_as_plugin(cls)

    def keyed(self) -> dict[str, Any]:
        """The fields that decide the result."""
        at_default = {name for name in self.added if getattr(self, name) == type(self).model_fields[name].default}
        return {name: value for name, value in self if name not in self.unkeyed | at_default}

    def read_directly(self) -> dict[str, Any]:
        """The fields that enter the key as they are."""
        return {name: value for name, value in self.keyed().items() if name not in self.read_in_part}

    def replace(self, **changes: Any) -> Any:
        return type(self)(**{**dict(self), **changes})


class Step(Settings, Generic[Result]):
    """A result that follows from the fields: settings, and the other steps that it reads.

    A subclass of ``Step[Lexicon]`` gives a ``Lexicon``. Its key follows from its fields, and most steps need to say no
    more. Four methods serve the others: ``stands_for``, ``fingerprint``, ``reads`` and ``identity``.
    """

    version: ClassVar[int] = 1
    """Raise it when the same fields come to give another result."""
    shared: ClassVar[bool] = False
    """Whether all ranks of a distributed job run the step together. Otherwise rank 0 runs it alone."""
    holds_paths: ClassVar[bool] = False
    """Whether the result names the user's files, and so has to be made again when they move."""
    quick: ClassVar[bool] = False
    """Whether it only reads the user's files. Keys may rest on such a step's result, and ``tandem plan`` runs it."""

    _identity: str | None = PrivateAttr(None)
    _key: str | None = PrivateAttr(None)
    _real: "Step | None" = PrivateAttr(None)
    _name: str | None = PrivateAttr(None)

    def __class_getitem__(cls, result: Any) -> Any:
        """The result's type is for the reader and for mypy. pydantic would make a new class of each."""
        return cls

    @property
    def name(self) -> str:
        """For logs and curves: the step's place in the configuration, or else its kind."""
        return self._name or self.kind

    def varied(self, **changes: Any) -> Any:
        """As ``replace``, but keeping the name."""
        step = self.replace(**changes)
        step._name = self._name
        return step

    def check(self) -> None:
        """Raise a ``TandemError`` for whatever can be found wrong before any step has run."""

    def check_inputs(self, runner: "Runner") -> None:
        """Raise a ``TandemError`` if the inputs do not fit each other. Their keys are known by now."""

    def stands_for(self, runner: "Runner") -> "Step":
        """Another step whose result is this one's, so that the two share a key."""
        return self

    def fingerprint(self, runner: "Runner") -> Any:
        """Whatever else decides the result, such as the content of files, as JSON."""
        return None

    def reads(self, runner: "Runner") -> Any:
        """What the step reads of its ``read_in_part`` fields, as JSON."""
        return None

    def identity(self, runner: "Runner") -> str:
        """What stands for the result in the keys of the steps that read it."""
        return runner.key(self)

    def build(self, runner: "Runner") -> Result:
        """Compute a result that an archive can hold. Steps with files of their own override ``write``."""
        raise NotImplementedError

    def write(self, runner: "Runner", folder: Path) -> None:
        from tandem.formats import archive

        archive.save(self.build(runner), folder)

    def assist(self, runner: "Runner") -> None:
        """What the other ranks do in a ``shared`` step, while rank 0 runs ``write``."""
        self.build(runner)

    def read(self, runner: "Runner", folder: Path) -> Result:
        from tandem.formats import archive

        return archive.load(folder)

    def __repr__(self) -> str:
        return f"<step {self.name}>"  # the default would print each shared input many times over


class Choice(Step[Result]):
    """A step that may stand for the best of several, which other steps try first. ``encoder.layer=auto`` is one.

    The trials may read training and dev data, and never a test set. The chosen step has its own key, so a run that
    names it outright finds the same entries. A plan lists the trials, and leaves later keys open until they have run.
    """

    def trials(self) -> list[Step]:
        """The steps whose results decide. There are none if the settings leave no choice."""
        raise NotImplementedError

    def chosen(self, results: list[Any]) -> Step[Result]:
        """The step to take, given the result of each of the ``trials``."""
        raise NotImplementedError

    def stands_for(self, runner: "Runner") -> Step:
        self.check()
        trials = self.trials()
        return self.chosen([runner.get(trial) for trial in trials]) if trials else self


def trials_of(step: Step) -> list[Step]:
    """The steps, other than its inputs, that have to run before the key of ``step`` is known."""
    return step.trials() if isinstance(step, Choice) else []


class Runner(ABC):
    """What a step may ask of the run that it is part of."""

    store: "Store"
    device: "torch.device"
    engine: "Engine"
    precision: str
    """The precision of networks, by Lightning's name."""
    training: Any
    """The job's Trainer arguments and callbacks. Their class is defined on top of this module."""

    @abstractmethod
    def get(self, step: Step[Result]) -> Result:
        """The step's result, which is computed now if the store lacks it."""

    @abstractmethod
    def folder(self, step: Step) -> Path:
        """The folder of the step's entry, which is made now if the store lacks it."""

    @abstractmethod
    def entry(self, step: Step) -> str:
        """The name of the folder in the store that holds the result, or will."""

    @abstractmethod
    def key(self, step: Step) -> str:
        """The hash of what ``step`` reads."""

    @abstractmethod
    def identity(self, step: Step) -> str:
        """What stands for ``step`` in the keys of the steps that read it."""

    @abstractmethod
    def resolve(self, step: Step) -> Any:
        """The step that ``step`` stands for, which is mostly itself."""

    @property
    @abstractmethod
    def progress(self) -> "Progress":
        """Curves and checkpoints for the running step's loop."""

    @abstractmethod
    def report(self, iteration: int, values: dict[str, float]) -> None:
        """Add a point to the running step's curves."""
