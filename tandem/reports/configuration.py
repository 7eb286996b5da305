"""The configuration that a job ran with, as Hydra saved it in the job's folder."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tandem.config.overrides import read_keys
from tandem.reports.labels import as_text

SEED_KEY = re.compile(r"(?!data\.)(.*\.)?seed")
"""The seeds of training. A seed of ``data`` makes another corpus."""
BOOKKEEPING = re.compile(r"(name|store|overwrite|warnings|logger|hydra)(?!\w)")
"""Keys that say where a run's results go."""
CIRCUMSTANCES = re.compile(
    r"(decode\.sets|data\.root|(.*\.)?trainer\.(accelerator|threads|devices|num_nodes|timeout|device_memory"
    r"|strategy|profiler|detect_anomaly|default_root_dir|num_sanity_val_steps|log_every_n_steps|enable_\w+))(?!\w)"
)
"""Keys that say where and how a system is computed, and do not make it another system."""
LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # ten times quicker, where PyYAML has it


@dataclass
class Configuration:
    """What a job's ``.hydra`` folder holds. Each part is empty if its file is missing.

    A run from Python has no such folder, and ``tandem score`` leaves only its overrides.

    Args:
        tree: The composed configuration, with its references such as ``${sizes.gaussians}`` as they are.
        typed: The values on the command line, by key.
        choices: The option that was chosen from each group.
    """

    tree: dict[str, Any] = field(default_factory=dict)
    typed: dict[str, str] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Configuration":
        """Raises ``ValueError`` if a file is damaged."""
        tree = _load(folder / ".hydra" / "config.yaml", dict)
        overrides = [str(line).partition("=") for line in _load(folder / ".hydra" / "overrides.yaml", list)]
        typed = {key.lstrip("+"): value for key, _, value in overrides}
        choices = _load(folder / ".hydra" / "hydra.yaml", dict).get("hydra", {}).get("runtime", {}).get("choices", {})
        # A group that a system's file puts elsewhere, as `model@steps.tri.model`, follows from the system.
        own = {key: as_text(value) for key, value in choices.items() if value and not re.search("[@/]", key)}
        return cls(tree, typed, own)

    @cached_property
    def leaves(self) -> dict[str, str]:
        """Every value as text, by its dotted key. Without a saved configuration, the typed ones."""
        if self.tree:
            return dict(_leaves(self.tree, ""))
        return {key: value for key, value in self.typed.items() if key != "system"}

    @cached_property
    def settings(self) -> dict[str, str]:
        """The ``leaves`` that decide the results: those that the system reads, with the seeds."""
        return {
            key: value
            for key, value in self.leaves.items()
            if self.reads(key) and not BOOKKEEPING.match(key) and not CIRCUMSTANCES.match(key)
        }

    def reads(self, key: str) -> bool:
        """Whether the system reads ``key``. Without a saved configuration, that is assumed."""
        parts = tuple(key.split("."))
        return self._read is None or any(parts[:length] in self._read for length in range(1, len(parts) + 1))

    def value(self, key: str) -> str | None:
        """The option of the group ``key``, or the value of ``key`` with its references followed. None if unknown."""
        if key in self.choices:
            return self.choices[key]
        if key in self.leaves and "${" not in self.leaves[key]:
            return self.leaves[key]
        try:
            value = OmegaConf.select(self._config, key)
            if value is not None and not isinstance(value, DictConfig):
                return as_text(OmegaConf.to_object(value) if OmegaConf.is_list(value) else value)
        except OmegaConfBaseException:
            pass
        return self.typed.get(key)

    @cached_property
    def _config(self) -> DictConfig:
        return OmegaConf.create(self.tree)

    @cached_property
    def _read(self) -> set[tuple[str, ...]] | None:
        try:
            return read_keys(self._config) if self.tree else None
        except (OmegaConfBaseException, RecursionError):  # a job may have failed of just that
            return None


def _load(path: Path, expected: type) -> Any:
    if not path.is_file():
        return expected()
    try:
        content = yaml.load(path.read_text("utf-8", "replace"), LOADER)
    except yaml.YAMLError:
        content = None
    if not isinstance(content, expected):
        raise ValueError(f".hydra/{path.name} is damaged")
    return content


def _leaves(node: Any, key: str) -> Iterator[tuple[str, str]]:
    """A list of plain values is one leaf."""
    if isinstance(node, dict):
        children = list(node.items())
    elif isinstance(node, list) and any(isinstance(item, dict) for item in node):
        children = list(enumerate(node))
    else:
        yield key, as_text(int(node) if isinstance(node, float) and node.is_integer() and abs(node) < 1e15 else node)
        return
    for name, child in children:
        yield from _leaves(child, f"{key}.{name}" if key else str(name))
