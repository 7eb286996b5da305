"""A folder of results, each named by the hash of what made it."""

import hashlib
import json
import logging
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tandem.errors import TandemError
from tandem.formats.integrity import READ_BYTES
from tandem.store.entries import Record, read_record, seal

log = logging.getLogger(__name__)

UNFINISHED = ".partial"  # the suffix of an entry that is being written
PROGRESS = ".progress"  # the suffix of the folder of an entry's checkpoints
BOOKKEEPING = ("locks", "hashes", "runs", "links")  # the folders of a store that are not entries


def digest(value: Any) -> str:
    """The hash of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


class Store:
    """The results in the folder ``root``, which jobs may share. Each *entry* is a folder, named by its *key*.

    An entry appears by an atomic rename, under a lock that the system frees when its process dies.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.claim: Callable[[str], Any] | None = None
        """Is told of each entry that the run uses."""
        self._whole: dict[str, Record] = {}
        try:
            (root / "locks").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise TandemError(
                f"{root}: cannot be the store ({error.strerror}). Set store= to another folder."
            ) from None

    def record(self, key: str) -> Record | None:
        """What is known about an entry, or None if it is absent or damaged."""
        if key not in self._whole and (record := read_record(self.root / self.locate(key))):
            self._whole[key] = record
        return self._whole.get(key)

    def has_first_release_entries(self) -> bool:
        """Whether release 0.1.0 has used the store. Every run stores a lexicon, and only its keys named the corpus."""
        records = (read_record(folder) for folder in self.root.glob("lexicon-*"))
        return any("corpus" in record["settings"] for record in records if record)

    def link(self, key: str, older_key: str, is_valid: Callable[[], bool] = lambda: True) -> None:
        """Let ``key`` stand for an entry that was begun under another key, unless it has one of its own.

        Args:
            key: The result's present key.
            older_key: The one that it had in an earlier release. That entry stays as it is.
            is_valid: Tells whether the older entry still serves. It is asked only if there is one to link to.
        """
        link = self.root / "links" / key
        if key != older_key and self._begun(older_key) and not self._begun(self.locate(key)) and is_valid():
            _write_whole(link, older_key)

    def locate(self, key: str) -> str:
        """The name of ``key``'s entry: an older key that it is linked to, or else itself."""
        link = self.root / "links" / key
        if not self._begun(key) and link.is_file() and self._begun(older_key := link.read_text()):
            return older_key
        return key

    def _begun(self, key: str) -> bool:
        """Whether the entry or its checkpoints exist. Those go after the entry appears, so are looked for first."""
        return (self.root / (key + PROGRESS)).is_dir() or (self.root / key).is_dir()

    def ensure(self, key: str, write: Callable[[Path], Record]) -> Record:
        """Return an entry's record, making the entry if it is absent. If another process is making it, wait for that.

        Args:
            key: Names the entry.
            write: Fills the empty folder that it is given, and returns what is to be recorded about it.
        """
        if record := self.record(key):
            return record
        lock = FileLock(self.root / "locks" / key)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.info(f"Waiting for another job, which is making {key}")
            lock.acquire()
        try:
            return self.record(key) or self._make(key, write)
        finally:
            lock.release()

    def _make(self, key: str, write: Callable[[Path], Record]) -> Record:
        folder = self.root / key
        scratch = self.root / (key + UNFINISHED)
        if folder.exists():
            log.info(f"{folder} is damaged, and is made again")
            shutil.rmtree(folder)
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        try:
            record = seal(scratch, write(scratch))
            scratch.rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        shutil.rmtree(self.root / (key + PROGRESS), ignore_errors=True)
        return record

    def content(self, paths: Iterable[Path]) -> str:
        """A hash of the files' bytes, in order. They are read again only if a size, time or inode has changed."""
        paths = list(paths)
        try:
            stats = [(str(path), path.stat()) for path in paths]
            stamp = digest([(name, s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for name, s in stats])
            memo = self.root / "hashes" / stamp
            if memo.exists() and (known := memo.read_text()):
                return known
            hashes = {path: _hash_file(path) for path in dict.fromkeys(paths)}
            result = digest([hashes[path] for path in paths])
        except OSError as error:
            raise TandemError(f"{error.filename}: cannot be read ({error.strerror}). Check the path.") from None
        _write_whole(memo, result)
        return result


def _write_whole(path: Path, text: str) -> None:
    """Write by a rename, so that no reader sees a part of ``text``."""
    path.parent.mkdir(exist_ok=True)
    scratch = path.with_name(uuid.uuid4().hex)
    scratch.write_text(text)
    os.replace(scratch, path)


def _hash_file(path: Path) -> str:
    hashed = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(READ_BYTES):
            hashed.update(block)
    return hashed.hexdigest()
