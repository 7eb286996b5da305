"""The settings of each dashboard that a run can report to."""

from typing import ClassVar, Literal

from tandem.steps.base import Settings


class Logger(Settings):
    """No dashboard."""

    kind: ClassVar[str] = "no_logger"


class Wandb(Logger):
    """What is left at None or ``auto`` follows wandb's own settings: its variables and its settings files."""

    kind: ClassVar[str] = "wandb"
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"


class TensorBoard(Logger):
    kind: ClassVar[str] = "tensorboard"


class CsvLog(Logger):
    kind: ClassVar[str] = "csv"
