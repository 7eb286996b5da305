"""Finding this process's place among the ranks of a job."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from tandem.errors import TandemError
from tandem.pipeline.crew import Place, find_place, torchrun_place, under_torchrun
from tandem.pipeline.job import Hardware, Job

log = logging.getLogger(__name__)


@contextmanager
def placed(job: Job) -> Iterator[Place | None]:
    """This process's place in a distributed job, or None if the job is one process."""
    threads = torch.get_num_threads()
    with tempfile.TemporaryDirectory() as scratch:
        place = _torchrun(job.trainer) if under_torchrun() else _configured(job.trainer, scratch)
        try:
            yield place
        finally:
            if place:
                torch.set_num_threads(threads)


def _configured(trainer: Hardware, scratch: str) -> Place | None:
    per_node = trainer.ranks_per_node()
    if per_node * trainer.num_nodes == 1:
        if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
            log.warning("Slurm started several tasks, and each runs the whole job. Set trainer.devices or num_nodes.")
        return None
    threads = trainer.threads or max(torch.get_num_threads() // per_node, 1)
    return find_place(per_node, trainer.num_nodes, trainer.device().type == "cuda", threads, trainer.timeout, scratch)


def _torchrun(trainer: Hardware) -> Place | None:
    threads = trainer.threads or torch.get_num_threads()  # torchrun sets OMP_NUM_THREADS for each rank
    place = torchrun_place(trainer.device().type == "cuda", threads, trainer.timeout)
    if trainer.devices not in (1, "auto", place.per_node) or trainer.num_nodes not in (1, place.nodes):
        raise TandemError(
            f"torchrun started {place.per_node} ranks on each of {place.nodes} nodes, but trainer.devices="
            f"{trainer.devices} and trainer.num_nodes={trainer.num_nodes}. Leave these two out."
        )
    if place.cuda and (gpus := torch.cuda.device_count()) < place.per_node:
        raise TandemError(
            f"torchrun started {place.per_node} ranks on this node, but torch finds {gpus} GPUs. "
            "Lower --nproc-per-node, or set trainer.accelerator=cpu."
        )
    return place if place.team.size > 1 else None
