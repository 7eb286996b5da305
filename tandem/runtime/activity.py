"""How far the running loops have come, for whoever reports on them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_running: list["Activity"] = []


@dataclass(eq=False)
class Activity:
    """A loop that has ``done`` of its ``total`` rounds. ``values`` are its latest objectives."""

    label: str
    total: int
    done: int = 0
    values: dict[str, float] = field(default_factory=dict)
    _started: float = field(default_factory=time.monotonic)
    _done_before: int = 0
    _advanced: float = 0.0

    def advance(self, done: int) -> None:
        """Note that ``done`` rounds in all have now ended."""
        self.done = done
        self._advanced = time.monotonic()

    def resume(self, done: int) -> None:
        """Count ``done`` rounds as an earlier job's, which say nothing of this one's speed."""
        self.done = self._done_before = done
        self._started = time.monotonic()

    def seconds_left(self) -> float | None:
        """Estimate the time to the end at the speed so far; None before the first round ends."""
        if self.done <= self._done_before:
            return None
        per_round = (self._advanced - self._started) / (self.done - self._done_before)
        spent_on_this_round = time.monotonic() - self._advanced
        return max(per_round * (self.total - self.done) - spent_on_this_round, 0)


@contextmanager
def tracking(label: str, total: int) -> Iterator[Activity]:
    """List a loop of ``total`` rounds in ``running_loops`` while it runs."""
    activity = Activity(label, total)
    _running.append(activity)
    try:
        yield activity
    finally:
        _running.remove(activity)


def running_loops() -> list[Activity]:
    """The loops that are being tracked, the outermost first."""
    return list(_running)


def iterations(first: int, last: int) -> Iterator[int]:
    """The numbers from ``first`` to ``last``, tracked as iterations. An earlier job did any before."""
    with tracking("iteration", last) as activity:
        activity.resume(max(first - 1, 0))
        for iteration in range(first, last + 1):
            yield iteration
            activity.advance(iteration)
