"""What a job keeps in its folder besides its results: its configuration, its log, and why it failed.

A folder holds one run. While a run is repeated in a folder that has results, its own files gather in
``unfinished-rerun``. They move up when its results have replaced the earlier ones.

    FOLDER/results.json, model/, ...     of the run that last finished
    FOLDER/.hydra/, tandem.log, csv/     of that same run
    FOLDER/unfinished-rerun/             .hydra/, tandem.log, csv/ and failure.txt of a later one
"""

import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from tandem.config.resolving import as_yaml
from tandem.launching.endings import Requeued, is_expected, reason_for
from tandem.reports.runs import FAILURE_FILE
from tandem.store.store import digest

RERUN = "unfinished-rerun"
RESULTS = "results.json"
UNFINISHED = "unfinished.json"  # beside config.yaml: which configuration the log and the dashboards' files belong to
DASHBOARD_FILES = ("*.csv", "events.out.tfevents.*", "hparams.yaml")
"""What a logger's folder is cleared of. wandb's files are none of these: they may not have been uploaded yet."""


def records_folder(folder: Path) -> Path:
    """Where a job that starts now in ``folder`` keeps its own files."""
    return folder / RERUN if (folder / RESULTS).exists() else folder


def is_own_folder(hydra: Any) -> bool:
    """Whether no other rank can have this process's folder: it is named after the microsecond in which it began."""
    settings: Any = OmegaConf.to_container(hydra.sweep if hydra.mode == RunMode.MULTIRUN else hydra.run)
    return "%f" in settings["dir"] and "SUBMITIT_EXECUTOR" not in os.environ


def register_job_file() -> None:
    """Let Hydra's settings name a file in the ``records_folder``, as ``${job_file:NAME}``."""
    OmegaConf.register_new_resolver("job_file", _job_file, replace=True)


def _job_file(name: str, *, _root_: Any) -> str:
    return str(records_folder(Path(_root_.hydra.runtime.output_dir)) / name)


@dataclass
class JobFolder:
    """The folder of one job.

    Args:
        path: The folder that gets the results.
        records: The folder of the configuration, the log and the reason for a failure: ``path``, or one inside it.
        configs: The folder of ``config.yaml``, or None if Hydra is told to save none.
    """

    path: Path
    records: Path
    configs: Path | None
    _has_results: bool = field(default=False, init=False)

    @classmethod
    def of(cls, hydra: Any) -> "JobFolder":
        """That of the job whose settings of Hydra are ``hydra``, as the folder is now."""
        path = Path(hydra.runtime.output_dir)
        return cls(path, records_folder(path), hydra.output_subdir and path / hydra.output_subdir)

    def failure(self) -> str | None:
        """The reason that the job has recorded, if any."""
        for folder in (self.records, self.path):
            with suppress(FileNotFoundError):
                return (folder / FAILURE_FILE).read_text("utf-8", errors="replace").strip()
        return None

    def record_failure(self, reason: str, replace: bool = False) -> None:
        """The first reason stands, unless ``replace`` is set: what follows from a failure tells less than its cause."""
        with suppress(OSError):  # the disk may be full, and the reason is shown elsewhere too
            if replace or not (self.records / FAILURE_FILE).exists():
                self.records.mkdir(parents=True, exist_ok=True)
                (self.records / FAILURE_FILE).write_text(reason + "\n", "utf-8", errors="backslashreplace")

    def append_to_log(self, name: str, reason: str) -> None:
        """Add to the log ``name`` the reason for a failure of which the job itself could not tell."""
        with suppress(OSError), (self.records / name).open("a", encoding="utf-8", errors="backslashreplace") as log:
            log.write(f"{time.strftime('%H:%M:%S')} ERROR Failed: {reason}\n")

    def save(self, name: str, content: Any) -> None:
        """Write a configuration or a list of overrides as the file ``name`` of ``.hydra``."""
        if self.configs:
            self.configs.mkdir(parents=True, exist_ok=True)
            plain = OmegaConf.to_container(content) if OmegaConf.is_config(content) else content
            (self.configs / name).write_text(as_yaml(plain), "utf-8")

    def discard(self) -> None:
        """Remove the configuration from the folder of a rank other than the first, so that it is taken for no run."""
        if self.configs:
            for name in ("config.yaml", "hydra.yaml", "overrides.yaml", UNFINISHED):
                (self.configs / name).unlink(missing_ok=True)
            with suppress(OSError):
                self.configs.rmdir()
                self.path.rmdir()

    def forget_failure(self) -> None:
        (self.records / FAILURE_FILE).unlink(missing_ok=True)

    @contextmanager
    def attempt(self, config: DictConfig) -> Iterator[None]:
        """Run the job of ``config`` in this block. If it fails, the reason goes to its log and to ``failure.txt``."""
        self.records.mkdir(parents=True, exist_ok=True)
        self.forget_failure()
        self._clear_other_attempt(config)
        try:
            yield
        except Requeued:
            raise
        except BaseException as error:
            self.record_failure(reason_for(error))
            self._log_failure(error)
            raise
        finally:
            if self._has_results:
                self._move_records_up()

    def adopt_results(self, config: DictConfig) -> None:
        """Call when the job's results are in place. Its ``config`` then replaces that of the earlier run."""
        self._has_results = True
        self.save("config.yaml", config)  # Hydra may have saved it anew for another rank, with its interpolations
        if self.configs:
            (self.configs / UNFINISHED).unlink(missing_ok=True)
        if self.records == self.path:
            return
        (self.path / FAILURE_FILE).unlink(missing_ok=True)
        if self.configs and self.configs.is_relative_to(self.records):
            earlier = self.path / self.configs.relative_to(self.records)
            with suppress(OSError, yaml.YAMLError):
                _clear_dashboards(self.path, _logger_names(yaml.safe_load((earlier / "config.yaml").read_bytes())))
            _move(self.configs, earlier)

    def _move_records_up(self) -> None:
        """The log and the dashboards' files follow the configuration when they have been closed."""
        if self.records == self.path:
            return
        for handler in self._log_files():
            handler.close()  # its next message opens the file again
            handler.baseFilename = str(self.path / Path(handler.baseFilename).relative_to(self.records))
        _move(self.records, self.path)

    def _clear_other_attempt(self, config: DictConfig) -> None:
        """An attempt with the same configuration goes on in the same log. One with another starts afresh."""
        if not self.configs:
            return
        plain = OmegaConf.to_container(config)
        this = {"config": digest(json.dumps(plain, default=str)), "loggers": _logger_names(plain)}
        with suppress(OSError, ValueError, KeyError):
            earlier = json.loads((self.configs / UNFINISHED).read_text("utf-8"))
            if earlier["config"] != this["config"]:
                _clear_dashboards(self.records, earlier["loggers"])
                for handler in self._log_files():
                    os.truncate(handler.baseFilename, 0)
        self.configs.mkdir(parents=True, exist_ok=True)
        (self.configs / UNFINISHED).write_text(json.dumps(this), "utf-8")

    def _log_failure(self, error: BaseException) -> None:
        """Into the log's file alone. Whoever started the job shows the reason on the terminal."""
        traceback = None if is_expected(error) else (type(error), error, error.__traceback__)
        record = logging.LogRecord("tandem", logging.ERROR, "", 0, f"Failed: {reason_for(error)}", None, traceback)
        for handler in self._log_files():
            with suppress(OSError):
                handler.handle(record)

    def _log_files(self) -> list[logging.FileHandler]:
        files = [handler for handler in logging.getLogger().handlers if isinstance(handler, logging.FileHandler)]
        return [handler for handler in files if Path(handler.baseFilename).is_relative_to(self.records)]


def _logger_names(config: Any) -> list[str]:
    """The names of the folders that the loggers of a plain ``config`` write into."""
    logger = config.get("logger") if isinstance(config, dict) else None
    if not isinstance(logger, dict):
        return []
    names = [logger.get("kind"), *(name for name, settings in logger.items() if isinstance(settings, dict))]
    return [name for name in names if isinstance(name, str) and name.isidentifier() and name != "wandb"]


def _clear_dashboards(folder: Path, logger_names: list[str]) -> None:
    for name in logger_names:
        for pattern in DASHBOARD_FILES:
            for path in list((folder / name).rglob(pattern)):
                path.unlink()
                with suppress(OSError):  # the folder holds more
                    os.removedirs(path.parent)


def _move(source: Path, target: Path) -> None:
    """Move a file over ``target``, or a folder's content into it."""
    if source.is_dir() and not source.is_symlink() and target.is_dir():
        for child in list(source.iterdir()):
            _move(child, target / child.name)
        with suppress(OSError):  # on NFS, a file that another rank has open
            source.rmdir()
    else:
        source.replace(target)
