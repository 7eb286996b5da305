"""The ``logger`` group: the Lightning loggers that a run reports to."""

import difflib
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import Field, NonNegativeInt, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Settings

WANDB = "pytorch_lightning.loggers.WandbLogger"
TENSORBOARD = "pytorch_lightning.loggers.TensorBoardLogger"
CSV = "pytorch_lightning.loggers.CSVLogger"
USUAL_ARGUMENTS = {
    WANDB: {"project", "entity", "group", "name", "tags", "mode", "offline", "log_model"},
    TENSORBOARD: set(),
    CSV: set(),
}
"""Arguments that are known to be right without importing Lightning, which takes seconds."""
PASSED_ON_TO = {WANDB: "wandb.init", TENSORBOARD: "torch.utils.tensorboard.SummaryWriter"}
"""What gets the arguments that these loggers do not name themselves."""


class LoggerChoice(NamedTuple):
    """One logger: its ``name`` under ``logger``, the import path of its class, and that class's ``arguments``."""

    name: str
    target: str
    arguments: dict[str, Any]

    @classmethod
    def from_node(cls, name: str, node: dict[str, Any]) -> "LoggerChoice":
        """The package ``lightning`` holds a second copy of the classes of ``pytorch_lightning``, which is meant."""
        arguments = dict(node)
        target = str(arguments.pop("_target_"))
        if target.startswith("lightning.pytorch."):
            target = target.replace("lightning.pytorch.", "pytorch_lightning.", 1)
        if target.startswith("pytorch_lightning.loggers."):
            short = "pytorch_lightning.loggers." + target.rpartition(".")[2]
            target = short if short in USUAL_ARGUMENTS else target
        return cls(name, target, arguments)

    def imported(self) -> Callable[..., Any]:
        """The logger's class, or the function that makes it."""
        try:
            return _import(self.target)
        except (ImportError, ValueError) as error:
            cause = str(error.__cause__ or error).partition("\n")[0].rstrip(".")
            raise TandemError(
                f"logger.{self.name}._target_: {self.target} does not import ({cause}). "
                "Check its spelling, and put the folder of a module of your own on PYTHONPATH."
            ) from None

    def check(self) -> None:
        """Refuse a class that does not import, and an argument that it does not take."""
        if self.target in USUAL_ARGUMENTS and set(self.arguments) <= USUAL_ARGUMENTS[self.target]:
            return
        make = self.imported()
        if not callable(make):
            raise TandemError(f"logger.{self.name}._target_: {self.target} is not a class. Name a Lightning logger.")
        parameters = inspect.signature(make).parameters
        known = set(parameters)
        if self.target in PASSED_ON_TO:
            known |= set(inspect.signature(_import(PASSED_ON_TO[self.target])).parameters)
        elif any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            return
        if unknown := sorted(set(self.arguments) - known):
            close = difflib.get_close_matches(unknown[0], known, 1)
            remedy = f"Did you mean {close[0]}?" if close else "Remove it."
            raise TandemError(f"logger.{self.name}.{unknown[0]}: {self.target} has no such argument. {remedy}")


class Logger(Settings):
    """The dashboards of a run. Each further key holds a Lightning logger: its ``_target_`` and its arguments.

    Args:
        examples: How many of the utterances with the most errors are logged for each set.
        audio: Whether wandb and TensorBoard get the audio of those utterances.
        loggers: The further keys, as Tandem gathers them.
    """

    kind: ClassVar[str] = "no_logger"
    examples: NonNegativeInt = 10
    audio: bool = False
    loggers: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _gather_loggers(cls, node: Any) -> Any:
        if node is None:
            return {}
        if not isinstance(node, dict):
            return node
        if "_target_" in node:  # the group's file holds one logger, with no name above it
            own = {key: value for key, value in node.items() if key in Logger.model_fields}
            node = {**own, "logs": {key: value for key, value in node.items() if key not in own}}
        fields = {}
        loggers = dict(node.get("loggers", {}))
        for key, value in node.items():
            if key in cls.model_fields or not isinstance(value, dict | None):
                fields[key] = value
            elif value is not None:  # `logger.csv=null` drops one of several
                loggers[key] = value
        return {**fields, "loggers": loggers}

    @model_validator(mode="after")
    def _check_loggers(self) -> "Logger":
        for name, node in self.loggers.items():
            if "_target_" not in node:
                raise TandemError(
                    f"logger.{name} has no _target_. Choose it with logger={name} if it is wandb, tensorboard or csv, "
                    f"or add +logger.{name}._target_=CLASS."
                )
        chosen = self.chosen()
        for choice in chosen:
            choice.check()
        if len(names := [choice.name for choice in chosen if choice.target == WANDB]) > 1:
            raise TandemError(f"logger.{names[0]} and logger.{names[1]} both open a wandb run. Keep one of them.")
        return self

    def chosen(self) -> list[LoggerChoice]:
        return [LoggerChoice.from_node(name, node) for name, node in self.loggers.items()]


class Wandb(Logger):
    """Reporting to Weights & Biases, and to any further loggers.

    The last four keys are short for those under ``logger.wandb``. What is left at ``null`` or ``auto`` follows
    wandb's own settings: its variables and its settings files.

    Args:
        project: The wandb project. If wandb's settings name none either, it is ``tandem``.
        entity: The user or team that owns the project.
        group: The group that the run is listed under. Without one, it is the sweep or else the experiment.
        mode: wandb's mode. With ``auto``, a run without a login is logged offline.
    """

    kind: ClassVar[str] = "wandb"
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _add_wandb(cls, node: dict[str, Any]) -> dict[str, Any]:
        short = {key: node[key] for key in ("project", "entity", "group", "mode") if key in node}
        return node if "loggers" in node else {"wandb": {"_target_": WANDB, **short}, **node}


class TensorBoard(Logger):
    """Reporting to TensorBoard, in the run's folder ``tensorboard``. It is short for ``logger=tensorboard``."""

    kind: ClassVar[str] = "tensorboard"

    @model_validator(mode="before")
    @classmethod
    def _add_tensorboard(cls, node: dict[str, Any]) -> dict[str, Any]:
        return node if "loggers" in node else {"tensorboard": {"_target_": TENSORBOARD}, **node}


class CsvLog(Logger):
    """Reporting to CSV files, in the run's folder ``csv``. It is short for ``logger=csv``."""

    kind: ClassVar[str] = "csv"

    @model_validator(mode="before")
    @classmethod
    def _add_csv(cls, node: dict[str, Any]) -> dict[str, Any]:
        return node if "loggers" in node else {"csv": {"_target_": CSV}, **node}


def _import(path: str) -> Any:
    from hydra._internal.utils import _locate  # `get_object` would also log the error, with a traceback

    return _locate(path)
