"""A run's logger as one network's trainer sees it."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from pytorch_lightning.loggers import Logger

from tandem.dashboards.dashboard import Dashboard


class NetworkLogger(Logger):
    """Puts the network's name before all that it logs, and leaves the logger open when its trainer ends.

    In all else it stands for the dashboard's logger, whose class it claims, so that callbacks which ask
    ``isinstance(trainer.logger, WandbLogger)`` and then use ``experiment`` or ``log_image`` work.

    Args:
        dashboard: Holds the real logger.
        network: A name that no other network of the run has.
    """

    def __init__(self, dashboard: Dashboard, network: str) -> None:
        self._dashboard = dashboard
        self._logger = dashboard.logger
        self._network = network

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return type(self._logger)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_logger"), name)

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self._dashboard.trainer_metrics(f"{self._network}/trainer", metrics, step)

    def log_hyperparams(self, params: dict[str, Any] | Namespace, *args: Any, **kwargs: Any) -> None:
        given = vars(params) if isinstance(params, Namespace) else params
        self._logger.log_hyperparams({f"{self._network}/{key}": value for key, value in given.items()}, *args, **kwargs)

    def finalize(self, status: str) -> None:
        self._dashboard.end_fit(status)

    # The base class defines the rest, so `__getattr__` is not asked for it.

    def save(self) -> None:
        self._logger.save()

    def log_graph(self, *args: Any, **kwargs: Any) -> None:
        self._logger.log_graph(*args, **kwargs)

    def after_save_checkpoint(self, checkpoint_callback: Any) -> None:
        self._logger.after_save_checkpoint(checkpoint_callback)

    name = property(lambda self: self._logger.name)
    version = property(lambda self: self._logger.version)
    root_dir = property(lambda self: self._logger.root_dir)
    log_dir = property(lambda self: self._logger.log_dir)
    save_dir = property(lambda self: self._logger.save_dir)
    group_separator = property(lambda self: self._logger.group_separator)
