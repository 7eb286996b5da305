"""The one rule by which commands write: Tandem replaces only what it wrote itself, and nobody has changed since.

A command writes into a hidden folder inside its output folder, and its files move up when all are whole. The file
``.tandem.json`` lists what moved up, with each file's size and checksum.
"""

import json
import logging
import os
import shutil
import tempfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from tandem.errors import TandemError, some
from tandem.formats.hub import CARD
from tandem.formats.integrity import file_checksum
from tandem.formats.output_record import FORMAT, RECORD, Written, read_record

log = logging.getLogger(__name__)

UNFINISHED = ".tandem-unfinished-"  # the start of the hidden folder's name
IN_USE = ".lock"  # in the hidden folder
SHARED = "shared"  # the kind of a file that holds the user's own work beside Tandem's
LOCKS = 16  # all output folders share so many lock files, which are never removed
MARKERS = ("model.json", "results.json")  # say that the files beside them are whole, so they go first and come last


@dataclass(frozen=True)
class OutputFolder:
    """A folder that a command writes into.

    Args:
        path: The folder, which may hold anything of the user's.
        kind: What is written, such as ``results`` or ``alignments``. Files of other kinds are left alone.
        source: What the files are made with, such as a model's checksum. Earlier files of this kind that are not
            written again stay if they have this source, so that a loop can fill a folder. Without one, they go.
        overwrite: Whether files of the user's are replaced too.
        flag: How the user asks for that, for messages.
    """

    path: Path
    kind: str
    source: str | None = None
    overwrite: bool = False
    flag: str = "--overwrite"

    def check(self, patterns: Iterable[str], shared: Collection[str] = ()) -> None:
        """Refuse now, before any work, if a file that matches one of the glob ``patterns`` may not be replaced.

        ``shared`` is as for ``writing``.
        """
        if shared and not self.overwrite:
            raise TandemError(
                f"{self.path}: {some(sorted(shared))} are your own files. Write somewhere else, or add {self.flag} "
                "to rewrite them with all their tiers and the new ones."
            )
        names = {found.relative_to(self.path).as_posix() for pattern in patterns for found in self.path.glob(pattern)}
        self._check_replaceable(sorted(names), read_record(self.path), scratch=None)

    @contextmanager
    def writing(self, shared: Collection[str] = ()) -> Iterator[Path]:
        """Give an empty folder, whose files move into ``path`` if the block ends well. If not, nothing changes.

        The files named in ``shared`` take over work of the user's from those that they replace. So they stay the
        user's: no later command removes them, or replaces them unasked.
        """
        if self.path.exists() and not self.path.is_dir():
            raise TandemError(f"{self.path}: is a file. Give a folder for the output.")
        is_new = not self.path.exists()
        with self._alone():
            self.path.mkdir(parents=True, exist_ok=True)
            self._remove_abandoned()
            scratch = Path(tempfile.mkdtemp(prefix=UNFINISHED, dir=self.path.absolute()))
            in_use = FileLock(scratch / IN_USE, thread_local=False)
            in_use.acquire()
        try:
            yield scratch
            with self._alone():
                self._publish(scratch, shared)
        finally:
            in_use.release()
            shutil.rmtree(scratch, ignore_errors=True)
            if is_new:
                with self._alone(), suppress(OSError):
                    self.path.rmdir()  # only if it is empty

    def _publish(self, scratch: Path, shared: Collection[str]) -> None:
        files = (path for path in scratch.rglob("*") if path.is_file() and path != scratch / IN_USE)
        names = sorted((path.relative_to(scratch).as_posix() for path in files), key=_markers_last)
        record = read_record(self.path)
        outdated = sorted(set(self._earlier_files(record)) - set(names))
        names = [name for name in names if not self._keeps_card(name, record, scratch)]
        self._check_replaceable(names, record, scratch)
        self._remove(outdated, record)
        for name in names:
            if Path(name).name in MARKERS:
                (self.path / name).unlink(missing_ok=True)
        for name in names:
            new = scratch / name
            record[name] = Written(new.stat().st_size, file_checksum(new), self.kind, self.source)
            if name in shared:
                record[name] = Written(size=-1, checksum=0, kind=SHARED, source=None)  # which no file matches
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(new, self.path / name)
        files_by_name = {name: written._asdict() for name, written in record.items() if (self.path / name).is_file()}
        (scratch / RECORD).write_text(json.dumps({"format": FORMAT, "files": files_by_name}))
        os.replace(scratch / RECORD, self.path / RECORD)

    def _keeps_card(self, name: str, record: dict[str, Written], scratch: Path) -> bool:
        """Whether ``name`` is a model's card that the user has written in. That is expected, so it stops nothing."""
        is_card = Path(name).name == CARD and (scratch / name).with_name("model.json").exists()
        if self.overwrite or not is_card or not (self.path / name).exists() or self._is_ours(name, record, scratch):
            return False
        log.warning(
            f"{self.path / name}: is yours and stays, so it may describe another model. {self.flag} replaces it."
        )
        return True

    def _check_replaceable(self, names: Iterable[str], record: dict[str, Written], scratch: Path | None) -> None:
        present = [name for name in names if os.path.lexists(self.path / name)]
        if folders := [name for name in present if (self.path / name).is_dir()]:
            raise TandemError(f"{self.path / folders[0]}: is a folder, where a file is to go. Move it away.")
        theirs = [] if self.overwrite else [name for name in present if not self._is_ours(name, record, scratch)]
        if theirs:
            cause = "was changed after Tandem wrote it" if theirs[0] in record else "is not known as Tandem's output"
            if theirs[0] in record and record[theirs[0]].kind == SHARED:
                cause = "holds work of your own"
            others = f" The same holds for {some(theirs[1:])}." if theirs[1:] else ""
            raise TandemError(
                f"{self.path / theirs[0]}: {cause}, and would be lost.{others} "
                f"Write somewhere else, or add {self.flag} to replace what is there."
            )

    def _is_ours(self, name: str, record: dict[str, Written], scratch: Path | None = None) -> bool:
        """Whether nothing is lost with the file ``name``. ``scratch`` holds its successor, once that is written."""
        path = self.path / name
        if not path.is_file():
            return False
        states = [record[name][:2]] if name in record else []
        if scratch:
            states.append(((scratch / name).stat().st_size, file_checksum(scratch / name)))
        if states and (path.stat().st_size, file_checksum(path)) in states:
            return True
        if name in record:
            return False
        from tandem.compat.outputs import has_released_form

        return has_released_form(self.path, name, successor=scratch and scratch / name)

    def _earlier_files(self, record: dict[str, Written]) -> list[str]:
        """Those that would mix another run's files with this one's."""
        of_this_kind = {name: written for name, written in record.items() if written.kind == self.kind}
        names = [name for name, written in of_this_kind.items() if not self.source or written.source != self.source]
        if self.kind == "results" and not of_this_kind and (self.path / "results.json").is_file():
            from tandem.compat.outputs import files_of_results

            names += files_of_results(self.path)
        return [name for name in names if (self.path / name).is_file()]

    def _remove(self, outdated: list[str], record: dict[str, Written]) -> None:
        removed = [name for name in outdated if self.overwrite or self._is_ours(name, record)]
        if kept := sorted(set(outdated) - set(removed)):
            log.warning(f"{self.path}: {some(kept)} are an earlier run's, and stay because they were changed.")
        if removed:
            log.info(f"{self.path}: removed an earlier run's {some(removed)}")
        for name in removed:
            (self.path / name).unlink()
            with suppress(OSError):
                for folder in Path(name).parents[:-1]:
                    (self.path / folder).rmdir()  # only if it is empty

    def _remove_abandoned(self) -> None:
        """A command that was killed leaves its hidden folder."""
        for scratch in self.path.glob(f"{UNFINISHED}*"):
            with suppress(Timeout, OSError):
                with FileLock(scratch / IN_USE, timeout=0):
                    pass
                shutil.rmtree(scratch)

    def _alone(self) -> FileLock:
        """Keeps apart one user's commands that write into the folder at the same time."""
        user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows each has a temporary folder of their own
        number = zlib.crc32(os.fsencode(self.path.resolve())) % LOCKS
        return FileLock(Path(tempfile.gettempdir(), f"tandem-output-{user}-{number}.lock"))


def published(path: Path) -> Path:
    """Where a ``path`` that is being written will lie in the end, for the files that list it."""
    return Path(*(part for part in path.parts if not part.startswith(UNFINISHED)))


def model_checksum(model: Path) -> str:
    """The ``source`` of what is made with the exported ``model``."""
    return "-".join(f"{file_checksum(model / name):08x}" for name in ("model.json", "tensors.safetensors"))


def _markers_last(name: str) -> tuple[int, str]:
    file = Path(name).name
    return 1 + MARKERS.index(file) if file in MARKERS else 0, name
