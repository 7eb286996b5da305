"""Running steps through the store."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.pipeline.heartbeat import heartbeat
from tandem.runtime.allocator import release_freed_memory
from tandem.steps.base import KINDS, Result, Runner, Step
from tandem.steps.keys import current_key, describe, inputs_of
from tandem.steps.trained_network import TrainedNetwork
from tandem.steps.trainer_options import TrainerOptions, Training
from tandem.store.entries import Record
from tandem.store.store import PROGRESS, Store

if TYPE_CHECKING:
    import torch

    from tandem.config.job import Job
    from tandem.distributed.rendezvous import Broadcasts
    from tandem.search.engine import Engine
    from tandem.training.progress import Progress

log = logging.getLogger(__name__)

NOTABLE_SECONDS = 0.5  # of a step

Curve = Callable[[str, int, dict[str, float]], None]
"""Takes a step's name, an iteration, and the values at it."""


class WarningRecorder(logging.Handler):
    """Adds each new warning to the record of the innermost of the ``running`` steps."""

    def __init__(self, running: list[Record]) -> None:
        super().__init__(logging.WARNING)
        self.running = running

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "recalled"):
            self.running[-1]["warnings"].append(record.getMessage())


class StoreRunner(Runner):
    """Gives each step's result, computing it only if the store lacks it.

    A step's warnings and curves are stored with it and given again, so a run that finds its results in the store
    reports the same as the run that made them.

    Args:
        store: The store that holds the results.
        device: The device that steps compute on.
        engine: The engine that searches and aligns.
        precision: The precision of networks, by Lightning's name.
        curve: Is given each point of each step's curves.
        broadcasts: The channel to the other ranks of a distributed job.
        training: The job's Trainer arguments and callbacks. Without it, the defaults.
    """

    def __init__(
        self,
        store: Store,
        device: "torch.device",
        engine: "Engine",
        precision: str,
        curve: Curve | None = None,
        broadcasts: "Broadcasts | None" = None,
        training: Training | None = None,
    ) -> None:
        self.store = store
        self.device = device
        self.engine = engine
        self.precision = precision
        self.training = training or Training(TrainerOptions(), callbacks={})
        self.curve = curve
        self.broadcasts = broadcasts
        self.records: dict[str, Record] = {}
        """Of every step that this run rests on, by key."""
        self._running: list[Record] = []
        self._warning_recorder = WarningRecorder(self._running)
        self._names: dict[str, str] = {}
        self._observed: dict[str, list[str]] = {}
        self._first_keys = None
        if store.has_first_release_entries():
            from tandem.compat.store_keys import FirstReleaseKeys

            self._first_keys = FirstReleaseKeys(self)

    def key(self, step: Step) -> str:
        step = self.resolve(step)
        if step._key is None:
            step.check_inputs(self)
            key = current_key(self, step)
            if self._first_keys:
                self._first_keys.link(step, key)
            step._key = key
        if isinstance(step, TrainedNetwork):
            self._observed[step._key] = step.observers(self)
        if step._name:
            self._names.setdefault(step._key, step.name)
        return step._key

    def identity(self, step: Step) -> str:
        step = self.resolve(step)
        if step._identity is None:
            step._identity = step.identity(self)
        return step._identity

    def entry(self, step: Step) -> str:
        key = self.key(step)
        entry = self.store.locate(key)
        if key in self._names:
            self._names.setdefault(entry, self._names[key])
        if key in self._observed:
            self._observed[entry] = self._observed[key]
        return entry

    def get(self, step: Step[Result]) -> Result:
        step = self.resolve(step)
        return step.read(self, self.folder(step))

    def folder(self, step: Step) -> Path:
        step = self.resolve(step)
        entry = self.entry(step)
        started = time.perf_counter()
        self._recall(entry, self._ensure(step))
        if self._running:
            caller = self._running[-1]
            caller["seconds"] -= time.perf_counter() - started  # a step's time leaves out that of its inputs
            if entry not in caller["uses"]:
                caller["uses"].append(entry)
        return self.store.root / entry

    @property
    def progress(self) -> "Progress":
        from tandem.store.checkpoints import Checkpoints

        record = self._running[-1]
        leads = self.broadcasts is None or self.broadcasts.group.rank == 0
        return Checkpoints(self.store.root / (record["key"] + PROGRESS), record, self.report, leads)

    def report(self, iteration: int, values: dict[str, float]) -> None:
        record = self._running[-1]
        record["curves"].append([iteration, values])
        log.debug(f"{record['name']} {iteration}: " + ", ".join(f"{name} {x:.5g}" for name, x in values.items()))
        if self.curve:
            self.curve(record["name"], iteration, values)

    def resolve(self, step: Step) -> Any:
        if step._real is None:
            other = step.stands_for(self)
            step._real = step if other is step else self.resolve(other)
        return step._real

    def _ensure(self, step: Step) -> Record | None:
        entry = self.entry(step)
        if self.store.record(entry) is None:
            for source in inputs_of(step):  # first, so that the log tells of one step at a time
                self._ensure_input(self.resolve(source))
        return self.store.ensure(entry, lambda folder: self._run(step, folder))

    def _ensure_input(self, step: Step) -> None:
        self._recall(self.entry(step), self._ensure(step))

    @contextmanager
    def _stepping(self, step: Step) -> Iterator[Record]:
        settings = describe(step.read_directly(), self.key)
        record: Record = {"name": step.name, "key": self.entry(step), "settings": settings}
        record.update(seconds=-time.perf_counter(), uses=[], curves=[], warnings=[])
        self._claim(record["key"])
        self._running.append(record)
        logging.getLogger("tandem").addHandler(self._warning_recorder)
        try:
            yield record
        finally:
            self._running.pop()
            if not self._running:
                logging.getLogger("tandem").removeHandler(self._warning_recorder)

    def _claim(self, key: str) -> None:
        if self.store.claim:
            self.store.claim(key)

    def _run(self, step: Step, folder: Path) -> Record:
        from tandem.distributed.sharding import ProcessGroup, running_on

        broadcasts = self.broadcasts if step.shared else None
        log.log(_commentary_level(), f"{step.name}: started")
        with self._stepping(step) as record, running_on(broadcasts.group if broadcasts else ProcessGroup()):
            if broadcasts:
                broadcasts.send(step)
            with heartbeat(record, self._running, _commentary_level()):
                step.write(self, folder)
        record["seconds"] = round(record["seconds"] + time.perf_counter(), 2)
        level = logging.INFO if record["seconds"] >= NOTABLE_SECONDS else logging.DEBUG
        log.log(level, f"{step.name}: {record['seconds']:.1f} s")
        self.records[record["key"]] = record
        if record["seconds"] >= NOTABLE_SECONDS:
            release_freed_memory()
        return record

    def _recall(self, key: str, record: Record | None) -> None:
        """Take a stored step and those that it used into ``records``, and give their warnings and curves again."""
        if key in self.records or record is None:
            return
        for used in record["uses"]:
            if used not in self.records and not _only_content_was_read(used, key):
                self._recall(used, self.store.record(used))
        self._claim(key)
        record = {**record, "name": self._names.get(key, record["name"])}
        self.records[key] = record
        log.log(_commentary_level(), f"{record['name']}: found in the store")
        if observers := self._observed.get(key):
            log.warning(
                f"{record['name']}: is in the store and does not train, so nothing comes of {', '.join(observers)}. "
                f"To train it again, delete {self.store.root / key}.",
                extra={"recalled": True},
            )
        for warning in record["warnings"]:
            log.warning(warning, extra={"recalled": True})
        if self.curve:
            for iteration, values in record["curves"]:
                self.curve(record["name"], iteration, values)


def make_runner(
    job: "Job", curve: Curve | None = None, broadcasts: "Broadcasts | None" = None, folder: Path | None = None
) -> StoreRunner:
    """A runner on the store, device and search engine of ``job``.

    Args:
        job: The checked configuration.
        curve: Is given each point of each step's curves.
        broadcasts: The channel to the other ranks of a distributed job.
        folder: The run's folder, which gets the files that Lightning's callbacks and profilers write.
    """
    import torch

    from tandem.runtime.device_memory import DEVICE_MEMORY
    from tandem.search.engine_choice import choose_engine

    if job.trainer.threads:
        torch.set_num_threads(job.trainer.threads)
    device = job.trainer.device()
    if device.type == "cuda" and device.index is not None:
        torch.cuda.set_device(device)
    DEVICE_MEMORY.limit(job.trainer.device_memory)
    engine = choose_engine(job.search.engine, device, job.search.batch_size)
    precision = job.trainer.resolved_precision()
    training = Training(job.trainer, job.callbacks, folder and folder.resolve())
    runner = StoreRunner(Store(job.store), device, engine, precision, curve, broadcasts, training=training)
    if broadcasts:
        broadcasts.send((job.store, engine.name, engine.batch_size, precision, job.trainer.device_memory, training))
    return runner


def _only_content_was_read(used: str, reader: str) -> bool:
    """Whether this run may have the entry ``used`` from other files, of which that entry's warnings are not true."""
    used_kind, reader_kind = (KINDS.get(key.rpartition("-")[0]) for key in (used, reader))
    return getattr(used_kind, "quick", False) and not getattr(reader_kind, "holds_paths", False)


def _commentary_level() -> int:
    """A terminal has progress bars. Elsewhere the log has to say what is going on."""
    return logging.DEBUG if sys.stderr.isatty() else logging.INFO
