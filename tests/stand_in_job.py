"""The command, with a job that trains nothing, so that sweeps can be tested without torch.

The job's WER is its ``decode.beam``. Its ``name`` can make it fail, crash, be killed or wait.
"""

import json
import logging
import os
import signal
import time
from pathlib import Path

from tandem.errors import TandemError
from tandem.launching.task import Task


class StandIn(Task):
    def train(self, job, config, folder, swept):
        logging.getLogger("tandem").info(f"Working on {job.name}")
        started = time.time()
        if job.name.startswith("fail"):
            raise TandemError(f"The corpus of {job.name} is empty.")
        if job.name == "crash":
            raise ZeroDivisionError("a bug")
        if job.name == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        if job.name.startswith("wait"):
            (folder.records / "pid.partial").write_text(str(os.getpid()))
            (folder.records / "pid.partial").rename(folder.records / "pid")
            time.sleep(120)
        if job.name == "slow":
            time.sleep(1)
        if edit := os.environ.get("EDIT_DURING_JOB"):
            Path(edit).write_text("# @package _global_\ndecode: {lm_weight: 99.0}\n")
        results = {
            "sets": {"dev": {"wer": job.decode.beam}},
            "parameters": job.decode.max_active,
            "lm_weight": job.decode.lm_weight,
            "swept": swept,
            "sweep": self.sweep_name,
            "store": str(job.store),
            "time": [started, time.time()],
            "threads": os.environ.get("OMP_NUM_THREADS"),
        }
        (folder.path / "results.json").write_text(json.dumps(results))
        folder.adopt_results(config)
        return results


def main():
    from tandem.cli import app, main

    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a suite in the background ignores
    app.Task = StandIn
    app.print_results = app.print_sweep = print
    main.main()
