"""Finding this process's place among the ranks of a job."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from tandem.pipeline.crew import Place, find_place
from tandem.pipeline.job import Job

log = logging.getLogger(__name__)


@contextmanager
def placed(job: Job) -> Iterator[Place | None]:
    """This process's place in a distributed job, or None if the job is one process."""
    trainer, threads = job.trainer, torch.get_num_threads()
    per_node = trainer.ranks_per_node()
    if per_node * trainer.num_nodes == 1:
        if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
            log.warning("Slurm started several tasks, and each runs the whole job. Set trainer.devices or num_nodes.")
        yield None
        return
    own, cuda = trainer.threads or max(threads // per_node, 1), trainer.device().type == "cuda"
    with tempfile.TemporaryDirectory() as scratch:
        try:
            yield find_place(per_node, trainer.num_nodes, cuda, own, trainer.timeout, scratch)
        finally:
            torch.set_num_threads(threads)
