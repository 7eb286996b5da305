"""``hydra/launcher=local``: a process for each job, as many at once as the cores and the memory allow."""

import logging
import os
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import submitit
from filelock import FileLock
from hydra.core.utils import env_override

from tandem.config.trainer import device_count
from tandem.launching.endings import cancel_on_sigterm
from tandem.launching.frozen_job import FrozenJob, Outcome
from tandem.launching.machine import GIGABYTE, SLOT_VARIABLE, available_memory
from tandem.launching.submission import (
    Report,
    Submitted,
    first_task,
    launcher_settings,
    make_executor,
    returned_outcome,
)
from tandem.runtime.cores import THREAD_VARIABLES, usable_cores

log = logging.getLogger(__name__)

GIGABYTES_PER_RANK = 2  # without hydra.launcher.mem_gb
POLL_SECONDS = 0.25
SECONDS_TO_END = 10  # that a job gets to close its dashboard, once its launcher has gone
LAUNCHER_ENDED = "Cancelled, because the sweep's command ended."


class Demand(NamedTuple):
    """What a job takes of the machine: its ``cores``, and its ``memory`` in bytes."""

    cores: int
    memory: float


class Running(NamedTuple):
    job: FrozenJob
    demand: Demand
    submitted: submitit.Job


class LocalJob(Submitted):
    """A job that ends when its launcher does, however that ends: the launcher holds the lock ``lifeline``."""

    def __init__(self, job: FrozenJob, lifeline: Path) -> None:
        super().__init__(job)
        self.lifeline = lifeline

    def listen(self) -> None:
        cancel_on_sigterm("Cancelled by a signal, or because the sweep's command ended.")
        threading.Thread(target=self._end_with_launcher, daemon=True).start()

    def _end_with_launcher(self) -> None:
        with FileLock(self.lifeline).acquire(poll_interval=POLL_SECONDS):
            self.job.folder.record_failure(LAUNCHER_ENDED)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(SECONDS_TO_END)
        os._exit(1)


def launch(jobs: Sequence[FrozenJob], report: Report) -> None:
    """Run the ``jobs`` in their order, and ``report`` each as it ends."""
    machine = Demand(usable_cores(), available_memory())
    waiting = deque((job, demand_of(job, len(jobs), machine)) for job in jobs)
    running: dict[int, Running] = {}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        lifeline = Path(scratch, "launcher.lock")
        try:
            with FileLock(lifeline):
                while waiting or running:
                    while waiting and has_room(waiting[0][1], [run.demand for run in running.values()], machine):
                        slot = min(set(range(len(running) + 1)) - set(running))
                        job, demand = waiting.popleft()
                        with _holding_ctrl_c():
                            running[slot] = Running(job, demand, _start(job, demand, slot, lifeline))
                    time.sleep(POLL_SECONDS)
                    _collect(running, report)
        finally:
            deadline = time.monotonic() + 2 * SECONDS_TO_END
            while running and time.monotonic() < deadline:
                time.sleep(POLL_SECONDS)
                _collect(running, report)


def demand_of(job: FrozenJob, jobs: int, machine: Demand) -> Demand:
    """What ``job`` asks for. If that is no number of threads, it gets an even share of the ``machine``'s cores."""
    launcher = job.config.hydra.launcher
    trainer = job.config.trainer
    devices = device_count(trainer.get("devices", 1))
    ranks = devices if isinstance(devices, int) else 1
    memory = (launcher.mem_gb or GIGABYTES_PER_RANK * ranks) * GIGABYTE
    at_once = max(min(jobs, machine.memory / memory), 1)
    if launcher.cpus_per_task:
        cores = launcher.cpus_per_task
    elif trainer.get("threads"):
        cores = int(trainer.threads) * ranks
    else:
        cores = _threads_in_environment() or machine.cores // int(at_once)
    return Demand(max(cores, ranks), memory)


def has_room(demand: Demand, running: Sequence[Demand], machine: Demand) -> bool:
    """Whether one more job fits. One job always does."""
    if not running:
        return True
    cores = demand.cores + sum(other.cores for other in running)
    memory = demand.memory + sum(other.memory for other in running)
    # The running jobs may have outgrown what they asked for.
    return cores <= machine.cores and memory <= machine.memory and demand.memory <= available_memory()


def _threads_in_environment() -> int | None:
    """The user's number. One that equals all the cores divides nothing, and Tandem sets that itself under a quota."""
    given = next(filter(None, map(os.environ.get, THREAD_VARIABLES)), "")
    return int(given) if given.isdecimal() and int(given) != usable_cores() else None


def _start(job: FrozenJob, demand: Demand, slot: int, lifeline: Path) -> submitit.Job:
    executor = make_executor("local", launcher_settings(job))
    with env_override({SLOT_VARIABLE: str(slot), **dict.fromkeys(THREAD_VARIABLES, str(demand.cores))}):
        submitted = executor.submit(LocalJob(job, lifeline))
    job.identify(submitted.job_id)
    log.info(f"Job {job.number} has started. Its log is in {job.folder.records}")
    return submitted


def _collect(running: dict[int, Running], report: Report) -> None:
    """Take the jobs that have ended out of ``running``."""
    for slot, (job, _, submitted) in list(running.items()):
        if submitted.done():
            del running[slot]
            silent = (
                "The job's process ended without a reason, as when the system kills it for lack of memory. "
                f"Raise hydra.launcher.mem_gb to run fewer at once, and see {first_task(submitted).paths.stdout}"
            )
            report(job, returned_outcome(job, submitted) or Outcome(failure=job.folder.failure() or silent))


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """Processes that start in this block never get Ctrl-C, at which submitit's would each print a traceback."""
    mask: Any = getattr(signal, "pthread_sigmask", None)
    before = mask and mask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        if mask:
            mask(signal.SIG_SETMASK, before)
