"""The file ``.tandem.json``, which lists what commands have written into its folder."""

import json
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from tandem.errors import TandemError
from tandem.formats.integrity import file_checksum

FORMAT = 1
RECORD = ".tandem.json"


class Written(NamedTuple):
    """A file as Tandem left it, with the ``kind`` and the ``source`` of the ``OutputFolder`` that wrote it."""

    size: int
    checksum: int
    kind: str
    source: str | None


def read_record(folder: Path) -> dict[str, Written]:
    """A record that is absent or unreadable vouches for no file, and none for a file outside the folder."""
    try:
        content = json.loads((folder / RECORD).read_bytes())
        if content["format"] > FORMAT:
            raise TandemError(f"{folder}: was written by a later release. Upgrade Tandem, or write elsewhere.")
        files = {name: Written(**fields) for name, fields in content["files"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}
    return {name: file for name, file in files.items() if not Path(name).anchor and ".." not in Path(name).parts}


def is_tandems(path: Path) -> bool:
    """Whether a command wrote the file ``path`` into any folder above it, and nobody has changed it since."""
    path = path.absolute()
    for folder in (parent for parent in path.parents if (parent / RECORD).is_file()):
        status = (folder / RECORD).stat()
        written = _record_of(folder, (status.st_ino, status.st_mtime_ns)).get(path.relative_to(folder).as_posix())
        if written and written[:2] == (path.stat().st_size, file_checksum(path)):
            return True
    return False


@lru_cache(4)
def _record_of(folder: Path, version: tuple[int, int]) -> dict[str, Written]:
    """Read once for all the files below ``folder``. ``version`` only keeps the cache true."""
    return read_record(folder)
