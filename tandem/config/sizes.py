"""The key ``sizes``: lowering a corpus's own for ``data.train_minutes``, and noticing a misspelt one."""

import difflib
from collections.abc import Container, Iterable
from functools import cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from tandem.config.files import config_folder
from tandem.config.overrides import override_key, read_keys

# Each is the size for an hour of speech, and the power of the hours that it grows with.
GROWTH = {
    "states": (900, 0.5),
    "gaussians": (4000, 0.8),
    "mono_gaussians": (2000, 0.8),
    "components": (90, 0.5),
    "substates": (1800, 0.8),
}
ALIKE = 0.75  # difflib's ratio from which a name is taken for a slip of another


def fit_sizes_to_minutes(config: DictConfig, set_by_user: Container[str]) -> None:
    """Lower the ``sizes`` in place to what the minutes of speech can train, except those named in ``set_by_user``."""
    minutes = _value(config, "data.train_minutes")
    if not isinstance(minutes, int | float) or not 0 < minutes < float("inf"):
        return
    for name, (at_one_hour, power) in GROWTH.items():
        size = _value(config, f"sizes.{name}")
        trainable = max(round(at_one_hour * (minutes / 60) ** power), 1)
        if name not in set_by_user and isinstance(size, int) and size > trainable:
            config.sizes[name] = trainable


def sizes_typed(overrides: Iterable[str]) -> frozenset[str]:
    """The names of the ``sizes`` that ``overrides`` set, one by one or as ``sizes={...}``."""
    names = set()
    for override in overrides:
        root, _, name = override_key(override).partition(".")
        if root == "sizes" and name:
            names.add(name)
        elif root == "sizes":
            value = OverridesParser.create().parse_override(override).value()
            names.update(value if isinstance(value, dict) else ())
    return frozenset(names)


def sizes_in(file: Any, package: str) -> set[str]:
    """The names of the ``sizes`` that a config ``file`` sets when it is merged at the key ``package``."""
    content = OmegaConf.to_container(file)
    if not package and isinstance(content, dict):
        content = content.get("sizes")
    return set(map(str, content)) if package in ("", "sizes") and isinstance(content, dict) else set()


def misspelt_sizes(config: DictConfig) -> dict[str, str]:
    """Each name under ``sizes`` that nothing reads and that is close to a usual one, with that one.

    Users may add sizes of their own, so a slip in a config file would otherwise pass for one.
    """
    sizes = config.get("sizes")
    names = [str(name) for name in sizes if name not in _usual_sizes()] if isinstance(sizes, DictConfig) else []
    meant = {name: close[0] for name in names if (close := difflib.get_close_matches(name, _usual_sizes(), 1, ALIKE))}
    read = {key[:2] for key in read_keys(config)} if meant else set()
    return {name: usual for name, usual in meant.items() if ("sizes", name) not in read}


@cache
def _usual_sizes() -> tuple[str, ...]:
    return tuple(OmegaConf.load(config_folder() / "config.yaml").sizes)


def _value(config: DictConfig, key: str) -> Any:
    """None if it does not resolve. Reading the job then says why."""
    return OmegaConf.select(config, key, throw_on_resolution_failure=False)
