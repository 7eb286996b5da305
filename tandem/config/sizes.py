"""Model sizes for ``data.train_minutes``, where a corpus's own would be too large."""

from collections.abc import Container, Iterable
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from tandem.config.overrides import override_key

# Each is the size for an hour of speech, and the power of the hours that it grows with.
GROWTH = {
    "states": (900, 0.5),
    "gaussians": (4000, 0.8),
    "mono_gaussians": (2000, 0.8),
    "components": (90, 0.5),
    "substates": (1800, 0.8),
}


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


def _value(config: DictConfig, key: str) -> Any:
    """None if it does not resolve. Reading the job then says why."""
    return OmegaConf.select(config, key, throw_on_resolution_failure=False)
