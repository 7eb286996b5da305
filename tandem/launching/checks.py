"""Checking a job of a sweep before it is handed to a launcher."""

import importlib.util
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tandem.config.compose import check_config, hydra_errors
from tandem.config.job import Job
from tandem.errors import TandemError
from tandem.launching.frozen_job import FrozenJob
from tandem.steps.base import Settings, Step
from tandem.steps.keys import every_step

UNSET_VARIABLE = re.compile(r"Environment variable '(\w+)' not found")


class Checked(NamedTuple):
    """A ``job`` as typed settings, or None if it can be read only on the cluster, and the ``warnings`` about it."""

    job: Job | None
    warnings: list[str]


def check_job(frozen: FrozenJob, on_cluster: bool) -> Checked:
    """Raise a ``TandemError`` for whatever can be found wrong without reading the corpus.

    Args:
        frozen: The job, as it would be submitted.
        on_cluster: Whether it will run on another machine, which may have variables and disks that this one lacks.
    """
    config = frozen.config
    try:
        with hydra_errors(), frozen.as_current():
            job = check_config(config, frozen.overrides)
    except TandemError as error:
        unset = UNSET_VARIABLE.search(str(error))
        if on_cluster and unset and (unset[1].startswith("SLURM") or config.hydra.launcher.get("setup")):
            return Checked(None, [f"{unset[1]} is set only on the cluster, so the jobs are checked when they start."])
        raise
    warnings = list(job.warnings)
    nodes_are_set_up = on_cluster and bool(config.hydra.launcher.get("setup"))
    if job.search.engine == "k2" and not nodes_are_set_up and not importlib.util.find_spec("k2"):
        raise TandemError("search=k2: k2 is not installed. `tandem doctor` says how to get it, or set search=native.")
    for key, path in _inputs(job):
        if not os.path.lexists(path):
            # A node's own disk is not seen from here, and a launcher's setup may copy files onto it.
            is_near = path.parent.exists() or path.is_relative_to(Path.cwd())
            if not on_cluster or (is_near and not nodes_are_set_up):
                raise TandemError(f"{key}: {path} does not exist. Check the path.")
            warnings.append(f"{key}: {path} does not exist on this machine. The nodes must have it.")
    for step in every_step(job.system):
        step.check()
    return Checked(job, warnings)


def _inputs(job: Job) -> Iterator[tuple[str, Path]]:
    """The files that the job reads, each with its key."""
    seen: set[int] = set()

    def visit(value: Any, key: str) -> Iterator[tuple[str, Path]]:
        if isinstance(value, Path):
            yield key, value
        elif isinstance(value, list | tuple):
            for item in value:
                yield from visit(item, key)
        elif isinstance(value, Settings) and id(value) not in seen:
            seen.add(id(value))
            prefix = value.name if isinstance(value, Step) else key
            for name, field in value:
                yield from visit(field, f"{prefix}.{name}")

    for root in ("data", "decode", "system"):
        yield from visit(getattr(job, root), root)
