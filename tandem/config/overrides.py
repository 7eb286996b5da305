"""Which keys of a configuration a run reads, so that an override of any other is not accepted in silence."""

import re
from collections.abc import Iterable
from typing import Any

from omegaconf import DictConfig, OmegaConf

OPTIONAL_ROOTS = ("steps", "sizes", "features", "net", "model", "encoder", "other_data", "rounds")
"""These reach a run only through the references of its ``system``. All other top-level keys are always read, and
so is ``rounds`` where there is untranscribed speech."""
INNERMOST_REFERENCE = re.compile(r"\$\{([^${}:]+)\}")

Key = tuple[str, ...]


def override_key(override: str) -> str:
    """``+net.optimizer=muon`` sets ``net.optimizer``, and ``model@steps.tri.model=plda`` sets ``steps.tri.model``."""
    return re.sub(r"\[(\d+)\]", r".\1", override.partition("=")[0].lstrip("+~").rpartition("@")[2])


def task_overrides(hydra: Any) -> list[str]:
    """The overrides in Hydra's settings ``hydra``, as typed. Going through them would resolve their interpolations."""
    overrides: Any = OmegaConf.to_container(hydra.overrides.task)
    return overrides


def forgiving_plus(override: str) -> str:
    """``override``, changed so that ``+`` also sets a key that is there, where users cannot tell which keys are."""
    return f"+{override}" if override.startswith(("+other_data.", "+trainer.")) else override


def unread_overrides(config: DictConfig, overrides: Iterable[str]) -> list[str]:
    """Those of the ``overrides`` that set a key which no step of the chosen system reads."""
    read = read_keys(config)
    unread = []
    for override in overrides:
        key = tuple(override_key(override).split("."))
        if key[0] in OPTIONAL_ROOTS and not any(key[: len(other)] == other[: len(key)] for other in read):
            unread.append(override)
    return unread


def read_keys(config: DictConfig) -> set[Key]:
    """The keys that are read whole: the roots, and all that their references lead to."""
    plain: Any = OmegaConf.to_container(config)
    read: set[Key] = set()

    def visit(key: Key) -> None:
        """A key may lead through a reference, as ``steps.sat.model.iterations`` does through ``${model}``."""
        node = plain
        for depth, part in enumerate(key):
            if isinstance(node, str) and (target := follow(node, key[:depth])):
                read.add(key[:depth])
                return visit((*target, *key[depth:]))
            node = _child(node, part)
        if key not in read:
            read.add(key)
            scan(node, key)

    def scan(node: Any, key: Key) -> None:
        if isinstance(node, dict | list):
            for name, child in node.items() if isinstance(node, dict) else enumerate(node):
                scan(child, (*key, str(name)))
        elif isinstance(node, str) and (target := follow(node, key)):
            visit(target)

    def follow(text: str, key: Key) -> Key | None:
        """The key that ``text`` as a whole refers to, if any. References inside it are visited."""
        while reference := INNERMOST_REFERENCE.search(text):
            path = reference[1].strip()
            dots = len(path) - len(path.lstrip("."))
            target = (*(key[:-dots] if dots else ()), *override_key(path[dots:]).split("."))
            if reference[0] == text:
                return target
            visit(target)
            text = text.replace(reference[0], str(OmegaConf.select(config, ".".join(target))))
        return None

    for root in plain:
        if root not in (*OPTIONAL_ROOTS, "hydra"):
            visit((root,))
    if _child(plain.get("data"), "untranscribed"):
        visit(("rounds",))
    return read


def _child(node: Any, name: str) -> Any:
    if isinstance(node, list):
        return node[int(name)] if name.isdigit() and int(name) < len(node) else None
    return node.get(name) if isinstance(node, dict) else None
