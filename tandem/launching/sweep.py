"""A multirun: composing and checking its jobs, launching them, and accounting for each."""

import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, configure_log
from hydra.types import HydraContext
from omegaconf import DictConfig, ListConfig, OmegaConf

from tandem.config.compose import hydra_errors
from tandem.config.globs import without_glob
from tandem.config.loader import Loader
from tandem.config.overrides import override_key, task_overrides
from tandem.errors import SHOWN, TandemError, some
from tandem.launching.checks import check_job
from tandem.launching.endings import reason_for
from tandem.launching.frozen_job import FrozenJob, Outcome
from tandem.launching.job_folder import RESULTS
from tandem.launching.objectives import check_objective
from tandem.launching.search import ignoring_optunas_stop, probes
from tandem.launching.task import Task

log = logging.getLogger(__name__)

# Hydra imports its plugins' modules afresh, so their classes are known by name, and not by isinstance.
GRID_SWEEPER = "hydra._internal.core_plugins.basic_sweeper.BasicSweeper"
BASIC_LAUNCHER = "hydra._internal.core_plugins.basic_launcher.BasicLauncher"
LOCAL_LAUNCHER = "hydra_plugins.hydra_submitit_launcher.submitit_launcher.LocalLauncher"
SLURM_LAUNCHER = "hydra_plugins.hydra_submitit_launcher.submitit_launcher.SlurmLauncher"


class Sweep:
    """One multirun. It stands between Hydra's sweeper and its launcher, and so sees every job start and end.

    Args:
        config: The configuration of the multirun itself.
        loader: Composes each job's, from the config files as they were when the sweep began.
        task: The function that a job calls.
    """

    def __init__(self, config: DictConfig, loader: Loader, task: Task) -> None:
        self.config = config
        self.loader = loader
        self.folder = Path(config.hydra.sweep.dir)
        params = config.hydra.sweeper.get("params") or {}
        in_files = [without_glob(f"{key}={value}", loader.repository) for key, value in params.items()]
        # Of a key that is typed twice the last counts. Optuna's sweeper would take a fixed value over a later range.
        last_typed = {override.partition("=")[0]: override for override in task_overrides(config.hydra)}
        self.typed = [without_glob(override, loader.repository) for override in last_typed.values()]
        parsed = OverridesParser.create(config_loader=loader).parse_overrides([*in_files, *self.typed])
        self.overrides = list({override.get_key_element(): override for override in parsed}.values())
        fixed = [
            override_key(override.input_line or "") for override in self.overrides if not override.is_sweep_override()
        ]
        self.task = replace(task, sweep_name=_sweep_name(self.folder), fixed_keys=frozenset(fixed))
        self.callbacks = Callbacks(config)
        self.launcher: Any = None
        self.launcher_name = config.hydra.launcher._target_
        self.is_search = config.hydra.sweeper._target_ != GRID_SWEEPER
        self.jobs: list[FrozenJob] = []
        self.outcomes: dict[int, Outcome] = {}
        self._warned: set[str] = set()

    @property
    def folders(self) -> list[Path]:
        """For each job so far, the folder with its results or else with its reason."""
        folders = []
        for job in self.jobs:
            outcome = self.outcomes.get(job.number)
            if outcome is None or outcome.failure:
                folders.append(job.folder.records if job.folder.records.exists() else job.folder.path)
            elif (job.folder.path / RESULTS).exists():  # which that of a rank other than the first lacks
                folders.append(job.folder.path)
        return folders

    def run(self) -> None:
        """Run all jobs. It is an error if one of a grid's jobs fails, or if all of a search's do."""
        self.callbacks.on_multirun_start(config=self.config, config_name=self.config.hydra.job.config_name)
        context = HydraContext(config_loader=self.loader, callbacks=self.callbacks)
        sweeper = Plugins.instance().instantiate_sweeper(
            config=self.config, hydra_context=context, task_function=self.task
        )
        implementation: Any = getattr(sweeper, "sweeper", sweeper)  # Optuna's, Ax's and Nevergrad's wrap one
        self.launcher = implementation.launcher
        try:
            if self.is_search:
                implementation.launcher = self
                self._search(sweeper)
            else:
                self._grid(implementation.max_batch_size)
        except BaseException as error:
            for job in self.jobs:
                if job.number not in self.outcomes and not job.outlives_launcher and not job.folder_needs_id:
                    job.folder.record_failure(f"The sweep ended before this job started. {reason_for(error)}")
            raise
        self.callbacks.on_multirun_end(config=self.config, config_name=self.config.hydra.job.config_name)
        failed = sum(bool(outcome.failure) for outcome in self.outcomes.values())
        if failed and not self.is_search:
            raise TandemError(f"{failed} of {len(self.jobs)} jobs failed. Each has the reason in its failure.txt.")

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        """Run a search's next trials, in place of its launcher. One with a bad value fails, and is not submitted."""
        ready = []
        for number, overrides in enumerate(job_overrides, initial_job_idx):
            job = None
            try:
                job = self._compose(overrides, number)
                self._check(job)
                ready.append(job)
            except TandemError as error:
                self._refuse_trial(job or self._stand_in(overrides, number), str(error))
        self._launch(ready)
        numbered = enumerate(job_overrides, initial_job_idx)
        return [self.outcomes[number].for_sweeper(list(overrides)) for number, overrides in numbered]

    def _grid(self, batch_size: int | None) -> None:
        for override in self.overrides:
            if override.is_interval_sweep():
                raise TandemError(f"{override.input_line}: a grid takes no interval. Add hydra/sweeper=search.")
            if override.is_sweep_override() and not list(override.sweep_string_iterator()):
                raise TandemError(f"{override.input_line} has no values, so the sweep has no jobs.")
        (combinations,) = BasicSweeper.split_arguments(self.overrides, None)
        jobs = []
        problems: dict[str, list[int]] = defaultdict(list)
        for number, overrides in enumerate(combinations):
            try:
                jobs.append(self._compose(overrides, number))
                self._check(jobs[-1])
            except TandemError as error:
                problems[str(error)].append(number)
        if problems:
            raise TandemError(self._refusal(problems, combinations))
        _check_folders_differ(jobs)
        self._make_folder()
        OmegaConf.save(self.config, self.folder / "multirun.yaml")
        size = batch_size or len(jobs)
        for start in range(0, len(jobs), size):
            self._launch(jobs[start : start + size])

    def _search(self, sweeper: Any) -> None:
        self._check_search_space()
        self._make_folder()
        try:
            with ignoring_optunas_stop():
                sweeper.sweep(arguments=self.typed)
        except ValueError:
            if not self.outcomes or any(outcome.value is not None for outcome in self.outcomes.values()):
                raise
            raise TandemError(f"None of the {len(self.outcomes)} trials gave a value, so there is no best.") from None

    def _check_search_space(self) -> None:
        """Try each choice, and the ends of each range. That also reads, and so freezes, the files of later trials."""
        tried = probes(self.overrides)
        problems = []
        for overrides in tried:
            try:
                self._check(self._compose(overrides, 0))
            except TandemError as error:
                problems.append(str(error))
        if len(problems) == len(tried):
            raise TandemError("\n".join([*dict.fromkeys(problems), "No trial was started."]))
        for problem in problems:
            self._warn(f"Some trials will fail. {problem}")

    def _compose(self, overrides: Sequence[str], number: int) -> FrozenJob:
        with hydra_errors():
            config = self.loader.load_sweep_config(self.config, list(overrides))
            config.hydra.job.num = number
            return FrozenJob(config, self.task, self.callbacks)

    def _check(self, job: FrozenJob) -> None:
        checked = check_job(job, on_cluster=self.launcher_name == SLURM_LAUNCHER)
        for warning in checked.warnings:
            self._warn(warning)
        direction = self.config.hydra.sweeper.get("direction")
        if checked.job and self.is_search and direction is not None:
            check_objective(checked.job, len(direction) if isinstance(direction, ListConfig) else 1)

    def _stand_in(self, overrides: Sequence[str], number: int) -> FrozenJob:
        """For a trial that does not compose: the multirun's own configuration, so that it has a folder."""
        config = self.config.copy()
        config.hydra.job.num = number
        config.hydra.overrides.task = list(overrides)
        return FrozenJob(config, self.task, self.callbacks)

    def _refuse_trial(self, job: FrozenJob, reason: str) -> None:
        self.jobs.append(job)
        job.announce()
        self._report(job, Outcome(failure=reason))

    def _launch(self, jobs: Sequence[FrozenJob]) -> None:
        self.jobs += jobs
        for job in jobs:
            log.info(f"\t{job.label}")
            if not job.folder_needs_id:
                job.announce()
        if not jobs:
            return
        if self.launcher_name == SLURM_LAUNCHER:
            from tandem.launching import slurm

            slurm.launch(jobs, self._report)
        elif self.launcher_name == LOCAL_LAUNCHER:
            from tandem.launching import local

            local.launch(jobs, self._report)
        elif self.launcher_name == BASIC_LAUNCHER:
            for job in jobs:
                job.identify(job.number)
                outcome = job.run()
                configure_log(self.config.hydra.hydra_logging, self.config.hydra.verbose)
                self._report(job, outcome)
        else:
            self._launch_by_plugin(jobs)

    def _launch_by_plugin(self, jobs: Sequence[FrozenJob]) -> None:
        """Another launcher, such as joblib's, composes the jobs again by our loader, and numbers them in a row."""
        in_a_row = jobs[-1].number - jobs[0].number == len(jobs) - 1
        for batch in [jobs] if in_a_row else [[job] for job in jobs]:
            returns = self.launcher.launch([job.overrides for job in batch], initial_job_idx=batch[0].number)
            for job, returned in zip(batch, returns):
                job.identify(returned.hydra_cfg.hydra.job.id if returned.hydra_cfg else job.number)
                self._report(job, Outcome.of(returned))

    def _report(self, job: FrozenJob, outcome: Outcome) -> None:
        self.outcomes[job.number] = outcome
        if outcome.failure:
            if job.folder.failure() != outcome.failure.strip():  # only the launcher knows why
                job.folder.record_failure(outcome.failure, replace=True)
                job.folder.append_to_log(f"{job.config.hydra.job.name}.log", outcome.failure)
            log.error(f"Job {job.number} failed: {outcome.failure}")

    def _refusal(self, problems: dict[str, list[int]], combinations: list[list[str]]) -> str:
        """Each problem once, with the jobs that have it."""
        lines = []
        for problem, numbers in list(problems.items())[:SHOWN]:
            swept = self.task.swept(combinations[numbers[0]])
            example = " ".join(f"{key}={value}" for key, value in swept.items())
            if len(numbers) == len(combinations):
                lines.append(problem)
            elif len(numbers) == 1:
                lines.append(f"Job {numbers[0]} ({example}): {problem}")
            else:
                lines.append(f"Jobs {some([str(number) for number in numbers])} (the first has {example}): {problem}")
        if len(problems) > SHOWN:
            lines.append(f"There are {len(problems) - SHOWN} more problems.")
        bad = sum(map(len, problems.values()))
        return "\n".join([*lines, f"{bad} of {len(combinations)} jobs cannot run, so none was started."])

    def _make_folder(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if "mode" in self.config.hydra.sweep:
            os.chmod(self.folder, int(str(self.config.hydra.sweep.mode), 8))
        log.info(f"The sweep's folder is {self.folder}")

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning(warning)


def _sweep_name(folder: Path) -> str:
    """The name of the sweep's ``folder``, with the time unless the name has today's date already."""
    now = datetime.now()
    name = Path(os.path.abspath(folder)).name
    return name if f"{now:%Y-%m-%d}" in name else f"{name} {now:%Y-%m-%d_%H-%M-%S}"


def _check_folders_differ(jobs: Sequence[FrozenJob]) -> None:
    first_in: dict[Path, FrozenJob] = {}
    for job in jobs:
        other = first_in.setdefault(job.folder.path, job)
        if other.overrides != job.overrides:
            raise TandemError(
                f"Jobs {other.number} and {job.number} would both write into {job.folder.path}. "
                "Put a swept key or ${hydra.job.num} into hydra.sweep.subdir."
            )
