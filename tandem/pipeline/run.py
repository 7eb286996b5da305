"""One run: its ranks, its store and its folder."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from tandem.config.job import Job
from tandem.distributed.environment import ClusterEnvironment
from tandem.distributed.rendezvous import rendezvous
from tandem.pipeline.recognition import train_and_score
from tandem.pipeline.runner import Curve, make_runner
from tandem.store.upkeep import running


def run(
    job: Job, folder: Path, curve: Curve | None = None, environment: ClusterEnvironment | None = None
) -> dict[str, Any]:
    """Train, tune and score the system of ``job``, and return the content of ``results.json``.

    Args:
        job: The checked configuration.
        folder: Gets the transcripts, ``model/`` and ``results.json``.
        curve: Is given each point of each step's training curves.
        environment: That of rank 0 in a distributed job, or None for a single process.
    """
    (folder / "results.json").unlink(missing_ok=True)  # it is written last, and marks a finished run
    with rendezvous(environment) if environment else nullcontext() as broadcasts:
        runner = make_runner(job, curve, broadcasts)
        with running(runner.store, folder):
            return train_and_score(job, folder, runner)
