"""Bringing the ranks of a job together, and rank 0's broadcasts to the others.

Rank 0 runs the job and alone writes to the store. When it comes to a ``shared`` step it broadcasts the step, and all
ranks run it together. So the workers need no configuration, and never restart a command line or a sweep.
"""

import json
import os
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import timedelta
from functools import cache
from typing import Any

import torch
import torch.distributed as dist

from tandem.distributed.environment import ClusterEnvironment
from tandem.distributed.sharding import ProcessGroup, RankLost

WORKER_PROGRAM = "tandem.pipeline.worker"
POLL_SECONDS = 0.02  # between two looks at the key-value store
PARTING_SECONDS = 10.0  # that the others get to leave a finished job
ABORTING_SECONDS = 0.5  # and a failed one
FINISHED = "finished"
FAILED = "failed"


class Broadcasts:
    """Rank 0's messages, numbered in a ``torch.distributed`` store. Waiting for one has no time limit."""

    def __init__(self, group: ProcessGroup, key_value_store: Any) -> None:
        self.group = group
        self.key_value_store = key_value_store
        self.count = 0

    def send(self, message: Any) -> None:
        """On rank 0, post a ``message`` that can be pickled to all other ranks."""
        self.key_value_store.set(f"message{self.count}", pickle.dumps(message))
        self.count = self.key_value_store.add("messages", 1)

    def receive(self, until: Callable[[], Any] = lambda: False) -> Iterator[Any]:
        """Yield each message, until the last has come or ``until`` is true."""
        while not until():
            try:
                waiting = self.key_value_store.add("messages", 0) > self.count
                message = pickle.loads(self.key_value_store.get(f"message{self.count}")) if waiting else None
            except RuntimeError as error:
                raise RankLost(error) from None
            if not waiting:
                time.sleep(POLL_SECONDS)
            elif message == FAILED:
                raise RankLost("the first rank has failed")
            elif message == FINISHED:
                return
            else:
                self.count += 1
                yield message


@contextmanager
def rendezvous(environment: ClusterEnvironment) -> Iterator[Broadcasts]:
    """Start this node's workers if that falls to this rank, meet all ranks, and part from them at the end."""
    torch.set_num_threads(environment.threads)
    if environment.cuda:
        torch.cuda.set_device(environment.group.device)
    _choose_interface(environment)
    workers = _launch_workers(environment) if environment.launches_workers else []
    broadcasts = None
    outcome = FAILED
    try:
        broadcasts = _join(environment, workers)
        yield broadcasts
        outcome = FINISHED
    finally:
        if broadcasts is not None:
            with suppress(RuntimeError):
                _leave(broadcasts, outcome)
        for worker in workers:
            with suppress(subprocess.TimeoutExpired):
                worker.wait(PARTING_SECONDS if outcome == FINISHED else ABORTING_SECONDS)
            worker.kill()
            worker.communicate()


def _launch_workers(environment: ClusterEnvironment) -> list[subprocess.Popen]:
    """Start the other ranks of this node.

    A worker ends when its standard input closes, and so with this process, however that ends.
    """
    workers = []
    for local_rank in range(1, environment.local_world_size):
        of_worker = replace(environment, global_rank=environment.global_rank + local_rank, launches_workers=False)
        command = [sys.executable, "-m", WORKER_PROGRAM, json.dumps(asdict(of_worker))]
        workers.append(subprocess.Popen(command, stdin=subprocess.PIPE))
    return workers


def _join(environment: ClusterEnvironment, workers: list[subprocess.Popen]) -> Broadcasts:
    """Wait for all ranks, and start the ``torch.distributed`` process group."""
    world_size = environment.world_size
    timeout = timedelta(seconds=environment.timeout)
    try:
        prefix = f"job{environment.job_number}.{environment.restarts}"
        store = dist.PrefixStore(prefix, _key_value_store(environment, timeout))
        store.add("ready", 1)
        if not _wait(lambda: store.add("ready", 0) == world_size, environment.timeout, workers):
            raise RankLost(f"not all {world_size} ranks came")
        backend = "nccl" if environment.cuda else "gloo"
        rank = environment.global_rank
        dist.init_process_group(backend, store=store, rank=rank, world_size=world_size, timeout=timeout)
    except RuntimeError as error:
        raise RankLost(error) from None
    return Broadcasts(environment.group, store)


def _leave(broadcasts: Broadcasts, outcome: str) -> None:
    """Leave the process group. Rank 0 first tells the others the job's ``outcome``."""
    store = broadcasts.key_value_store
    store.add("left", 1)
    if broadcasts.group.rank == 0:
        broadcasts.send(outcome)
        if outcome == FINISHED:  # its store must outlive the others' last look at it
            _wait(lambda: store.add("left", 0) == broadcasts.group.world_size, PARTING_SECONDS, [])
    dist.destroy_process_group()


def _key_value_store(environment: ClusterEnvironment, timeout: timedelta) -> Any:
    if environment.main_port is None:
        return dist.FileStore(environment.main_address, -1)
    serves = environment.global_rank == 0 and not environment.uses_agent_store
    return _tcp_store(environment.main_address, environment.main_port, serves, timeout)


@cache
def _tcp_store(address: str, port: int, serves: bool, timeout: timedelta) -> Any:
    """One serves all jobs of a multirun, so that no node can reach that of a job which is just ending."""
    return dist.TCPStore(address, port, None, serves, timeout, wait_for_workers=False)


def _wait(done: Callable[[], bool], seconds: float, workers: list[subprocess.Popen]) -> bool:
    """Poll ``done``. Returns false if ``seconds`` pass first, or one of the ``workers`` exits."""
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline or any(worker.poll() is not None for worker in workers):
            return False
        time.sleep(POLL_SECONDS)
    return True


def _choose_interface(environment: ClusterEnvironment) -> None:
    """Keep one node's ranks on loopback. Gloo would listen at the address of the host's name."""
    names = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
    if environment.num_nodes == 1 and names:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", names[0])
