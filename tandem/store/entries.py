"""A folder that is known to be whole: its record lists each file's size, time and checksum."""

import json
from pathlib import Path
from typing import Any

from tandem.errors import TandemError
from tandem.formats.integrity import file_checksum

FORMAT = 1
RECORD = "entry.json"

Record = dict[str, Any]


def seal(folder: Path, record: Record) -> Record:
    """Mark ``folder`` as whole: add its files' sizes, times and checksums to ``record``, and write and return that."""
    paths = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
    files = {name: path.stat().st_size for name, path in paths.items()}
    checks = {name: [path.stat().st_mtime_ns, file_checksum(path)] for name, path in paths.items()}
    record = {"format": FORMAT, **record, "files": files, "checks": checks}
    (folder / RECORD).write_text(json.dumps(record), "utf-8")
    return record


def read_record(folder: Path, thorough: bool = False) -> Record | None:
    """Read an entry's record and check its files against it. Returns None if the entry is absent or damaged.

    Args:
        folder: The entry's folder in the store.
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
            if must_read and file_checksum(path) != checksum:
                return None
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record
