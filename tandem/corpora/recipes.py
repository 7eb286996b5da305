"""Corpora that one of Lhotse's recipes prepares."""

import difflib
import importlib
import inspect
import logging
import pkgutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import lhotse.recipes
from lhotse import CutSet, RecordingSet, SupervisionSet

from tandem.corpora.corpus_files import set_named_in
from tandem.corpora.manifests import utterances_of
from tandem.corpora.splits import Sets
from tandem.errors import TandemError

log = logging.getLogger(__name__)


def prepare_recipe(
    name: str, root: Path, arguments: Mapping[str, Any], parts: Mapping[str, Sequence[str]], scratch: Path
) -> Sets:
    """Run Lhotse's ``prepare_{name}``, and return a cut for each supervision of each set.

    Args:
        name: The recipe's name in Lhotse, such as ``timit``.
        root: The corpus's folder, which is the recipe's first argument.
        arguments: The recipe's further keyword arguments.
        parts: For each set, the parts of the recipe that make it up. With none, it takes those named like it.
        scratch: The recipe's ``output_dir``.
    """
    function = _find(name)
    extra = {"output_dir": scratch} if "output_dir" in inspect.signature(function).parameters else {}
    scratch.mkdir(parents=True, exist_ok=True)  # some recipes write into it without making it
    try:
        made = _flatten(function(root, **{**extra, **arguments}), "")
    except Exception as error:  # recipes assert, and raise whatever their files make them raise
        raise TandemError(
            f"{root}: Lhotse's recipe {name} failed ({type(error).__name__}: {error}). Check data.root, and "
            f"data.arguments against {function.__name__}({', '.join(inspect.signature(function).parameters)})."
        ) from None
    sets = {}
    used: set[str] = set()
    for set_name, given in parts.items():
        if unknown := set(given) - set(made):
            raise TandemError(f"data.{set_name}: the recipe {name} made no {min(unknown)}. Choose from {list(made)}.")
        if chosen := given or [part for part in made if set_name == (set_named_in(part) if part else "train")]:
            used.update(chosen)
            sets[set_name] = [cut for part in chosen for cut in utterances_of(made[part], f"{root} ({part})")]
    if unused := [part for part in made if part and part not in used]:
        log.info(f"The parts {', '.join(unused)} of the recipe {name} are not used")
    if "train" not in sets:
        raise TandemError(f"{root}: the recipe {name} made the parts {list(made)}. Choose with data.train=[...].")
    return sets


def _find(name: str) -> Any:
    modules = [module.name for module in pkgutil.iter_modules(lhotse.recipes.__path__)]
    function = getattr(lhotse.recipes, f"prepare_{name}", None)
    if function is None and name in modules:
        module = importlib.import_module(f"lhotse.recipes.{name}")
        wanted = f"prepare{name.replace('_', '')}"
        function = next((value for key, value in vars(module).items() if key.replace("_", "") == wanted), None)
    if function is None:
        close = difflib.get_close_matches(name, modules, 3)
        raise TandemError(
            f"data.recipe: Lhotse has no recipe '{name}'. `lhotse prepare --help` lists them."
            + f" Did you mean {' or '.join(close)}?" * bool(close)
        )
    return function


def _flatten(result: Any, name: str) -> dict[str, list[Any]]:
    """The manifests of each part, however deeply the recipe nests them."""
    items: dict[Any, Any]
    if isinstance(result, Mapping):
        items = dict(result)
    else:
        items = dict(enumerate(result if isinstance(result, tuple) else [result]))
    found = [item for item in items.values() if isinstance(item, CutSet | RecordingSet | SupervisionSet)]
    if found:
        cut_sets = [item for item in found if isinstance(item, CutSet)]
        return {name: cut_sets or found}
    nested = (
        _flatten(item, f"{name}/{key}".lstrip("/")) for key, item in items.items() if isinstance(item, Mapping | tuple)
    )
    return {part: manifests for parts in nested for part, manifests in parts.items()}
