"""Which runs use which entries of a store, and removing the rest."""

import json
import re
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from tandem.errors import TandemError
from tandem.store.entries import RECORD, read_record
from tandem.store.store import BOOKKEEPING, PROGRESS, UNFINISHED, Store, digest


class Entry(NamedTuple):
    """One folder of a store."""

    folder: Path
    name: str
    """That of the step which made it, or else what kind of folder it is, in brackets."""
    size: int  # bytes
    runs: int
    """How many runs whose folders still exist have used it."""


@contextmanager
def running(store: Store, run: Path) -> Iterator[None]:
    """Note each entry that the run in the folder ``run`` asks for, and hold off pruning meanwhile."""
    (store.root / "runs").mkdir(exist_ok=True)
    claims = store.root / "runs" / digest(str(run.resolve()))
    alive = FileLock(store.root / "locks" / f"job-{uuid.uuid4().hex}")
    with FileLock(store.root / "locks" / "prune"):
        alive.acquire()
    try:
        with open(claims, "a", buffering=1) as file:
            file.write("\n" + json.dumps(str(run.resolve())) + "\n")
            store.claim = lambda key: file.write(key + "\n")
            yield
    finally:
        store.claim = None
        alive.release()
        Path(alive.lock_file).unlink(missing_ok=True)


def survey(root: Path) -> list[Entry]:
    """All entries, the largest first."""
    if not (root / "locks").is_dir():
        raise TandemError(f"{root}: is not a store. Give the folder that runs know as store=.")
    users: dict[str, int] = defaultdict(int)
    for claims in root.glob("runs/*"):
        lines = claims.read_text().splitlines()
        # A line is either the run's folder, as a JSON string, or the key of an entry.
        run_folders = (Path(json.loads(line)) for line in lines if line.startswith('"') and line.endswith('"'))
        if any(run_folder.is_dir() for run_folder in run_folders):
            for key in set(lines):
                users[key] += 1
    entries = []
    for folder in root.iterdir():
        if folder.is_dir() and folder.name not in BOOKKEEPING:
            size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
            num_runs = 0 if folder.name.endswith(UNFINISHED) else users[folder.name.removesuffix(PROGRESS)]
            entries.append(Entry(folder, _name(folder), size, num_runs))
    return sorted(entries, key=lambda entry: (-entry.size, entry.folder))


def prune(root: Path, dry_run: bool = False) -> list[Entry]:
    """Remove and return the entries that no run uses. Downloads and folders that are not Tandem's stay."""
    with _alone(root):
        unused = [entry for entry in survey(root) if not entry.runs and entry.name not in (DOWNLOAD, FOREIGN)]
        if not dry_run:
            for entry in unused:
                shutil.rmtree(entry.folder)
    return unused


def verify(root: Path) -> list[Entry]:
    """Read every entry through. Remove and return the damaged ones."""
    with _alone(root):
        finished = [entry for entry in survey(root) if entry.name not in (DOWNLOAD, FOREIGN, INTERRUPTED)]
        damaged = [entry for entry in finished if read_record(entry.folder, thorough=True) is None]
        for entry in damaged:
            shutil.rmtree(entry.folder)
    return damaged


DOWNLOAD = "(download)"
FOREIGN = "(not an entry)"
INTERRUPTED = "(unfinished)"
DAMAGED = "(damaged)"


def _name(folder: Path) -> str:
    if folder.name.startswith("download-"):
        return DOWNLOAD
    if not re.fullmatch(rf"\w+-[0-9a-f]{{24}}({PROGRESS}|{UNFINISHED})?", folder.name):
        return FOREIGN
    if folder.suffix:
        return INTERRUPTED
    try:
        return json.loads((folder / RECORD).read_text("utf-8"))["name"]
    except (OSError, ValueError, KeyError, TypeError):
        return DAMAGED


@contextmanager
def _alone(root: Path) -> Iterator[None]:
    """Keep new jobs out of the store meanwhile, or raise an error if one is using it."""
    survey(root)  # raises an error if it is no store
    with FileLock(root / "locks" / "prune"):
        for path in root.glob("locks/job-*"):
            try:
                with FileLock(path, timeout=0):
                    path.unlink(missing_ok=True)
            except Timeout:
                raise TandemError(f"{root}: a job is using this store. Try again when all have ended.") from None
        yield
