"""From Hydra's configuration to typed settings."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig
from omegaconf.errors import InterpolationKeyError, MissingMandatoryValue, OmegaConfBaseException
from pydantic import ValidationError
from yaml import YAMLError

from tandem.config.files import config_folder
from tandem.config.hints import WHERE_TO_LOOK, did_you_mean, fields_at
from tandem.config.job import Job
from tandem.config.loader import PRIMARY, Loader
from tandem.config.overrides import unread_overrides
from tandem.config.paths import quote_paths
from tandem.config.plugins import import_plugins
from tandem.config.sizes import misspelt_sizes
from tandem.errors import TandemError
from tandem.steps.base import KINDS, Settings, Step

__all__ = ["check_config", "compose_job", "config_folder", "hydra_errors", "import_plugins", "read_job"]

log = logging.getLogger(__name__)

SEED_SPACING = 1000  # each step's seed is its own plus this many times the run's, so that no two meet


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turn Hydra's own complaints into short ones."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        text = str(error) or str(error.__cause__)
        text = text.split("Config search path:")[0]
        raise TandemError(f"{text.strip()}\n{WHERE_TO_LOOK}") from None


def compose_job(*overrides: str, config_dir: str | Path | None = None) -> Job:
    """What the command line would run, for scripts and notebooks. ``config_dir`` holds further configs."""
    config = Loader(config_dir).load_configuration(PRIMARY, quote_paths(overrides), RunMode.RUN, from_shell=False)
    HydraConfig.instance().set_config(config)
    return read_job(config, overrides)


def read_job(config: DictConfig, overrides: Sequence[str] = ()) -> Job:
    """As ``check_config``, and log the job's warnings."""
    job = check_config(config, overrides)
    for warning in job.warnings:
        log.warning(warning)
    return job


def check_config(config: DictConfig, overrides: Sequence[str] = ()) -> Job:
    """Check every key and value. A node with ``kind:`` becomes that class, once however often it is referred to.

    ``overrides`` are those that ``config`` was composed with. Any that has no effect gets a warning in the job.
    """
    import_plugins(config.get("plugins") or ())
    seed = config.get("seed")
    seed_offset = SEED_SPACING * seed if isinstance(seed, int) and seed > 0 else 0
    built: dict[int, Any] = {}
    open_nodes: set[int] = set()

    def convert(node: Any) -> Any:
        if isinstance(node, ListConfig):
            return [convert(item) for item in node]
        if not isinstance(node, DictConfig):
            return node
        if id(node) not in built:
            where = node._get_full_key(None)
            if id(node) in open_nodes:
                raise TandemError(f"{where} refers to itself through its inputs. Point one of them at an earlier step.")
            open_nodes.add(id(node))
            fields = {str(key): convert(node[key]) for key in node if where or key != "hydra"}
            if "kind" in fields:
                cls = _kind(fields.pop("kind"), where)
                built[id(node)] = _make(cls, _with_seed_moved(cls, fields, seed_offset), where)
            else:
                built[id(node)] = fields
        return built[id(node)]

    try:
        job = _make(Job, convert(config), "")
    except MissingMandatoryValue as error:
        raise TandemError(f"{error.full_key} has no value. Add {error.full_key}=... to the command.") from None
    except InterpolationKeyError as error:
        cause = str(error).partition("\n")[0]
        raise TandemError(
            f"{error.full_key} refers to a key that this configuration lacks ({cause}). "
            f"Choose a system that has it, or set {error.full_key}."
        ) from None
    unread = [
        f"{override} has no effect: no step of {job.name} reads it." for override in unread_overrides(config, overrides)
    ]
    slips = [
        f"Nothing reads sizes.{name}. Did you mean sizes.{meant}?" for name, meant in misspelt_sizes(config).items()
    ]
    return job.replace(warnings=(*unread, *slips))


def _with_seed_moved(cls: type[Settings], fields: dict[str, Any], offset: int) -> dict[str, Any]:
    if not (offset and cls.seeded and "seed" in cls.model_fields):
        return fields
    seed = fields.get("seed", cls.model_fields["seed"].default)
    return {**fields, "seed": seed + offset} if isinstance(seed, int) else fields


def _kind(name: Any, where: str) -> type[Settings]:
    if str(name) not in KINDS:
        choices = ", ".join(sorted(KINDS))
        raise TandemError(f"{where}.kind: there is no '{name}'. {did_you_mean(str(name), KINDS)}Choose from {choices}.")
    return KINDS[name]


def _make(cls: type[Settings], fields: dict[str, Any], where: str) -> Any:
    try:
        settings = cls(**fields)
    except ValidationError as error:
        # A list whose only item is bad also counts as too short.
        problems = [problem for problem in error.errors() if problem["type"] != "too_short"] or error.errors()
        raise TandemError("\n".join(_explain(cls, problem, where) for problem in problems)) from None
    if isinstance(settings, Step):
        settings._name = where.removeprefix("steps.")
    return settings


def _explain(cls: type[Settings], problem: Any, where: str) -> str:
    key = ".".join(str(part) for part in (where, *problem["loc"]) if part != "")
    if problem["type"] == "extra_forbidden":
        guess = did_you_mean(str(problem["loc"][-1]), fields_at(cls, problem["loc"][:-1]))
        return f"{key}: there is no such key. {guess.strip() or 'Remove it.'}"
    if problem["type"] == "missing":
        return f"{key} has no value. Add +{key}=... to the command."
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}."
    return f"{key}: {problem['input']!r} is not allowed. {problem['msg']}."
