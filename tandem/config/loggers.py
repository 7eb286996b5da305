"""The settings of each dashboard that a run can report to."""

from typing import ClassVar, Literal

from tandem.steps.base import Settings


class Logger(Settings):
    """No dashboard."""

    kind: ClassVar[str] = "no_logger"


class Wandb(Logger):
    """Reporting to Weights & Biases.

    What is left at ``null`` or ``auto`` follows wandb's own settings: its variables and its settings files.

    Args:
        project: The wandb project. If wandb's settings name none either, it is ``tandem``.
        entity: The user or team that owns the project.
        group: The group that the run is listed under.
        mode: wandb's mode. With ``auto``, a run without a login is logged offline.
    """

    kind: ClassVar[str] = "wandb"
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    mode: Literal["auto", "online", "offline", "disabled"] = "auto"


class TensorBoard(Logger):
    """Reporting to TensorBoard, in the run's folder ``tensorboard``."""

    kind: ClassVar[str] = "tensorboard"


class CsvLog(Logger):
    """Reporting to CSV files, in the run's folder ``csv``."""

    kind: ClassVar[str] = "csv"
