"""Where the frames of a feature stream, or of an alignment, lie in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from tandem.formats.archive import persistent


@persistent
@dataclass(frozen=True)
class Clock:
    """Frame ``k`` is centred on the time ``first + k step``, and stands for half a step on each side of that.

    With windows of 25 ms that lie 10 ms apart, the times in milliseconds are::

        centres        12.5    22.5    32.5
        edges       7.5    17.5    27.5    37.5

    Args:
        first: The centre of frame 0, in seconds.
        step: The frame shift, in seconds.
    """

    first: float
    step: float

    @classmethod
    def of_windows(cls, window: int, shift: int, sample_rate: int) -> "Clock":
        """The clock of a front end whose first window starts at sample 0. ``window`` and ``shift`` are in samples."""
        return cls(window / 2 / sample_rate, shift / sample_rate)

    @property
    def offset(self) -> float:
        """The time at which frame 0 starts."""
        return self.first - self.step / 2

    def times(self, count: int) -> np.ndarray:
        """The centres of the first ``count`` frames."""
        return self.first + self.step * np.arange(count)

    def edges(self, frames: np.ndarray) -> np.ndarray:
        """The times at which the frames with the numbers ``frames`` start."""
        return self.offset + self.step * frames

    def nearest_edges(self, times: np.ndarray) -> np.ndarray:
        """For each of ``times``, the number of the first frame whose centre is not before it."""
        return np.ceil(np.round((times - self.first) / self.step, 6)).astype(int)

    def positions(self, count: int, source: "Clock", source_count: int) -> np.ndarray:
        """Where this clock's first ``count`` frames lie among the ``source_count`` of ``source``: ``[count]``."""
        return source.positions_at(self.times(count), source_count)

    def positions_at(self, times: np.ndarray, count: int) -> np.ndarray:
        """Where ``times`` ``[T]`` lie among this clock's ``count`` frames: ``[T]``."""
        return ((times - self.first) / self.step).round(6).clip(0, max(count - 1, 0))


USUAL_CLOCK = Clock(first=0.0125, step=0.01)
"""Kaldi's framing, which the front ends have by default: windows of 25 ms that lie 10 ms apart."""


def framer_in(transform: torch.nn.Module) -> Any:
    """The first part of ``transform`` that has a ``sample_rate`` and a ``shift``, and so decides its frames' times."""
    framers = (part for part in transform.modules() if hasattr(part, "sample_rate") and hasattr(part, "shift"))
    return next(framers, None)


def clock_of(framer: Any) -> Clock:
    """The clock of a ``framer``. If it gives no ``length`` for its windows, they are taken to lie end to end."""
    return Clock.of_windows(getattr(framer, "length", framer.shift), framer.shift, framer.sample_rate)
