"""From Hydra's configuration to typed settings."""

import difflib
import importlib
import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, ListConfig, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from pydantic import ValidationError
from yaml import YAMLError

import tandem.steps
from tandem.config.corpus_groups import register_corpus_groups
from tandem.config.job import Job
from tandem.config.overrides import forgiving_plus, override_key, unread_overrides
from tandem.config.sizes import fit_sizes_to_minutes
from tandem.errors import TandemError
from tandem.steps.base import KINDS, Settings, Step

log = logging.getLogger(__name__)

SEED_SPACING = 1000  # each step's seed is its own plus this many times the run's, so that no two meet


def config_folder() -> Path:
    """``configs`` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(tandem.__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


register_corpus_groups(config_folder())


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turn Hydra's own complaints into short ones."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        text = str(error) or str(error.__cause__)
        text = text.split("Config search path:")[0]
        text = text.split("\nTo append to your")[0]
        raise TandemError(
            f"{text.strip()}\n`tandem --help` lists the groups, and `tandem --cfg job` every key."
        ) from None


def import_plugins(modules: Iterable[str]) -> None:
    """Import the user's modules, whose classes then have a ``kind`` or are ``persistent``."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise TandemError(f"The plugin {module} does not import ({error}). Put its folder on PYTHONPATH.") from None


def compose_job(*overrides: str, config_dir: str | Path | None = None) -> Job:
    """What the command line would run, for scripts and notebooks. ``config_dir`` holds further configs."""
    search_path = [f"hydra.searchpath=[{json.dumps(f'file://{Path(config_dir).resolve()}')}]"] if config_dir else []
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        config = compose("config", [*map(forgiving_plus, overrides), *search_path], return_hydra_config=True)
    HydraConfig.instance().set_config(config)
    with open_dict(config):
        del config["hydra"]
    return read_job(config, overrides)


def read_job(config: DictConfig, overrides: Sequence[str] = ()) -> Job:
    """Check every key and value. A node with ``kind:`` becomes that class, once however often it is referred to.

    ``overrides`` are those that ``config`` was composed with. Any that has no effect is warned of.
    """
    import_plugins([config.plugins] if isinstance(config.plugins, str) else config.plugins)
    fit_sizes_to_minutes(config, {override_key(override) for override in overrides})
    seed_offset = SEED_SPACING * config.seed if isinstance(config.seed, int) and config.seed > 0 else 0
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
            fields = {str(key): convert(node[key]) for key in node}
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
    unread = [
        f"{override} has no effect: no step of {job.name} reads it." for override in unread_overrides(config, overrides)
    ]
    for warning in unread:
        log.warning(warning)
    return job.replace(warnings=tuple(unread))


def _with_seed_moved(cls: type[Settings], fields: dict[str, Any], offset: int) -> dict[str, Any]:
    if not (offset and cls.seeded and "seed" in cls.model_fields):
        return fields
    seed = fields.get("seed", cls.model_fields["seed"].default)
    return {**fields, "seed": seed + offset} if isinstance(seed, int) else fields


def _kind(name: Any, where: str) -> type[Settings]:
    if name not in KINDS:
        raise TandemError(f"{where}.kind: there is no '{name}'. Choose from {', '.join(sorted(KINDS))}.")
    return KINDS[name]


def _make(cls: type[Settings], fields: dict[str, Any], where: str) -> Any:
    try:
        settings = cls(**fields)
    except ValidationError as error:
        raise TandemError("\n".join(_explain(cls, problem, where) for problem in error.errors())) from None
    if isinstance(settings, Step):
        settings._name = where.removeprefix("steps.")
    return settings


def _explain(cls: type[Settings], problem: Any, where: str) -> str:
    key = ".".join(str(part) for part in (where, *problem["loc"]) if part != "")
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(problem["loc"][-1]), cls.model_fields, 1)
        return f"{key}: there is no such key. " + (f"Did you mean {close[0]}?" if close else "Remove it.")
    if problem["type"] == "missing":
        return f"{key} has no value. Add +{key}=... to the command."
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}."
    return f"{key}: {problem['input']!r} is not allowed. {problem['msg']}."
