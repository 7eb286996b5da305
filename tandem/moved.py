"""The module names of release 0.1.0, which still import the modules that have moved."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "tandem.allocator": "tandem.runtime.allocator",
    "tandem.archive": "tandem.formats.archive",
    "tandem.parallel": "tandem.runtime.threads",
    "tandem.pipeline.checkpoints": "tandem.store.checkpoints",
    "tandem.pipeline.dataset": "tandem.steps.dataset",
    "tandem.pipeline.entries": "tandem.store.entries",
    "tandem.pipeline.recognizer": "tandem.recognizer.recognizer",
    "tandem.pipeline.settings": "tandem.steps.base",
    "tandem.pipeline.steps": "tandem.steps",
    "tandem.pipeline.store": "tandem.store.store",
    "tandem.pipeline.stream": "tandem.transforms.stream",
    "tandem.pipeline.upkeep": "tandem.store.upkeep",
    "tandem.ranks": "tandem.distributed.sharding",
    "tandem.statistics": "tandem.distributed.statistics",
    "tandem.text": "tandem.formats.text",
}


def present_name(name: str) -> str | None:
    """Today's name of a module that has moved, or whose package has."""
    if name in MOVED:
        return MOVED[name]
    package, _, module = name.rpartition(".")
    return f"{MOVED[package]}.{module}" if package in MOVED else None


class MovedModules(MetaPathFinder, Loader):
    """Gives the very same module under its old name, so that no class exists twice."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if present_name(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(present_name(module.__name__)))
