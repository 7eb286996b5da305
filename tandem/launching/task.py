"""The function that Hydra calls for each job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from tandem.config.compose import hydra_errors, read_job
from tandem.config.job import Job
from tandem.config.overrides import override_key, task_overrides
from tandem.config.plugins import import_plugins
from tandem.config.resolving import resolved, settle
from tandem.launching.job_folder import JobFolder, is_own_folder
from tandem.launching.objectives import objective_value
from tandem.runtime.allocator import keep_freed_memory


@dataclass(frozen=True)
class Task:
    """Trains and scores the system of a configuration.

    Args:
        show: Prints a list with the content of the job's ``results.json``.
        sweep_name: The name of the sweep that the job is part of, if any.
        fixed_keys: The keys that all jobs of that sweep override alike.
    """

    show: Callable[[Sequence[dict[str, Any]]], None]
    sweep_name: str | None = None
    fixed_keys: frozenset[str] = frozenset()

    def __call__(self, config: DictConfig) -> float | list[float] | None:
        """Returns the value of the job's ``objective``, for sweepers to minimise."""
        keep_freed_memory()  # a launcher's job does not pass through main
        hydra = HydraConfig.get()
        folder = JobFolder.of(hydra)
        overrides = task_overrides(hydra)
        with folder.attempt(config):
            with hydra_errors():
                import_plugins(config.get("plugins") or ())  # which may register resolvers
                settle(config)
                folder.save("config.yaml", config)
                job = read_job(config, overrides)
            results = self.train(job, config, folder, self.swept(overrides))
        if results is None:
            if is_own_folder(hydra):
                folder.discard()
            return None
        self.show([results])
        print(f"Transcripts, results.json and model/ are in {folder.path}")
        return objective_value(job.objective, results)

    def train(self, job: Job, config: DictConfig, folder: JobFolder, swept: dict[str, str]) -> dict[str, Any] | None:
        """The content of ``results.json``, or None on a rank other than the first."""
        from tandem.dashboards.choice import open_dashboard
        from tandem.pipeline.placement import cluster_environment
        from tandem.pipeline.run import run
        from tandem.pipeline.worker import serve_job

        with cluster_environment(job) as environment:
            if environment and environment.global_rank:
                serve_job(environment)
                return None
            with open_dashboard(
                job,
                resolved(config),
                folder.records,
                sweep_name=self.sweep_name,
                swept=swept,
                results_folder=folder.path,
            ) as dashboard:
                results = run(job, folder.path, dashboard.curve, environment)
                folder.adopt_results(config)
                dashboard.results(results)
        return results

    def swept(self, overrides: Sequence[str]) -> dict[str, str]:
        """The values, by key, in which the job with these ``overrides`` differs from the others of its sweep."""
        if self.sweep_name is None:
            return {}
        values = {override_key(override): _unquoted(override.partition("=")[2]) for override in overrides}
        return {key: value for key, value in values.items() if key not in self.fixed_keys}


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value
