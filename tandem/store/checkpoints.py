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
    """Numbered folders under ``folder``. The older goes only when the newer is whole. One rank ``writes``."""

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
            new = self.folder / str(int(older[0].name) + 1 if older else 0)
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
        return sorted(self.folder.glob("[0-9]*"), key=lambda path: -int(path.name))
