"""A job of a sweep, with its configuration as it was when the sweep began."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from hydra import version
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus, filter_overrides, run_job, setup_globals
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf, flag_override
from omegaconf.errors import OmegaConfBaseException

from tandem.config.overrides import task_overrides
from tandem.errors import TandemError
from tandem.launching.endings import is_expected, reason_for
from tandem.launching.job_folder import JobFolder, register_job_file


class Outcome(NamedTuple):
    """How a job ended: with the ``value`` of its objective, or with the reason for its ``failure``."""

    value: Any = None
    failure: str | None = None

    @classmethod
    def of(cls, returned: JobReturn) -> "Outcome":
        if returned.status == JobStatus.COMPLETED:
            return cls(returned.return_value)
        error = returned._return_value
        if not is_expected(error):
            traceback.print_exception(error, file=sys.stderr)
        return cls(failure=reason_for(error))

    def for_sweeper(self, overrides: list[str]) -> JobReturn:
        returned = JobReturn(overrides=overrides, status=JobStatus.FAILED if self.failure else JobStatus.COMPLETED)
        returned.return_value = TandemError(self.failure) if self.failure else self.value
        return returned


class FrozenJob:
    """All that a process needs to run one job. It reads no config file.

    Args:
        config: The job's whole configuration, with Hydra's settings.
        task: The function to call with it.
        callbacks: Hydra's callbacks, which are told when the job starts and ends.
    """

    def __init__(self, config: DictConfig, task: TaskFunction, callbacks: Any) -> None:
        self.config = config
        self.task = task
        self.callbacks = callbacks
        self.outlives_launcher = False
        with self.as_current():
            self.folder_needs_id = self._folder_under_id("a") != self._folder_under_id("b")
            """Whether the folder is named after the id that the launcher gives, and so is not known before that."""
            self._folder_under_id(self.number)
            self.folder = JobFolder.of(config.hydra)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A job that is unpickled has arrived in a process in which Hydra has not been set up."""
        vars(self).update(state)
        version.setbase("1.3")
        setup_globals()
        register_job_file()

    @property
    def number(self) -> int:
        return self.config.hydra.job.num

    @property
    def overrides(self) -> list[str]:
        return task_overrides(self.config.hydra)

    @property
    def label(self) -> str:
        return f"#{self.number} : {' '.join(filter_overrides(self.overrides))}"

    @contextmanager
    def as_current(self) -> Iterator[None]:
        """In this block, ``${hydra:...}`` finds this job's settings."""
        current = HydraConfig.instance()
        before = current.cfg
        current.cfg = self.config  # type: ignore[assignment]
        try:
            yield
        finally:
            current.cfg = before

    def identify(self, job_id: str | int) -> None:
        """Give the job its launcher's id, and the folder that follows from it."""
        with self.as_current():
            if self._folder_under_id(job_id) != self.folder.path:
                self.folder = JobFolder.of(self.config.hydra)

    def announce(self) -> None:
        """Put the configuration in the folder now, so that a job that waits or never starts can be seen."""
        self.folder.forget_failure()
        whole: Any = OmegaConf.to_container(self.config)
        self.folder.save("hydra.yaml", {"hydra": whole.pop("hydra")})
        with self.as_current(), suppress(OmegaConfBaseException):
            whole["name"] = self.config.get("name")
        self.folder.save("config.yaml", whole)
        self.folder.save("overrides.yaml", self.overrides)

    def run(self) -> Outcome:
        """Run the job in this process."""
        context = HydraContext(config_loader=None, callbacks=self.callbacks)  # type: ignore[arg-type]
        returned = run_job(
            task_function=self.task,
            config=self.config,
            job_dir_key="hydra.sweep.dir",
            job_subdir_key="hydra.sweep.subdir",
            hydra_context=context,
        )
        return Outcome.of(returned)

    def _folder_under_id(self, job_id: str | int) -> Path:
        """Set the job's id, and its folder as Hydra will."""
        hydra = self.config.hydra
        with flag_override(hydra, "readonly", False):
            hydra.job.id = job_id
            path = os.path.abspath(os.path.join(str(hydra.sweep.dir), str(hydra.sweep.subdir)))
            hydra.runtime.output_dir = path
        return Path(path)
