"""The wandb dashboard."""

import json
import logging
import os
import uuid
from pathlib import Path
from typing import Any

from tandem.config.job import Job
from tandem.config.loggers import Wandb
from tandem.dashboards.dashboard import Dashboard
from tandem.dashboards.wandb_settings import logged_in, user_settings
from tandem.errors import TandemError
from tandem.reports.tables import Table
from tandem.store.store import digest

log = logging.getLogger(__name__)

CONNECT_SECONDS = 15
DEFAULT_PROJECT = "tandem"
UPLOADING_MODES = ("online", "run", "shared")
LOCAL_MODES = ("offline", "dryrun", "disabled")
SILENT: dict[str, Any] = {"silent": True}
UNFINISHED = "wandb-unfinished"  # in the run's folder: the id of its wandb run, until that ends well


class WandbDashboard(Dashboard):
    """One wandb run. Arguments of ``wandb.init`` beat the user's settings, so Tandem's defaults are passed last."""

    def __init__(self, job: Job, options: Wandb, config: dict[Any, Any], folder: Path) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        user = user_settings()
        mode = _mode(options, user)
        self._curves: set[str] = set()
        self._unfinished = folder / UNFINISHED
        tags = [*user.get("tags", "").split(","), job.data.kind, *["synthetic"] * job.data.synthetic]
        arguments: dict[str, Any] = {
            "group": options.group,
            "name": user.get("name", job.name),
            "tags": [tag for tag in tags if tag],
            "config": config,
            "dir": user.get("dir", folder),
        }
        if "sweep_id" not in user:  # otherwise `wandb agent` has chosen these
            arguments["project"] = options.project or user.get("project", DEFAULT_PROJECT)
            arguments["entity"] = options.entity
            arguments["id"] = user.get("run_id") or self._run_id(config)

        def start(mode: Any) -> Any:
            uploads = mode in UPLOADING_MODES
            settings = wandb.Settings(init_timeout=CONNECT_SECONDS, console="off", **({} if uploads else SILENT))
            resume: Any = user.get("resume", "allow") if uploads else None
            return wandb.init(**arguments, mode=mode, resume=resume, settings=settings)

        try:
            self.run = start(mode)
        except wandb.errors.Error as error:
            if mode not in UPLOADING_MODES:
                raise
            log.warning(f"wandb cannot connect ({error}), so this run is logged offline. `wandb sync` uploads it.")
            wandb.teardown()
            self.run = start("offline")

    def _run_id(self, config: dict[Any, Any]) -> str:
        """The same id when a job is requeued, or started again in the folder where it stopped; otherwise a new one."""
        setup = digest(json.dumps(config, default=str))[:8]
        earlier = self._unfinished.read_text(errors="replace") if self._unfinished.is_file() else ""
        if earlier.startswith(setup) and earlier.isalnum():
            return earlier
        # A requeued batch script keeps its job id, but its run gets a new folder.
        slurm_job = os.environ.get("SLURM_JOB_ID")
        attempt = digest([os.environ.get("SLURM_CLUSTER_NAME"), slurm_job]) if slurm_job else uuid.uuid4().hex
        run_id = setup + attempt[:8]
        self._unfinished.write_text(run_id)
        return run_id

    def curve(self, name: str, iteration: int, values: dict[str, float]) -> None:
        if name not in self._curves:
            self._curves.add(name)
            self.run.define_metric(f"{name}/*", step_metric=f"{name}/iteration")
        self.run.log({f"{name}/{key}": value for key, value in {"iteration": iteration, **values}.items()})

    def summary(self, values: dict[str, float], tables: dict[str, Table]) -> None:
        import wandb

        self.run.log(values | {name: wandb.Table(list(table.headings), table.rows) for name, table in tables.items()})

    def close(self, failed: bool) -> None:
        self.run.finish(exit_code=int(failed))
        if not failed:
            self._unfinished.unlink(missing_ok=True)


def _mode(options: Wandb, user: dict[str, str]) -> str:
    if options.mode != "auto":
        return options.mode
    mode = user.get("mode", "online")
    if mode not in UPLOADING_MODES + LOCAL_MODES:
        raise TandemError(f"wandb has no mode '{mode}'. Set WANDB_MODE to online, offline or disabled.")
    return mode if mode in LOCAL_MODES or logged_in(user) else "offline"
