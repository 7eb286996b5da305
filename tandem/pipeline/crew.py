"""The processes of a distributed job.

The first rank runs the job and alone writes to the store. When it comes to a ``shared`` step it calls the others,
and all run that step together. So the others need no configuration, and never restart a command line or a sweep.
"""

import itertools
import json
import os
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from functools import cache
from typing import Any

import torch
import torch.distributed as dist

from tandem.errors import TandemError
from tandem.ranks import RankLost, Team

POLL_SECONDS = 0.02
FINISHED, FAILED = "finished", "failed"
_jobs = itertools.count()  # the nodes of a multirun meet anew for each job


@dataclass(frozen=True)
class Place:
    """Where a process stands in its job, and where the ranks meet: a TCP ``port`` of ``address``, or a file."""

    rank: int
    per_node: int
    nodes: int
    address: str
    port: int | None
    cuda: bool
    threads: int
    timeout: float
    job: int = 0
    starts_others: bool = False
    launcher_serves: bool = False
    """Whether the launcher listens at the port, as torchrun does. Otherwise the first rank does."""
    restarts: int = 0
    """How often the launcher has started the ranks again. Its store still holds what they wrote before."""

    @property
    def team(self) -> Team:
        device = f"cuda:{self.rank % self.per_node}" if self.cuda else "cpu"
        return Team(self.rank, self.per_node * self.nodes, self.per_node, device)


def find_place(per_node: int, nodes: int, cuda: bool, threads: int, timeout: float, scratch: str) -> Place:
    """From Slurm's variables if it has started a task for each rank, or else from those that Lightning reads."""
    env, size = os.environ, per_node * nodes
    place = Place(0, per_node, nodes, os.path.join(scratch, "ranks"), None, cuda, threads, timeout, next(_jobs), True)
    tasks = int(env.get("SLURM_STEP_NUM_TASKS", 1))
    if tasks > 1:
        from lightning_fabric.plugins.environments import SLURMEnvironment

        if tasks not in (size, nodes):
            raise TandemError(
                f"Slurm started {tasks} tasks for {nodes} nodes of {per_node} devices. "
                "Start one for each node or for each device."
            )
        slurm, rank = SLURMEnvironment(auto_requeue=False), int(env["SLURM_PROCID"]) * size // tasks
        return replace(place, rank=rank, address=slurm.main_address, port=slurm.main_port, starts_others=tasks < size)
    if nodes == 1:
        return place
    try:
        node, address, port = int(env["NODE_RANK"]), env["MASTER_ADDR"], int(env["MASTER_PORT"])
    except (KeyError, ValueError):
        node = -1
    if not 0 <= node < nodes:
        raise TandemError(
            f"trainer.num_nodes={nodes} needs the same command on each node, with MASTER_ADDR and MASTER_PORT naming "
            f"the first, and NODE_RANK from 0 to {nodes - 1}. Set them, or start the job with srun."
        )
    return replace(place, rank=node * per_node, address=address, port=port)


def under_torchrun() -> bool:
    """Whether torchrun, or a launcher that sets the same variables, has started this process."""
    return all(name in os.environ for name in ("RANK", "LOCAL_RANK", "MASTER_ADDR", "MASTER_PORT"))


def torchrun_place(cuda: bool, threads: int, timeout: float) -> Place:
    """From torchrun's variables, which also give the number of ranks."""
    env = os.environ
    try:
        size = int(env.get("WORLD_SIZE") or env["ROLE_WORLD_SIZE"])  # Lightning deletes the first after a fit
        per_node = int(env.get("LOCAL_WORLD_SIZE", size))
        rank = int(env["RANK"])
        port = int(env["MASTER_PORT"])
        even = size % per_node == 0 and rank % per_node == int(env["LOCAL_RANK"])
    except (KeyError, ValueError, ZeroDivisionError):
        raise TandemError(
            "RANK and LOCAL_RANK are set as by torchrun, but they, WORLD_SIZE and MASTER_PORT are not all numbers. "
            "Start the job with torchrun, or unset them."
        ) from None
    if not even:
        raise TandemError(f"The nodes differ in their share of the {size} ranks. Give each the same --nproc-per-node.")
    place = Place(rank, per_node, size // per_node, env["MASTER_ADDR"], port, cuda, threads, timeout, next(_jobs))
    return replace(
        place,
        launcher_serves=env.get("TORCHELASTIC_USE_AGENT_STORE") == "True",
        restarts=int(env.get("TORCHELASTIC_RESTART_COUNT", 0)),
    )


class Crew:
    """The first rank's calls, numbered in a key-value store. Waiting for one has no time limit."""

    def __init__(self, place: Place, board: Any) -> None:
        self.team, self.board, self.calls = place.team, board, 0

    def call(self, message: Any) -> None:
        self.board.set(f"call{self.calls}", pickle.dumps(message))
        self.calls = self.board.add("calls", 1)

    def listen(self, until: Callable[[], Any] = lambda: False) -> Iterator[Any]:
        """Yield each call, until the last has come or ``until`` is true."""
        while not until():
            try:
                waiting = self.board.add("calls", 0) > self.calls
                message = pickle.loads(self.board.get(f"call{self.calls}")) if waiting else None
            except RuntimeError as error:
                raise RankLost(error) from None
            if not waiting:
                time.sleep(POLL_SECONDS)
            elif message == FAILED:
                raise RankLost("the first rank has failed")
            elif message == FINISHED:
                return
            else:
                self.calls += 1
                yield message


@contextmanager
def assemble(place: Place) -> Iterator[Crew]:
    """Start this node's other ranks if that falls to this one, meet all ranks, and part from them at the end."""
    team, timeout = place.team, timedelta(seconds=place.timeout)
    torch.set_num_threads(place.threads)
    if place.cuda:
        torch.cuda.set_device(team.device)
    _choose_interface(place)
    others = range(place.rank + 1, place.rank + place.per_node) if place.starts_others else ()
    # A child ends when its standard input closes, and so with this process, however that ends.
    command = [sys.executable, "-m", "tandem.pipeline.assistant"]
    described = [json.dumps(asdict(replace(place, rank=rank, starts_others=False))) for rank in others]
    children = [subprocess.Popen([*command, own], stdin=subprocess.PIPE) for own in described]
    crew, outcome = None, FAILED
    try:
        try:
            board = dist.PrefixStore(f"job{place.job}.{place.restarts}", _board(place, timeout))
            board.add("ready", 1)
            if not _wait(lambda: board.add("ready", 0) == team.size, place.timeout, children):
                raise RankLost(f"not all {team.size} ranks came")
            backend = "nccl" if place.cuda else "gloo"
            dist.init_process_group(backend, store=board, rank=team.rank, world_size=team.size, timeout=timeout)
        except RuntimeError as error:
            raise RankLost(error) from None
        yield (crew := Crew(place, board))
        outcome = FINISHED
    finally:
        if crew is not None:
            with suppress(RuntimeError):
                crew.board.add("left", 1)
                if place.rank == 0:
                    crew.call(outcome)
                if outcome == FINISHED and place.rank == 0:  # its store must outlive the others' last look at it
                    _wait(lambda: board.add("left", 0) == team.size, 10, [])
                dist.destroy_process_group()
        for child in children:
            with suppress(subprocess.TimeoutExpired):
                child.wait(10 if outcome == FINISHED else 0.5)
            child.kill()
            child.communicate()


def _board(place: Place, timeout: timedelta) -> Any:
    if place.port is None:
        return dist.FileStore(place.address, -1)
    return _tcp_store(place.address, place.port, place.rank == 0 and not place.launcher_serves, timeout)


@cache
def _tcp_store(address: str, port: int, serves: bool, timeout: timedelta) -> Any:
    """One serves all jobs of a multirun, so that no node can reach that of a job which is just ending."""
    return dist.TCPStore(address, port, None, serves, timeout, wait_for_workers=False)


def _wait(done: Callable[[], bool], seconds: float, children: list[subprocess.Popen]) -> bool:
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline or any(child.poll() is not None for child in children):
            return False
        time.sleep(POLL_SECONDS)
    return True


def _choose_interface(place: Place) -> None:
    """Keep one node's ranks on loopback. Gloo would listen at the address of the host's name."""
    names = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
    if place.nodes == 1 and names:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", names[0])
