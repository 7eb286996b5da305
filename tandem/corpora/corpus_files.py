"""The files below a corpus's root, and the sets that their folders name."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tandem.corpora.listing import AUDIO_SUFFIXES
from tandem.errors import TandemError

SETS = {"train": "train", "training": "train", "test": "test", "testing": "test", "eval": "test"}
SETS |= dict.fromkeys(["dev", "development", "val", "valid", "validation"], "dev")
# A folder that Tandem wrote is known by a file of this name that has these keys.
STORED = {"entry.json": {"format", "key"}, "model.json": {"format", "objects"}}
RESULTS = {"results.json": {"format", "system", "sets"}}


def visible_files(root: Path) -> list[Path]:
    """All below ``root``, through links too, but for hidden ones, macOS's additions to archives and Tandem's output.

    A folder that has a run's results and audio too is the user's, and is listed.
    """
    if not root.is_dir():
        raise TandemError(f"{root}: there is no such folder. Check data.root.")
    return _files_below(root, seen=set())


def set_named_in(name: str) -> str | None:
    """The set that a name such as ``train_manifest`` or ``dev-clean`` speaks of."""
    return next((SETS[word] for word in re.findall("[a-z]+", name.lower()) if word in SETS), None)


def set_folders(files: Iterable[Path]) -> dict[Path, Path]:
    """For each of the ``files`` that lies below a folder named after a set, the highest such folder.

    Only folders below the one that holds all the files count, and they must name at least two sets.
    """
    files = list(files)
    parents = {file.parent for file in files}
    if len(parents) < 2 or len({parent.anchor for parent in parents}) > 1:
        return {}
    common = Path(os.path.commonpath(list(parents)))
    named = {}
    for parent in parents:
        below = parent.relative_to(common).parts
        if depth := next((depth for depth, name in enumerate(below, 1) if set_named_in(name)), None):
            named[parent] = common.joinpath(*below[:depth])
    if len({set_named_in(folder.name) for folder in named.values()}) < 2:
        return {}
    return {file: named[file.parent] for file in files if file.parent in named}


def _files_below(folder: Path, seen: set[str]) -> list[Path]:
    """``seen`` holds the real paths of the folders so far, since links may form a loop."""
    real = os.path.realpath(folder)
    _, subfolders, names = next(os.walk(folder), ("", [], []))
    if real in seen or _has_record(folder, names, STORED):
        return []
    seen.add(real)
    files = [folder / name for name in sorted(names) if not name.startswith(".")]
    for name in sorted(subfolders):
        if not name.startswith((".", "__MACOSX")):
            files += _files_below(folder / name, seen)
    if _has_record(folder, names, RESULTS) and not any(file.suffix.lower() in AUDIO_SUFFIXES for file in files):
        return []
    return files


def _has_record(folder: Path, names: list[str], records: dict[str, set[str]]) -> bool:
    """Whether one of the ``names`` in ``folder`` is one of the ``records``, and has all its keys."""
    return any(name in names and keys <= _json_object(folder / name).keys() for name, keys in records.items())


def _json_object(path: Path) -> dict[str, Any]:
    """The object in a JSON file, or an empty one if it holds anything else."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
