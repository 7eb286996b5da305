"""The wandb dashboard."""

import inspect
import json
import logging
import os
import re
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from typing import Any

from tandem.config.loggers import LoggerChoice
from tandem.dashboards.contents import Outcome, Setup, printable
from tandem.dashboards.dashboard import Dashboard
from tandem.dashboards.wandb_settings import logged_in, user_settings
from tandem.errors import TandemError
from tandem.store.store import digest

log = logging.getLogger(__name__)

CONNECT_SECONDS = 15
DEFAULT_PROJECT = "tandem"
UPLOADING_MODES = ("online", "run", "shared")
LOCAL_MODES = ("offline", "dryrun", "disabled")
UNFINISHED = "wandb-unfinished"  # in the run's folder: the id of its wandb run, until that ends well
LIGHTNING_NAMES = {"save_dir": "dir", "version": "id"}  # of arguments of wandb.init
LONGEST_TAG = 64  # characters, by wandb's rule
LONGEST_GROUP = 128


def _while_service_lives(report: Callable[..., None]) -> Callable[..., None]:
    """Let a job outlive wandb's background process, which ends at the SIGTERM that Slurm sends to all of a job's."""

    @wraps(report)
    def guarded(dashboard: "WandbDashboard", *arguments: Any, **keywords: Any) -> None:
        if dashboard.has_service:
            try:
                report(dashboard, *arguments, **keywords)
            except ConnectionError:
                log.warning("wandb's background process has ended, so wandb gets nothing more of this job.")
                dashboard.drop_service()

    return guarded


class WandbDashboard(Dashboard):
    """One wandb run, which is started here and handed to Lightning's logger when a network trains."""

    run: Any

    def __init__(self, choice: LoggerChoice, setup: Setup) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        super().__init__(choice, setup)
        given = {LIGHTNING_NAMES.get(key, key): value for key, value in choice.arguments.items() if value is not None}
        if given.pop("offline", False):
            given["mode"] = "offline"
        of_init = inspect.signature(wandb.sdk.init).parameters
        self._for_init = {key: value for key, value in given.items() if key in of_init and value != ""}
        self._for_logger = {key: value for key, value in given.items() if key not in of_init}
        self._unfinished = setup.folder / UNFINISHED
        self._defined: set[str] = set()
        self.has_service = True

    def arguments(self) -> dict[str, Any]:
        return {**self._for_logger, "experiment": self.run, "project": self.run.project, "save_dir": self.setup.folder}

    def start(self) -> None:
        import wandb

        user = user_settings()
        arguments = self._init_arguments(user)
        mode = _mode(arguments.pop("mode", "auto"), user)
        resume = arguments.pop("resume", user.get("resume", "allow"))
        own_settings = arguments.pop("settings", {})

        def init(mode: Any) -> Any:
            uploads = mode in UPLOADING_MODES
            settings: dict[str, Any] = {"init_timeout": CONNECT_SECONDS, "console": "off"}
            if not uploads:
                settings["silent"] = True
            settings |= {key: value for key, value in own_settings.items() if key != "_target_"}
            resumed = resume if uploads else None
            return wandb.init(**arguments, mode=mode, resume=resumed, settings=wandb.Settings(**settings))

        try:
            try:
                self.run = init(mode)
            except wandb.errors.Error as error:
                if mode not in UPLOADING_MODES:
                    raise
                log.warning(f"wandb cannot connect ({error}), so this run is logged offline. `wandb sync` uploads it.")
                wandb.teardown()
                self.run = init("offline")
        except (wandb.errors.Error, ValueError) as error:
            raise TandemError(f"logger.{self.choice.name}: wandb refuses its arguments. {error}") from None

    def _init_arguments(self, user: dict[str, str]) -> dict[str, Any]:
        """The configuration's values beat the ``user``'s settings of wandb, and those beat Tandem's defaults."""
        setup = self.setup
        given = dict(self._for_init)
        tags = given.pop("tags", [])
        tags = [*user.get("tags", "").split(","), *([tags] if isinstance(tags, str) else tags), setup.job.data.kind]
        if setup.job.data.synthetic:
            tags.append("synthetic")
        tags.append(setup.experiment)
        group = "/".join(filter(None, [setup.experiment, setup.sweep_name]))[-LONGEST_GROUP:]
        arguments: dict[str, Any] = {
            "name": user.get("name", printable(setup.name)),
            "group": user.get("run_group", printable(group) or None),
            "tags": list(dict.fromkeys(str(tag)[:LONGEST_TAG] for tag in tags if tag)),
            "config": {**setup.hyperparameters, **given.pop("config", {})},
            "dir": user.get("dir", setup.folder),
            "project": user.get("project", DEFAULT_PROJECT),
            **given,
        }
        for key in ("name", "group", "project"):  # YAML reads a name such as 2024 as a number
            arguments[key] = arguments[key] and str(arguments[key])
        if "sweep_id" in user:  # `wandb agent` has chosen these
            return {key: value for key, value in arguments.items() if key not in ("project", "entity", "id")}
        arguments["id"] = given.get("id") or user.get("run_id") or self._run_id()
        return arguments

    def _run_id(self) -> str:
        """The same id when a job is requeued, or started again in the folder where it stopped; otherwise a new one."""
        setup = digest(json.dumps(self.setup.config, default=str))[:8]
        earlier = self._unfinished.read_text(errors="replace") if self._unfinished.is_file() else ""
        if earlier.startswith(setup) and earlier.isalnum():
            return earlier
        # A requeued batch script keeps its job id, but its run gets a new folder.
        slurm_job = os.environ.get("SLURM_JOB_ID")
        attempt = digest([os.environ.get("SLURM_CLUSTER_NAME"), slurm_job]) if slurm_job else uuid.uuid4().hex
        run_id = setup + attempt[:8]
        self._unfinished.write_text(run_id)
        return run_id

    @_while_service_lives
    def curve(self, name: str, iteration: int, values: Mapping[str, float]) -> None:
        self._log(self._against(f"{name}/iteration", iteration, {f"{name}/{key}": x for key, x in values.items()}))

    @_while_service_lives
    def trainer_metrics(self, prefix: str, metrics: Mapping[str, Any], step: int | None) -> None:
        named = {f"{prefix}/{key}": value for key, value in metrics.items()}
        self.logger.log_metrics(named if step is None else self._against(f"{prefix}/global_step", step, named))

    def _against(self, axis: str, position: int, values: dict[str, Any]) -> dict[str, Any]:
        """Add ``axis`` to the ``values``, and have wandb plot them against it: its own step counts all calls."""
        for key in values.keys() - self._defined - {axis}:
            self._defined.add(key)
            if "*" not in key:  # wandb would read it as a pattern
                self.run.define_metric(self._prefixed(key), step_metric=self._prefixed(axis))
        return {axis: position, **values}

    @_while_service_lives
    def end_fit(self, status: str) -> None:
        self.logger.finalize(status)  # it only logs the checkpoints that `log_model` asks for

    @_while_service_lives
    def summary(self, outcome: Outcome) -> None:
        import wandb

        tables = {name: wandb.Table(list(table.headings), table.rows) for name, table in outcome.tables.items()}
        if outcome.sounds:
            clips = [wandb.Audio(sound.samples, sound.sample_rate) for sound in outcome.sounds]
            tables["worst_utterances"].add_column("audio", clips)
        self._log({**outcome.values, **tables})
        self.run.summary["model_path"] = printable(outcome.model)
        if self.run.resumed:
            self.run.summary["failure"] = None
        if self._for_logger.get("log_model"):
            name = re.sub(r"[^\w.-]", "-", f"recognizer-{self.run.id}", flags=re.ASCII)
            artifact = wandb.Artifact(name, type="model", metadata=outcome.values)
            artifact.add_dir(str(outcome.model))
            self.run.log_artifact(artifact)

    @_while_service_lives
    def failure(self, reason: str) -> None:
        self.run.summary["failure"] = reason

    @_while_service_lives
    def close(self, failed: bool) -> None:
        try:
            self.run.finish(exit_code=int(failed))
        except Exception:  # of one of several kinds, if the process ends while it is waited for
            self.drop_service()
            raise
        if not failed:
            self._unfinished.unlink(missing_ok=True)

    def drop_service(self) -> None:
        """Take leave of wandb's background process now. At Python's exit, a dead one would cause a traceback."""
        import wandb

        self.has_service = False
        with suppress(Exception, SystemExit):
            wandb.teardown()

    def _log(self, values: Mapping[str, Any]) -> None:
        self.run.log({self._prefixed(key): value for key, value in values.items()})

    def _prefixed(self, key: str) -> str:
        """As Lightning's logger names it."""
        prefix = self._for_logger.get("prefix")
        return f"{prefix}-{key}" if prefix else key


def _mode(chosen: str, user: dict[str, str]) -> str:
    mode = user.get("mode", "online") if chosen == "auto" else chosen
    if mode not in UPLOADING_MODES + LOCAL_MODES:
        where = "WANDB_MODE" if chosen == "auto" else "logger.wandb.mode"
        raise TandemError(f"wandb has no mode '{mode}'. Set {where} to online, offline or disabled.")
    if chosen == "auto" and mode in UPLOADING_MODES and not logged_in(user):
        return "offline"
    return mode
