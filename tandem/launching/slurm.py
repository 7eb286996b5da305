"""``hydra/launcher=slurm``: an array of Slurm jobs, and following them to their end."""

import json
import logging
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import submitit
from submitit.core.utils import FailedJobError, FailedSubmissionError

from tandem.errors import TandemError
from tandem.launching.endings import Cancelled
from tandem.launching.frozen_job import FrozenJob, Outcome
from tandem.launching.submission import (
    Report,
    Submitted,
    first_task,
    launcher_settings,
    make_executor,
    returned_outcome,
)

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0  # between looks at the jobs' files
LONGEST_PAUSE = 30.0  # in seconds, between questions to Slurm, which all of a cluster's users share
SQUEUE_SECONDS = 20
REQUEUE_SECONDS = 2.0  # after SIGTERM, for the signal at which submitit requeues a pre-empted job
SIGHTINGS = 2  # of a job's end, before it is believed: its files may be slow to appear, or it may be requeued
REMEDIES = {
    "CANCELLED": "",
    "COMPLETED": "",
    "FAILED": "",
    "TIMEOUT": "Raise hydra.launcher.timeout_min. ",
    "OUT_OF_MEMORY": "Raise hydra.launcher.mem_gb. ",
    "NODE_FAIL": "",
    "BOOT_FAIL": "",
    "DEADLINE": "",
    "PREEMPTED": "",
}
"""For each of the states in which Slurm has done with a job."""


class SlurmJob(Submitted):
    """A job that ends in good order at ``scancel``, where submitit's would go on until it is killed."""

    def listen(self) -> None:
        signal.signal(signal.SIGTERM, self._end_unless_warned)

    def _end_unless_warned(self, number: int, frame: Any) -> None:
        """SIGTERM also begins the grace time of a pre-empted job, which is then to go on until it is requeued."""
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        time.sleep(REQUEUE_SECONDS)
        job_id = submitit.JobEnvironment().job_id
        states = ask_slurm([job_id])
        if states is None or states.get(job_id) == "RUNNING":
            signal.signal(signal.SIGTERM, self._end_unless_warned)
        else:
            raise Cancelled(f"Slurm stopped the job {job_id}: it was cancelled, pre-empted or out of time.")


def launch(jobs: Sequence[FrozenJob], report: Report) -> None:
    """Submit the ``jobs``, and ``report`` each as it ends. They go on if this process does not."""
    alike: dict[str, list[FrozenJob]] = defaultdict(list)
    for job in jobs:
        alike[json.dumps(launcher_settings(job))].append(job)
    open_jobs: dict[str, tuple[FrozenJob, submitit.Job]] = {}
    try:
        for settings, array in alike.items():
            for job, submitted in zip(array, _submit(array, json.loads(settings))):
                job.identify(submitted.job_id)
                job.outlives_launcher = True
                open_jobs[submitted.job_id] = (job, submitted)
        log.info(f"Submitted to Slurm as {' '.join(_array_ids(open_jobs))}")
        _follow(open_jobs, report)
    except BaseException:
        if open_jobs:
            print(
                f"tandem: {len(open_jobs)} of the jobs go on under Slurm: {_listed(open_jobs)}. "
                f"To cancel them: scancel {' '.join(_array_ids(open_jobs))}",
                file=sys.stderr,
            )
        raise


def ask_slurm(job_ids: Iterable[str]) -> dict[str, str] | None:
    """The state of each job that Slurm still knows, or None if it does not answer. It needs no accounting."""
    command = ["squeue", "--noheader", "--array", "--states=all", "--format=%i %T"]
    try:
        command.append(f"--jobs={','.join(_array_ids(job_ids))}")
        answer = subprocess.run(command, capture_output=True, text=True, timeout=SQUEUE_SECONDS)
    except (OSError, subprocess.SubprocessError):
        return None
    if answer.returncode:
        return {} if "Invalid job id" in answer.stderr else None
    return {words[0]: words[1] for words in map(str.split, answer.stdout.splitlines()) if len(words) > 1}


def _submit(jobs: Sequence[FrozenJob], settings: dict[str, Any]) -> list[submitit.Job]:
    executor = make_executor("slurm", settings)
    try:
        return executor.submit_array([SlurmJob(job) for job in jobs])
    except (FailedJobError, FailedSubmissionError) as error:
        raise TandemError(f"Slurm refused the jobs: {str(error).strip()}\nCheck the keys of hydra.launcher.") from None


def _follow(open_jobs: dict[str, tuple[FrozenJob, submitit.Job]], report: Report) -> None:
    """Report the jobs as they end, and take them out of ``open_jobs``."""
    started = asked = time.monotonic()
    sightings: Counter[str] = Counter()
    while open_jobs:
        time.sleep(POLL_SECONDS)
        ended: dict[str, str] = {}
        now = time.monotonic()
        if now - asked >= min((now - started) / 10, LONGEST_PAUSE):
            asked = now
            ended = _ended([submitted for _, submitted in open_jobs.values()])
            sightings = Counter({job_id: sightings[job_id] + 1 for job_id in ended})
        for job_id, (job, submitted) in list(open_jobs.items()):
            outcome = returned_outcome(job, submitted)
            if outcome is None and job_id in ended and sightings[job_id] >= SIGHTINGS:
                outcome = Outcome(failure=_silent_end(submitted, ended[job_id]))
            if outcome:
                del open_jobs[job_id]
                report(job, outcome)


def _ended(jobs: Sequence[submitit.Job]) -> dict[str, str]:
    """The last state of each job that Slurm has done with, by id. It is empty for one that Slurm has forgotten."""
    if shutil.which("squeue"):
        states = ask_slurm(job.job_id for job in jobs)
    else:
        states = {job.job_id: job.state.split()[0] for job in jobs}  # from sacct
    if states is None:
        return {}
    last = {job.job_id: states.get(job.job_id, "") for job in jobs}
    return {job_id: state for job_id, state in last.items() if not state or state in REMEDIES}


def _silent_end(submitted: submitit.Job, state: str) -> str:
    output = first_task(submitted).paths.stdout
    ending = f"ended as {state}" if state else "left the queue"
    trace = f"Its output is in {output}" if output.exists() else "It had not started."
    return f"The Slurm job {submitted.job_id} {ending}, with no result. {REMEDIES.get(state, '')}{trace}"


def _array_ids(job_ids: Iterable[str]) -> list[str]:
    """``12_0`` and ``12_1`` are both of the array ``12``."""
    return list(dict.fromkeys(job_id.partition("_")[0] for job_id in job_ids))


def _listed(job_ids: Iterable[str]) -> str:
    """The ids in Slurm's short form, such as ``12_[0-3,7]``."""
    runs: dict[str, list[list[int]]] = {}
    for job_id in job_ids:
        array, _, index = job_id.partition("_")
        spans = runs.setdefault(array, [])
        if index and spans and spans[-1][-1] == int(index) - 1:
            spans[-1][1:] = [int(index)]
        elif index:
            spans.append([int(index)])
    ranges = {array: ",".join("-".join(map(str, span)) for span in spans) for array, spans in runs.items()}
    return ", ".join(f"{array}_[{indices}]" if indices else array for array, indices in ranges.items())
