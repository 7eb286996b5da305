"""The state of a running step's loop, kept in the store so that a killed job goes on from it."""

import logging
import shutil
from pathlib import Path
from typing import Any

from tandem.formats import archive
from tandem.store.entries import Record, read_record, seal
from tandem.training.progress import Progress, Report

log = logging.getLogger(__name__)


class Checkpoints(Progress):
    """Keeps a loop's checkpoints as numbered folders. The older goes only when the newer is whole.

    Args:
        folder: Holds the numbered folders.
        record: The running step's. Its ``curves`` are saved with each checkpoint, and reported again on restoring.
        report: Takes the points of the curves.
        writes: Whether this rank is the one that saves. All ranks restore.
    """

    def __init__(self, folder: Path, record: Record, report: Report, writes: bool) -> None:
        self.folder = folder
        self.record = record
        self._report = report
        self.writes = writes

    def report(self, iteration: int, values: dict[str, float]) -> None:
        self._report(iteration, values)

    def save(self, state: Any) -> None:
        if self.writes:
            older = self._saved()
            number = int(older[0].name) + 1 if older else 0
            new = self.folder / str(number)
            archive.save(state, new, exact=True)
            seal(new, {"curves": self.record["curves"]})
            for path in older:
                shutil.rmtree(path)

    def restore(self) -> Any:
        for path in self._saved():
            if saved := read_record(path, thorough=True):
                log.info(f"{self.record['name']}: continuing where an earlier job stopped")
                for iteration, values in saved["curves"]:
                    self.report(iteration, values)
                return archive.load(path)
        return None

    def _saved(self) -> list[Path]:
        """The checkpoints' folders, the newest first."""
        return sorted(self.folder.glob("[0-9]*"), key=lambda path: -int(path.name))
