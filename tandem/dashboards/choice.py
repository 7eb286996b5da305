"""Opening the dashboards that a job asks for, and reporting to all of them."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.config.job import Job
from tandem.config.loggers import CSV, TENSORBOARD, USUAL_ARGUMENTS, WANDB, LoggerChoice
from tandem.dashboards.contents import Outcome, Setup, printable
from tandem.dashboards.csv_dashboard import CsvDashboard
from tandem.dashboards.dashboard import Dashboard
from tandem.dashboards.wandb_dashboard import WandbDashboard
from tandem.errors import TandemError
from tandem.training.loggers import logging_to

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger

log = logging.getLogger(__name__)


class Dashboards:
    """All the dashboards of one run.

    Args:
        job: The run's configuration.
        results_folder: Where the run leaves its transcripts and its model.
    """

    def __init__(self, job: Job, results_folder: Path) -> None:
        self.job = job
        self.results_folder = results_folder
        self.opened: list[Dashboard] = []
        self._fits: Counter[str] = Counter()
        self._namesakes: Counter[str] = Counter()
        self._last_iterations: dict[str, dict[str, int]] = {}

    def curve(self, name: str, iteration: int, values: dict[str, float]) -> None:
        """Log the ``values`` that the step ``name`` has at an iteration or epoch.

        A curve that starts again is that of another step of the same name, and is numbered.
        """
        last = self._last_iterations.setdefault(name, {})
        if not last or any(key in last and iteration <= last[key] for key in values):
            self._namesakes[name] += 1
            last.clear()
        last.update(dict.fromkeys(values, iteration))
        for dashboard in self.opened:
            dashboard.curve(_numbered(name, self._namesakes[name]), iteration, values)

    def trainer_loggers(self, network: str) -> list["Logger"]:
        """The loggers for a trainer of ``network``. A second trainer of that name is numbered."""
        from tandem.dashboards.network_logger import NetworkLogger

        self._fits[network] += 1
        return [NetworkLogger(dashboard, _numbered(network, self._fits[network])) for dashboard in self.opened]

    def results(self, results: dict[str, Any]) -> None:
        """Log what the run ended with. ``results`` is the content of ``results.json``."""
        if self.opened:
            outcome = Outcome.read(self.job, results, self.results_folder)
            for dashboard in self.opened:
                dashboard.summary(outcome)


@contextmanager
def open_dashboard(
    job: Job,
    config: Mapping[str, Any],
    folder: Path,
    sweep_name: str | None = None,
    swept: Mapping[str, Any] | None = None,
    results_folder: Path | None = None,
) -> Iterator[Dashboards]:
    """The dashboards of one job, so that the jobs of a multirun stay apart.

    They are closed whatever happens, and an error that ends the block is logged as the reason for the failure.

    Args:
        job: The checked configuration.
        config: The configuration that ``job`` was read from, as plain values with its interpolations resolved.
        folder: Where the dashboards keep their files.
        sweep_name: What the jobs of this job's sweep have in common, or None for a single run.
        swept: This job's value of each key that its sweep varies.
        results_folder: Where the run leaves its transcripts and its model, if not in ``folder``.
    """
    dashboards = Dashboards(job, results_folder or folder)
    with ExitStack() as stack:
        if choices := job.logger.chosen():
            shown = {key: value for key, value in config.items() if key != "logger"}
            setup = Setup(job=job, config=shown, folder=folder, sweep_name=sweep_name, swept=swept or {})
            for choice in choices:
                dashboards.opened.append(stack.enter_context(_running(_dashboard_class(choice)(choice, setup))))
        stack.enter_context(logging_to(dashboards.trainer_loggers))
        yield dashboards


@contextmanager
def _running(dashboard: Dashboard) -> Iterator[Dashboard]:
    dashboard.start()
    try:
        yield dashboard
    except BaseException as error:
        try:
            try:
                dashboard.failure(printable(_reason(error)))
            finally:
                dashboard.close(failed=True)
        except Exception as second:  # it must not hide why the job failed
            log.warning(f"logger.{dashboard.choice.name} could not log the job's failure ({second}).")
        raise
    dashboard.close(failed=False)


def _dashboard_class(choice: LoggerChoice) -> type[Dashboard]:
    """The class that knows most of the logger, which may be a user's subclass of one of Lightning's."""
    family = choice.target
    if family not in USUAL_ARGUMENTS:
        from pytorch_lightning import loggers

        ancestors = getattr(choice.imported(), "__mro__", ())
        if loggers.WandbLogger in ancestors:
            family = WANDB
    if family == WANDB:
        return WandbDashboard
    if family == TENSORBOARD:
        from tandem.dashboards.tensorboard_dashboard import TensorBoardDashboard

        return TensorBoardDashboard
    if family == CSV and not any(choice.arguments.get(key) for key in ("save_dir", "name", "version")):
        return CsvDashboard
    return Dashboard


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return str(error) or "The job was interrupted."
    if isinstance(error, SystemExit):
        return error.code if isinstance(error.code, str) else "The job was stopped, as a scheduler does to requeue it."
    return str(error) if isinstance(error, TandemError) else f"{type(error).__name__}: {error}"


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name}_{number}"
