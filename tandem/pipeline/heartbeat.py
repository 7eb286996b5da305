"""A line in the log, twice a minute, that says how far the running step has come."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tandem.runtime.activity import Activity, running_loops
from tandem.store.entries import Record

log = logging.getLogger(__name__)

INTERVAL_SECONDS = 30.0


def status(record: Record, loops: list[Activity], seconds: float) -> str:
    """Of the step with ``record``, which has run for ``seconds`` and is now inside ``loops``."""
    values = dict(record["curves"][-1][1]) if record["curves"] else {}
    parts = []
    for loop in loops:
        label = "" if loop.label == record["name"] else f"{loop.label} "
        parts.append(f"{label}{min(loop.done + 1, loop.total)} of {loop.total}")
        values.update(loop.values)
    parts += [f"{name} {value:.5g}" for name, value in values.items()]
    parts.append(f"{duration(seconds)} so far")
    if loops and (left := loops[0].seconds_left()) is not None:
        parts.append(f"about {duration(left)} left")
    return f"{record['name']}: {', '.join(parts)}"


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


@contextmanager
def heartbeat(record: Record, running: list[Record], level: int) -> Iterator[None]:
    """Report on ``record``'s step whenever it is the innermost of those ``running``."""
    outer_loops = running_loops()
    started = time.monotonic()
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(INTERVAL_SECONDS):
            if running[-1:] == [record]:
                loops = [loop for loop in running_loops() if loop not in outer_loops]
                log.log(level, status(record, loops, time.monotonic() - started))

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
