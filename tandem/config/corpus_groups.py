"""The groups ``other_data`` and ``corpus``, which have an option for each file of the group ``data``."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore

GROUPS = ("other_data", "corpus")
SIZE_REFERENCE = re.compile(r"\$\{sizes\.(\w+)\}")


@cache
def register_corpus_groups(config_folder: Path) -> None:
    """Give Hydra each corpus's ``data`` node as an option of its own.

    A file of ``data`` also sets the sizes of the system and the beams, which a second corpus must leave alone.
    """
    shared_keys = _load(config_folder / "config.yaml")["data"]
    for path in sorted((config_folder / "data").glob("*.yaml")):
        config = _load(path)
        own_keys = {key: _with_own_size(value, config) for key, value in config["data"].items()}
        for group in GROUPS:
            ConfigStore.instance().store(path.stem, shared_keys | own_keys, group=group, provider="tandem")


def _load(path: Path) -> dict[str, Any]:
    return yaml.load(path.read_text("utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _with_own_size(value: Any, config: dict[str, Any]) -> Any:
    """A reference to one of the ``sizes`` would find those of ``data``, so it takes the value in the same file."""
    reference = SIZE_REFERENCE.fullmatch(value) if isinstance(value, str) else None
    return config["sizes"][reference[1]] if reference else value
