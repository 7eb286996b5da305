"""The dashboard of CSV files."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any

from tandem.config.loggers import LoggerChoice
from tandem.dashboards.contents import Outcome, Setup, printable
from tandem.dashboards.dashboard import Dashboard
from tandem.reports.tables import Table

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger


class CsvDashboard(Dashboard):
    """Writes the curves, the summary and each table as a CSV file. Lightning's logger adds ``metrics.csv``."""

    def __init__(self, choice: LoggerChoice, setup: Setup) -> None:
        super().__init__(choice, setup)
        self.folder = setup.folder / choice.name
        self.curves = Table(["step", "iteration", "curve", "value"], [])

    def arguments(self) -> dict[str, Any]:
        return {**super().arguments(), "name": "", "version": ""}

    @cached_property
    def logger(self) -> "Logger":
        """It deletes the ``metrics.csv`` that it finds, so that of a job that was stopped is numbered first."""
        logger: Any = super().logger
        if (earlier := self.folder / "metrics.csv").exists():
            numbered = (self.folder / f"metrics.{attempt}.csv" for attempt in count(1))
            earlier.rename(next(path for path in numbered if not path.exists()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*exists and is not empty.*")
            logger.save()
        return logger

    def start(self) -> None:
        self.folder.mkdir(exist_ok=True)
        self._describe_run()

    def curve(self, name: str, iteration: int, values: Mapping[str, float]) -> None:
        self.curves.rows.extend([name, iteration, key, value] for key, value in values.items())
        self._write("curves", self.curves)

    def summary(self, outcome: Outcome) -> None:
        for name, table in outcome.tables.items():
            self._write(name, table)
        self._write("summary", Table(["key", "value"], [[key, value] for key, value in outcome.values.items()]))
        self._describe_run(model_path=outcome.model)

    def failure(self, reason: str) -> None:
        self._describe_run(failure=reason)

    def close(self, failed: bool) -> None:
        if "logger" in vars(self):
            super().close(failed)

    def _describe_run(self, **ending: object) -> None:
        texts = {"name": self.setup.name, "sweep": self.setup.sweep_name, "command": self.setup.command, **ending}
        self._write("run", Table(["key", "value"], [[key, printable(text)] for key, text in texts.items() if text]))

    def _write(self, name: str, table: Table) -> None:
        (self.folder / f"{name}.csv").write_bytes(table.csv().encode())
