"""The wandb dashboard."""

import logging
import netrc
import os
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from tandem.cli.dashboard import Board
from tandem.evaluation.tables import Table
from tandem.pipeline.job import Job
from tandem.pipeline.loggers import Wandb

log = logging.getLogger(__name__)

CONNECT_SECONDS = 15


class WandbBoard(Board):
    def __init__(self, job: Job, options: Wandb, config: dict[Any, Any], folder: Path) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        def start(mode: Any) -> Any:
            return wandb.init(
                project=options.project,
                entity=options.entity,
                group=options.group,
                name=job.name,
                tags=[job.data.kind, *["synthetic"] * job.data.synthetic],
                config=config,
                dir=folder,
                mode=mode,
                settings=wandb.Settings(init_timeout=CONNECT_SECONDS, console="off", silent=mode != "online"),
            )

        self._curves: set[str] = set()
        mode = options.mode if options.mode != "auto" else os.environ.get("WANDB_MODE") or _mode_by_login()
        try:
            self.run = start(mode)
        except wandb.errors.Error as error:
            if mode != "online":
                raise
            log.warning(f"wandb cannot connect ({error}), so this run is logged offline. `wandb sync` uploads it.")
            wandb.teardown()
            self.run = start("offline")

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


def _mode_by_login() -> str:
    if os.environ.get("WANDB_API_KEY"):
        return "online"
    server = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return "online" if server in netrc.netrc(os.environ.get("NETRC")).hosts else "offline"
    except (OSError, netrc.NetrcParseError):
        return "offline"
