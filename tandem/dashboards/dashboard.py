"""Reporting a run to one Lightning logger of any class."""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hydra.utils import instantiate

from tandem.config.loggers import LoggerChoice
from tandem.dashboards.contents import Outcome, Setup, printable
from tandem.errors import TandemError

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger


class Dashboard:
    """Tells a logger what Lightning's interface can carry: hyperparameters and numbers.

    The subclasses add what their loggers can show besides. The calls come in the order of the methods here.

    Args:
        choice: The logger's class and arguments.
        setup: What the logger is told about the run when it starts.
    """

    def __init__(self, choice: LoggerChoice, setup: Setup) -> None:
        self.choice = choice
        self.setup = setup

    @cached_property
    def logger(self) -> "Logger":
        """Made when it is first needed, since a run without a network need not wait for Lightning's import."""
        from pytorch_lightning.loggers import Logger
        from pytorch_lightning.utilities import rank_zero_only

        # Lightning guesses the rank from a cluster's variables, but only a first rank gets here.
        rank_zero_only.rank = 0  # type: ignore[attr-defined]
        where = f"logger.{self.choice.name}"
        try:
            logger = self.choice.imported()(**self.arguments())
        except (TypeError, ValueError, ImportError) as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            raise TandemError(f"{where}: {self.choice.target} cannot be made ({cause}). Mend or drop it.") from None
        if not isinstance(logger, Logger):
            raise TandemError(
                f"{where}._target_: {self.choice.target} is no logger. Subclass pytorch_lightning.loggers.Logger."
            )
        return logger

    def arguments(self) -> dict[str, Any]:
        """The user's, with their own ``_target_``s made. ``save_dir`` is by default a folder in the run's."""
        arguments = {key: _instantiated(value) for key, value in self.choice.arguments.items()}
        if "save_dir" in inspect.signature(self.choice.imported()).parameters and not arguments.get("save_dir"):
            arguments["save_dir"] = str(self.setup.folder / self.choice.name)
        return arguments

    def start(self) -> None:
        self.logger.log_hyperparams(self.setup.hyperparameters)

    def curve(self, name: str, iteration: int, values: Mapping[str, float]) -> None:
        """Log the ``values`` that the step ``name`` has at an iteration or epoch."""
        self.logger.log_metrics({f"{name}/{key}": value for key, value in values.items()}, iteration)
        self.logger.save()

    def trainer_metrics(self, prefix: str, metrics: Mapping[str, Any], step: int | None) -> None:
        """Log what a network gave to ``self.log`` at its trainer's global ``step``, each name after ``prefix``."""
        self.logger.log_metrics({f"{prefix}/{key}": value for key, value in metrics.items()}, step)

    def end_fit(self, status: str) -> None:
        """A network's trainer has ended, and the run goes on."""
        self.logger.save()

    def summary(self, outcome: Outcome) -> None:
        self.logger.log_metrics(outcome.values)
        self.logger.log_hyperparams({"model_path": printable(outcome.model)})

    def failure(self, reason: str) -> None:
        self.logger.log_hyperparams({"failure": reason})

    def close(self, failed: bool) -> None:
        """Called whatever happens, once ``start`` has returned."""
        self.logger.finalize("failed" if failed else "success")


def _instantiated(value: Any) -> Any:
    return instantiate(value, _convert_="all") if isinstance(value, dict) and "_target_" in value else value
