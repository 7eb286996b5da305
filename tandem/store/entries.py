"""A folder that is known to be whole: its record lists each file's size, time and checksum."""

import json
import zlib
from pathlib import Path
from typing import Any

from tandem.errors import TandemError

FORMAT = 1
RECORD = "entry.json"

Record = dict[str, Any]


def seal(folder: Path, record: Record) -> Record:
    """Write ``record`` beside the files in ``folder``, and return it with theirs."""
    paths = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
    files = {name: path.stat().st_size for name, path in paths.items()}
    checks = {name: [path.stat().st_mtime_ns, _checksum(path)] for name, path in paths.items()}
    record = {"format": FORMAT, **record, "files": files, "checks": checks}
    (folder / RECORD).write_text(json.dumps(record), "utf-8")
    return record


def read_record(folder: Path, thorough: bool = False) -> Record | None:
    """None if the entry is absent or damaged. Unless ``thorough``, only files with a new time are read through."""
    try:
        record = json.loads((folder / RECORD).read_text("utf-8"))
        if record["format"] > FORMAT:
            raise TandemError(f"{folder}: was written by a later release. Upgrade Tandem or use another store.")
        if any((folder / name).stat().st_size != size for name, size in record["files"].items()):
            return None
        for name, (time, checksum) in record.get("checks", {}).items():
            if (thorough or (folder / name).stat().st_mtime_ns != time) and _checksum(folder / name) != checksum:
                return None
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum
