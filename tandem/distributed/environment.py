"""Where a process stands in a distributed job, read from the variables that Slurm, torchrun or the user has set."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tandem.distributed.sharding import ProcessGroup
from tandem.errors import TandemError

_job_numbers = itertools.count()


@dataclass(frozen=True)
class ClusterEnvironment:
    """A process's rank, and where the ranks meet.

    Args:
        global_rank: From 0 to the world size less one.
        local_world_size: The ranks on each node.
        num_nodes: The nodes of the job.
        main_address: The host of rank 0 or, without a ``main_port``, a file on the job's one node.
        main_port: The TCP port of the rendezvous.
        cuda: Whether each rank has a GPU.
        threads: The number of threads that each rank may use.
        timeout: The seconds that a rank waits for the others.
        job_number: The ranks of a multirun meet anew for each job.
        launches_workers: Whether this process starts the other ranks of its node.
        uses_agent_store: Whether the launcher listens at the port, as torchrun does. Otherwise rank 0 does.
        restarts: How often the launcher has started the ranks again. Its store still holds what they wrote before.
        gpus: The number of the GPU for each rank of a node. Without any, they take the first GPUs in order.
    """

    global_rank: int
    local_world_size: int
    num_nodes: int
    main_address: str
    main_port: int | None
    cuda: bool
    threads: int
    timeout: float
    job_number: int = 0
    launches_workers: bool = False
    uses_agent_store: bool = False
    restarts: int = 0
    gpus: Sequence[int] = ()

    @property
    def world_size(self) -> int:
        return self.local_world_size * self.num_nodes

    @property
    def group(self) -> ProcessGroup:
        local_rank = self.global_rank % self.local_world_size
        gpu = self.gpus[local_rank] if self.gpus else local_rank
        return ProcessGroup(
            rank=self.global_rank,
            world_size=self.world_size,
            local_world_size=self.local_world_size,
            device=f"cuda:{gpu}" if self.cuda else "cpu",
            gpus=tuple(self.gpus),
        )


def configured_environment(
    local_world_size: int, num_nodes: int, cuda: bool, threads: int, timeout: float, scratch: str
) -> ClusterEnvironment:
    """Find this process's rank in a job of the configured size.

    It comes from Slurm's variables if Slurm has started several tasks, or else from those that Lightning reads.

    Args:
        local_world_size: The ranks on each node.
        num_nodes: The nodes of the job.
        cuda: Whether each rank has a GPU.
        threads: The number of threads that each rank may use.
        timeout: The seconds that a rank waits for the others.
        scratch: A folder for the file at which the ranks of a single node meet.
    """
    rank_zero = ClusterEnvironment(
        global_rank=0,
        local_world_size=local_world_size,
        num_nodes=num_nodes,
        main_address=os.path.join(scratch, "ranks"),
        main_port=None,
        cuda=cuda,
        threads=threads,
        timeout=timeout,
        job_number=next(_job_numbers),
        launches_workers=True,
    )
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    if tasks > 1:
        return _of_slurm_task(rank_zero, tasks)
    return rank_zero if num_nodes == 1 else _of_numbered_node(rank_zero)


def _of_slurm_task(rank_zero: ClusterEnvironment, tasks: int) -> ClusterEnvironment:
    from lightning_fabric.plugins.environments import SLURMEnvironment

    if tasks not in (rank_zero.world_size, rank_zero.num_nodes):
        raise TandemError(
            f"Slurm started {tasks} tasks for {rank_zero.num_nodes} nodes of {rank_zero.local_world_size} devices. "
            "Start one for each node or for each device."
        )
    slurm = SLURMEnvironment(auto_requeue=False)
    return replace(
        rank_zero,
        global_rank=int(os.environ["SLURM_PROCID"]) * rank_zero.world_size // tasks,
        main_address=slurm.main_address,
        main_port=slurm.main_port,
        launches_workers=tasks < rank_zero.world_size,
    )


def _of_numbered_node(rank_zero: ClusterEnvironment) -> ClusterEnvironment:
    try:
        node_rank = int(os.environ["NODE_RANK"])
        address = os.environ["MASTER_ADDR"]
        port = int(os.environ["MASTER_PORT"])
    except (KeyError, ValueError):
        node_rank = -1
    nodes = rank_zero.num_nodes
    if not 0 <= node_rank < nodes:
        raise TandemError(
            f"trainer.num_nodes={nodes} needs the same command on each node, with MASTER_ADDR and MASTER_PORT naming "
            f"the first, and NODE_RANK from 0 to {nodes - 1}. Set them, or start the job with srun."
        )
    return replace(rank_zero, global_rank=node_rank * rank_zero.local_world_size, main_address=address, main_port=port)


def under_torchrun() -> bool:
    """Whether torchrun, or a launcher that sets the same variables, has started this process."""
    return all(name in os.environ for name in ("RANK", "LOCAL_RANK", "MASTER_ADDR", "MASTER_PORT"))


def torchrun_environment(cuda: bool, threads: int, timeout: float) -> ClusterEnvironment:
    """Find this process's rank and the world size in torchrun's variables. Arguments are ``ClusterEnvironment``'s."""
    env = os.environ
    try:
        world_size = int(env.get("WORLD_SIZE") or env["ROLE_WORLD_SIZE"])  # Lightning deletes the first after a fit
        local_world_size = int(env.get("LOCAL_WORLD_SIZE", world_size))
        rank = int(env["RANK"])
        port = int(env["MASTER_PORT"])
        nodes_are_equal = world_size % local_world_size == 0 and rank % local_world_size == int(env["LOCAL_RANK"])
    except (KeyError, ValueError, ZeroDivisionError):
        raise TandemError(
            "RANK and LOCAL_RANK are set as by torchrun, but they, WORLD_SIZE and MASTER_PORT are not all numbers. "
            "Start the job with torchrun, or unset them."
        ) from None
    if not nodes_are_equal:
        raise TandemError(
            f"The nodes differ in their share of the {world_size} ranks. Give each the same --nproc-per-node."
        )
    return ClusterEnvironment(
        global_rank=rank,
        local_world_size=local_world_size,
        num_nodes=world_size // local_world_size,
        main_address=env["MASTER_ADDR"],
        main_port=port,
        cuda=cuda,
        threads=threads,
        timeout=timeout,
        job_number=next(_job_numbers),
        uses_agent_store=env.get("TORCHELASTIC_USE_AGENT_STORE") == "True",
        restarts=int(env.get("TORCHELASTIC_RESTART_COUNT", 0)),
    )
