"""One run: its ranks, its store and its folder."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from tandem.config.job import Job
from tandem.distributed.environment import ClusterEnvironment
from tandem.distributed.rendezvous import rendezvous
from tandem.export.output_folder import OutputFolder
from tandem.pipeline.network_checkpoints import copy_checkpoints
from tandem.pipeline.recognition import train_and_score
from tandem.pipeline.runner import Curve, make_runner
from tandem.store.upkeep import running

# What every run writes, so that a file of the user's in its way is found before the training.
RUN_FILES = (
    "results.json",
    "utterances.json",
    "model/model.json",
    "model/tensors.safetensors",
    "dev.???.trn",
    "test.???.trn",
)


def run(
    job: Job, folder: Path, curve: Curve | None = None, environment: ClusterEnvironment | None = None
) -> dict[str, Any]:
    """Train, tune and score the system of ``job``, and return the content of ``results.json``.

    Args:
        job: The checked configuration.
        folder: Gets the transcripts, ``model/`` and ``results.json``, all together when the run has ended well.
        curve: Is given each point of each step's training curves.
        environment: That of rank 0 in a distributed job, or None for a single process.
    """
    output = OutputFolder(folder, kind="results", overwrite=job.overwrite, flag="overwrite=true")
    output.check(RUN_FILES)
    with output.writing() as scratch, rendezvous(environment) if environment else nullcontext() as broadcasts:
        runner = make_runner(job, curve, broadcasts, folder=folder)  # callbacks and profilers write there as they go
        with running(runner.store, folder):
            results = train_and_score(job, scratch, runner)
            copy_checkpoints(runner, scratch)
    return results
