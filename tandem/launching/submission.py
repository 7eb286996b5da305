"""What the local and the Slurm launcher share: handing jobs to submitit, and learning how they ended."""

import signal
import sys
from collections.abc import Callable
from typing import Any

import submitit
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from omegaconf import OmegaConf
from submitit.core.utils import UncompletedJobError

from tandem.errors import TandemError
from tandem.launching.endings import Requeued, interruption_behind, reason_for
from tandem.launching.frozen_job import FrozenJob, Outcome

Report = Callable[[FrozenJob, Outcome], None]
"""A launcher calls it as each job ends."""


class Submitted(submitit.helpers.Checkpointable):
    """What submitit runs. Unlike Hydra's own, it ends with a status other than 0 if the job fails."""

    def __init__(self, job: FrozenJob) -> None:
        self.job = job

    def listen(self) -> None:
        """Prepare for being told to end."""
        raise NotImplementedError

    def __call__(self) -> Any:
        self.job.identify(submitit.JobEnvironment().job_id)
        _mark_requeueing()
        self.listen()
        try:
            outcome = self.job.run()
        except BaseException as error:
            if not interruption_behind(error) or isinstance(error, Requeued):
                raise
            sys.exit(f"tandem: {reason_for(error)}")  # with no result for submitit, as Slurm may start the job again
        if outcome.failure:
            sys.excepthook = lambda *_: print(f"tandem: {outcome.failure}", file=sys.stderr)
            raise TandemError(outcome.failure)
        return outcome.value


def launcher_settings(job: FrozenJob) -> dict[str, Any]:
    """The job's own ``hydra.launcher``, which may follow a swept key such as ``trainer.num_nodes``."""
    settings: Any = OmegaConf.to_container(job.config.hydra.launcher, resolve=True)
    del settings["_target_"]
    return settings


def make_executor(cluster: str, settings: dict[str, Any]) -> submitit.AutoExecutor:
    """submitit's executor for ``local`` or ``slurm``, from the ``settings`` of Hydra's launcher."""
    common = BaseQueueConf.__dataclass_fields__
    given = {name if name in common else f"{cluster}_{name}": value for name, value in settings.items()}
    at_start = {name: given.pop(name) for name in [f"{cluster}_max_num_timeout"] if name in given}
    try:
        executor = submitit.AutoExecutor(given.pop("submitit_folder"), cluster, **at_start)
        executor.update_parameters(**given)
    except (RuntimeError, ValueError, NameError, AssertionError) as error:
        raise TandemError(f"hydra/launcher={cluster} cannot be used: {error}") from None
    return executor


def first_task(submitted: submitit.Job) -> submitit.Job:
    """The task of rank 0, which has the job's result."""
    return submitted.task(0) if submitted.num_tasks > 1 else submitted


def returned_outcome(job: FrozenJob, submitted: submitit.Job) -> Outcome | None:
    """What the job has handed back. None if it still runs, or has ended without a word."""
    task = first_task(submitted)
    if not task.paths.result_pickle.exists():
        return None
    if task.exception() is None:
        return Outcome(task.result())
    return Outcome(failure=job.folder.failure() or f"The job failed before it began. See {task.paths.stdout}")


def _mark_requeueing() -> None:
    """At a time limit, submitit requeues the job and exits. That exit is to be told from a failure."""
    number = submitit.JobEnvironment._usr_sig()
    requeue: Any = signal.getsignal(number)

    def requeue_and_say_so(*arguments: Any) -> None:
        on_sigterm = signal.signal(signal.SIGTERM, signal.SIG_IGN)  # which Slurm sends in answer
        try:
            requeue(*arguments)
        except SystemExit as end:
            raise Requeued(end.code) from None
        except UncompletedJobError:
            raise TandemError(
                "The job ran out of time, and may not be requeued again. Raise hydra.launcher.timeout_min or "
                "hydra.launcher.max_num_timeout. The same command goes on from the last finished iteration."
            ) from None
        signal.signal(signal.SIGTERM, on_sigterm)

    signal.signal(number, requeue_and_say_so)
