"""A folder that is known to be whole: its record lists each file's size, time and checksum."""

import json
import zlib
from pathlib import Path
from typing import Any

from tandem.errors import TandemError

FORMAT = 1
RECORD = "entry.json"
READ_BYTES = 1 << 20  # of a file at a time, for its checksum or hash

Record = dict[str, Any]


def seal(folder: Path, record: Record) -> Record:
    """Mark ``folder`` as whole: add its files' sizes, times and checksums to ``record``, and write and return that."""
    paths = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
    files = {name: path.stat().st_size for name, path in paths.items()}
    checks = {name: [path.stat().st_mtime_ns, _checksum(path)] for name, path in paths.items()}
    record = {"format": FORMAT, **record, "files": files, "checks": checks}
    (folder / RECORD).write_text(json.dumps(record), "utf-8")
    return record


def read_record(folder: Path, thorough: bool = False) -> Record | None:
    """Read an entry's record and check its files against it. Returns None if the entry is absent or damaged.

    Args:
        folder: The entry.
        thorough: Whether to check every file's checksum, or only those of files whose time has changed.
    """
    try:
        record = json.loads((folder / RECORD).read_text("utf-8"))
        if record["format"] > FORMAT:
            raise TandemError(f"{folder}: was written by a later release. Upgrade Tandem or use another store.")
        if any((folder / name).stat().st_size != size for name, size in record["files"].items()):
            return None
        for name, (modified_ns, checksum) in record.get("checks", {}).items():
            path = folder / name
            must_read = thorough or path.stat().st_mtime_ns != modified_ns
            if must_read and _checksum(path) != checksum:
                return None
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(READ_BYTES):
            checksum = zlib.crc32(block, checksum)
    return checksum
