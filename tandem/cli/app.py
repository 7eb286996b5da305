"""The Hydra application: one run trains and scores one system."""

import json
import os
import time
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from tandem.cli.table import print_results
from tandem.config.compose import config_folder, hydra_errors, read_job
from tandem.dashboards.choice import open_dashboard
from tandem.runtime.allocator import keep_freed_memory


def launch() -> None:
    """Hand the command line to Hydra, which calls ``run_job`` for each job."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors then come here, and are not printed with a traceback
    with hydra_errors():
        hydra.main(str(config_folder()), "config", version_base="1.3")(run_job)()


def run_job(config: DictConfig) -> float | None:
    """Train and score the system of ``config``. Returns the dev WER, for sweepers to minimise."""
    keep_freed_memory()  # a launcher's job does not pass through main
    job = read_job(config, list(HydraConfig.get().overrides.task))
    from tandem.pipeline.placement import cluster_environment
    from tandem.pipeline.run import run
    from tandem.pipeline.worker import serve_job

    folder = Path(HydraConfig.get().runtime.output_dir)
    # Resolving the steps would copy each shared one many times, so they keep their references.
    shown: Any = OmegaConf.to_container(config)
    for key in set(config) - {"steps", "system"}:
        value = config[key]
        shown[key] = OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
    with cluster_environment(job) as environment:
        if environment and environment.global_rank:
            serve_job(environment)
            return None
        with open_dashboard(job, shown, folder) as dashboard:
            results = run(job, folder, dashboard.curve, environment)
            dashboard.results(results)
    print_results([results])
    print(f"Transcripts, results.json and model/ are in {folder}")
    return results["sets"].get("dev", {}).get("wer")


class SweepTable(Callback):
    """Prints one table for all the jobs of a multirun."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self.folder = Path(config.hydra.sweep.dir)
        self.started = time.time()

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        paths = [path for path in self.folder.rglob("results.json") if path.stat().st_mtime >= self.started]
        if len(paths) > 1:
            paths.sort(key=lambda path: path.stat().st_mtime)
            print_results([json.loads(path.read_text("utf-8")) for path in paths])
