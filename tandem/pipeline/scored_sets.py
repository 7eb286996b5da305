"""Which sets a run scores and tunes on, given those that its corpus has."""

import logging

from tandem.config.job import Job
from tandem.errors import TandemError
from tandem.steps.base import Runner

log = logging.getLogger(__name__)


def with_scored_sets(job: Job, runner: Runner) -> Job:
    """``job`` with the names of its ``decode.sets``, and without tuning if the corpus has no dev set."""
    available = [name for name in job.data.sets(runner) if not name.startswith("train")]
    sets = available if job.decode.sets is None else job.decode.sets
    if unknown := set(sets) - {"train", *available}:
        choices = ["train", *available]
        raise TandemError(f"decode.sets: data={job.data.kind} has no {', '.join(unknown)}. Choose from {choices}.")
    tune = job.decode.tune and "dev" in available
    if job.decode.tune and not tune:
        log.info("There is no dev set, so the LM weight and the insertion penalty are not tuned")
    return job.replace(decode=job.decode.replace(sets=tuple(sets), tune=tune))
