"""Running steps through the store."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.pipeline.entries import Record
from tandem.pipeline.settings import Settings, Step
from tandem.pipeline.store import PROGRESS, Store, digest

if TYPE_CHECKING:
    import torch

    from tandem.pipeline.crew import Crew
    from tandem.search.engine import Engine
    from tandem.training.progress import Progress

log = logging.getLogger(__name__)

Curve = Callable[[str, int, dict[str, float]], None]
"""Takes a step's name, an iteration, and the values at it."""


class Runner(logging.Handler):
    """Gives each step's result, computing it only if the store lacks it.

    A step's warnings and curves are stored with it and given again, so a run that finds its results in the store
    reports the same as the run that made them.
    """

    def __init__(
        self,
        store: Store,
        device: "torch.device",
        engine: "Engine",
        precision: str,
        curve: Curve | None = None,
        crew: "Crew | None" = None,
    ) -> None:
        super().__init__(logging.WARNING)
        self.store, self.device, self.engine, self.precision, self.curve = store, device, engine, precision, curve
        self.crew = crew
        self.records: dict[str, Record] = {}
        """Of every step that this run rests on, by key."""
        self._running: list[Record] = []
        self._names: dict[str, str] = {}

    def key(self, step: Step) -> str:
        step = self.resolve(step)
        if step._key is None:
            step._key = f"{step.kind}-{digest([step.version, self._describe(step), step.fingerprint(self)])}"
        if step._name:
            self._names.setdefault(step._key, step.name)
        return step._key

    def get(self, step: Step) -> Any:
        step = self.resolve(step)
        key, started = self.key(step), time.perf_counter()
        self._recall(key, self._ensure(step))
        if self._running:
            self._running[-1]["seconds"] -= time.perf_counter() - started
            if key not in self._running[-1]["uses"]:
                self._running[-1]["uses"].append(key)
        return step.read(self, self.store.root / key)

    @property
    def progress(self) -> "Progress":
        """For the running step's loop."""
        from tandem.pipeline.checkpoints import Checkpoints

        record, leads = self._running[-1], self.crew is None or self.crew.team.rank == 0
        return Checkpoints(self.store.root / (record["key"] + PROGRESS), record, self.report, leads)

    def report(self, iteration: int, values: dict[str, float]) -> None:
        """Add a point to the running step's curves."""
        record = self._running[-1]
        record["curves"].append([iteration, values])
        log.debug(f"{record['name']} {iteration}: " + ", ".join(f"{name} {x:.5g}" for name, x in values.items()))
        if self.curve:
            self.curve(record["name"], iteration, values)

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "recalled"):
            self._running[-1]["warnings"].append(record.getMessage())

    def resolve(self, step: Step) -> Any:
        """The step that ``step`` stands for, which is mostly itself."""
        if step._real is None:
            other = step.stands_for(self)
            step._real = step if other is step else self.resolve(other)
        return step._real

    def _ensure(self, step: Step) -> Record | None:
        return self.store.ensure(self.key(step), lambda folder: self._run(step, folder))

    @contextmanager
    def _stepping(self, step: Step) -> Iterator[Record]:
        record: Record = {"name": step.name, "key": self.key(step), "settings": self._describe(step)}
        record.update(seconds=-time.perf_counter(), uses=[], curves=[], warnings=[])
        self._claim(record["key"])
        self._running.append(record)
        logging.getLogger("tandem").addHandler(self)
        try:
            yield record
        finally:
            self._running.pop()
            if not self._running:
                logging.getLogger("tandem").removeHandler(self)

    def _claim(self, key: str) -> None:
        if self.store.claim:
            self.store.claim(key)

    def _run(self, step: Step, folder: Path) -> Record:
        from tandem.ranks import Team, working_as

        crew = self.crew if step.shared else None
        with self._stepping(step) as record, working_as(crew.team if crew else Team()):
            if crew:
                crew.call(step)
            step.write(self, folder)
        record["seconds"] = round(record["seconds"] + time.perf_counter(), 2)
        log.log(logging.INFO if record["seconds"] >= 0.5 else logging.DEBUG, f"{step.name}: {record['seconds']:.1f} s")
        self.records[self.key(step)] = record
        return record

    def _recall(self, key: str, record: Record | None) -> None:
        if key in self.records or record is None:
            return
        for used in record["uses"]:
            if used not in self.records:
                self._recall(used, self.store.record(used))
        self._claim(key)
        self.records[key] = record = {**record, "name": self._names.get(key, record["name"])}
        for warning in record["warnings"]:
            log.warning(warning, extra={"recalled": True})
        for iteration, values in record["curves"] if self.curve else ():
            self.curve(record["name"], iteration, values)  # type: ignore[misc]

    def _describe(self, settings: Settings) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, Step):
                return self.key(value)
            if isinstance(value, Settings):
                return {"class": type(value).__name__, **self._describe(value)}
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            return str(value) if isinstance(value, Path) else value

        return {name: plain(value) for name, value in settings.keyed().items()}
