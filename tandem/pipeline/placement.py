"""The cluster environment that a job's ``trainer`` settings and its launcher ask for."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import torch

from tandem.config.job import Job
from tandem.config.trainer import Hardware, device_count
from tandem.distributed.environment import (
    ClusterEnvironment,
    configured_environment,
    torchrun_environment,
    under_torchrun,
)
from tandem.errors import TandemError

log = logging.getLogger(__name__)


@contextmanager
def cluster_environment(job: Job) -> Iterator[ClusterEnvironment | None]:
    """Where this process stands in a distributed job, or None if the job is one process."""
    threads = torch.get_num_threads()
    with tempfile.TemporaryDirectory() as scratch:
        environment = _torchrun(job.trainer) if under_torchrun() else _configured(job.trainer, scratch)
        if environment and environment.cuda:
            environment = replace(environment, gpus=job.trainer.gpus)
        try:
            yield environment
        finally:
            if environment:
                torch.set_num_threads(threads)


def _configured(trainer: Hardware, scratch: str) -> ClusterEnvironment | None:
    per_node = trainer.ranks_per_node()
    if per_node * trainer.num_nodes == 1:
        if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
            log.warning("Slurm started several tasks, and each runs the whole job. Set trainer.devices or num_nodes.")
        return None
    threads = trainer.threads or max(torch.get_num_threads() // per_node, 1)
    cuda = trainer.device().type == "cuda"
    return configured_environment(per_node, trainer.num_nodes, cuda, threads, trainer.timeout, scratch)


def _torchrun(trainer: Hardware) -> ClusterEnvironment | None:
    threads = trainer.threads or torch.get_num_threads()  # torchrun sets OMP_NUM_THREADS for each rank
    environment = torchrun_environment(trainer.device().type == "cuda", threads, trainer.timeout)
    per_node = environment.local_world_size
    devices_fit = trainer.devices == 1 or device_count(trainer.devices) in ("auto", per_node)
    if not devices_fit or trainer.num_nodes not in (1, environment.num_nodes):
        raise TandemError(
            f"torchrun started {per_node} ranks on each of {environment.num_nodes} nodes, but trainer.devices="
            f"{trainer.devices} and trainer.num_nodes={trainer.num_nodes}. Leave these two out."
        )
    if environment.cuda and (gpus := torch.cuda.device_count()) < per_node:
        raise TandemError(
            f"torchrun started {per_node} ranks on this node, but torch finds {gpus} GPUs. "
            "Lower --nproc-per-node, or set trainer.accelerator=cpu."
        )
    return environment if environment.world_size > 1 else None
