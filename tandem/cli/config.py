"""From Hydra's configuration to typed settings."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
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

import tandem.pipeline.steps
from tandem.errors import TandemError
from tandem.pipeline.job import Job
from tandem.pipeline.settings import KINDS, Settings, Step


def config_folder() -> Path:
    """``configs`` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(tandem.__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turn Hydra's own complaints into short ones."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        text = (str(error) or str(error.__cause__)).split("Config search path:")[0].split("\nTo append to your")[0]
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


def compose_job(*overrides: str) -> Job:
    """What the command line would run, for scripts and notebooks."""
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        config = compose("config", list(overrides), return_hydra_config=True)
    HydraConfig.instance().set_config(config)
    with open_dict(config):
        del config["hydra"]
    return read_job(config)


def read_job(config: DictConfig) -> Job:
    """Check every key and value. A node with ``kind:`` becomes that class, once however often it is referred to."""
    import_plugins([config.plugins] if isinstance(config.plugins, str) else config.plugins)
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
            built[id(node)] = _make(_kind(fields.pop("kind"), where), fields, where) if "kind" in fields else fields
        return built[id(node)]

    try:
        return _make(Job, convert(config), "")
    except MissingMandatoryValue as error:
        raise TandemError(f"{error.full_key} has no value. Add {error.full_key}=... to the command.") from None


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
