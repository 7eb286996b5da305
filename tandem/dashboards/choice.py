"""Opening the dashboard that a job asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tandem.config.job import Job
from tandem.config.loggers import CsvLog, TensorBoard, Wandb
from tandem.dashboards.dashboard import CsvDashboard, Dashboard, TensorBoardDashboard
from tandem.dashboards.wandb_dashboard import WandbDashboard


@contextmanager
def open_dashboard(job: Job, config: dict[Any, Any], folder: Path) -> Iterator[Dashboard]:
    """One dashboard for one job, so that the jobs of a multirun stay apart. It is closed whatever happens."""
    dashboard = Dashboard()
    if isinstance(job.logger, Wandb):
        dashboard = WandbDashboard(job, job.logger, config, folder)
    elif isinstance(job.logger, TensorBoard):
        dashboard = TensorBoardDashboard(folder / "tensorboard", config)
    elif isinstance(job.logger, CsvLog):
        dashboard = CsvDashboard(folder / "csv")
    failed = True
    try:
        yield dashboard
        failed = False
    finally:
        dashboard.close(failed)
