"""A TextGrid with all that it holds, as it is written, for those who copy or measure it."""

from pathlib import Path
from typing import NamedTuple

from tandem.errors import TandemError
from tandem.formats.text import TRANSCRIPT, verbatim_lines
from tandem.transcripts.segments import Segment
from tandem.transcripts.textgrid import _Values


class GridTier(NamedTuple):
    """A tier from ``start`` to ``end`` seconds. Its ``intervals`` include the empty ones, or are points."""

    name: str
    has_intervals: bool
    start: float
    end: float
    intervals: list[Segment]


class Grid(NamedTuple):
    """A TextGrid from ``start`` to ``end`` seconds."""

    start: float
    end: float
    tiers: list[GridTier]


def read_grid(path: Path, encoding: str | None = None) -> Grid:
    """Read a file in Praat's long or short text form. ``encoding`` serves if it is not Unicode."""
    return parse_grid(path, "".join(verbatim_lines(path, encoding, TRANSCRIPT)))


def parse_grid(path: Path, text: str) -> Grid:
    """The TextGrid in ``text``. Messages call it by its ``path``."""
    values = _Values(path, text)
    if not values.string().startswith("ooTextFile") or values.string() != "TextGrid":
        raise TandemError(f"{path}: is not a TextGrid in Praat's text form. Save it from Praat as a text file.")
    grid = Grid(start=values.number(), end=values.number(), tiers=[])
    for _ in range(0 if "<absent>" in text[:1000] else values.count()):
        has_intervals = values.string() == "IntervalTier"
        tier = GridTier(values.string(), has_intervals, start=values.number(), end=values.number(), intervals=[])
        for _ in range(values.count()):
            start = values.number()
            end = values.number() if has_intervals else start
            tier.intervals.append(Segment(values.string(), values.line, start, end))
        grid.tiers.append(tier)
    values.expect_end()
    return grid
