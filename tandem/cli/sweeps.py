"""Hydra callbacks that mend what its local launcher and its Optuna sweeper get wrong."""

import os
import subprocess
import sys
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from tandem.config.trainer import device_count
from tandem.launching.machine import SLOT_VARIABLE
from tandem.store.store import digest

VISIBLE_GPUS = "CUDA_VISIBLE_DEVICES"
NVIDIA_SMI_SECONDS = 30


class ShareGpus(Callback):
    """Gives the jobs of submitit's local launcher the GPUs that the command had, which submitit hides.

    Each job sees them from another first one, so that the jobs that run at once spread over them.
    """

    def __init__(self) -> None:
        self.visible = os.environ.get(VISIBLE_GPUS)  # this runs in the command's process, and is pickled for the jobs

    def on_job_start(self, config: DictConfig, **kwargs: Any) -> None:
        launcher = config.hydra.launcher
        if not launcher._target_.endswith(".LocalLauncher") or os.environ.get("SUBMITIT_EXECUTOR") != "local":
            return
        gpus = _machine_gpus() if self.visible is None else self.visible.split(",")
        if not gpus:
            os.environ.pop(VISIBLE_GPUS, None)
            return
        devices = device_count(config.trainer.devices)
        gpus_per_job = launcher.gpus_per_node or (devices if isinstance(devices, int) else len(gpus))
        first = int(os.environ.get(SLOT_VARIABLE, config.hydra.job.num)) * gpus_per_job % len(gpus)
        rotated = gpus[first:] + gpus[:first]
        os.environ[VISIBLE_GPUS] = ",".join(rotated[: launcher.gpus_per_node or None])


class ResumeStudy(Callback):
    """Prepares an Optuna study that has a ``storage``, so that the same command goes on with it."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        sweeper = config.hydra.sweeper
        if not sweeper._target_.endswith(".OptunaSweeper") or not isinstance(sweeper.storage, str):
            return
        task = OmegaConf.to_container(config.hydra.overrides.task), str(sweeper.params)
        name = sweeper.study_name or f"tandem-{digest(task)[:8]}"
        trials = _count_trials(sweeper.storage, name)
        with read_write(sweeper), read_write(sweeper.sampler):
            sweeper.study_name = name
            if sweeper.sampler.get("seed") is not None:
                sweeper.sampler.seed += trials  # with its first seed, it would draw the first trials again


def _machine_gpus() -> list[str]:
    """Their numbers, or none if they cannot be listed. Asking torch would fix which of them this process sees."""
    try:
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=NVIDIA_SMI_SECONDS)
    except (OSError, subprocess.SubprocessError):
        return []
    return [str(number) for number in range(sum(line.startswith("GPU ") for line in listed.stdout.splitlines()))]


def _count_trials(url: str, study_name: str) -> int:
    """Create the database at ``url`` if it is new, and count the trials of the study so far."""
    import optuna
    from sqlalchemy.exc import SQLAlchemyError

    try:
        # The sweeper needs Optuna 2, which does not commit the version of a new schema under SQLAlchemy 2.
        storage = optuna.storages.RDBStorage(url, engine_kwargs={"isolation_level": "AUTOCOMMIT"})
    except (SQLAlchemyError, ImportError, RuntimeError) as error:
        # Hydra would turn a TandemError from a callback into a warning, and go on.
        cause = str(error).partition("\n")[0].rstrip(".")
        sys.exit(f"tandem: hydra.sweeper.storage cannot be opened ({cause}). Give a URL such as sqlite:///study.db.")
    try:
        return storage.get_n_trials(storage.get_study_id_from_name(study_name))
    except KeyError:
        return 0
    finally:
        storage.remove_session()
        storage.engine.dispose()
