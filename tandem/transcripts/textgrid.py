"""Reading Praat's TextGrids, in the long and the short text form."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tandem.errors import TandemError
from tandem.formats.text import TRANSCRIPT, verbatim_lines
from tandem.transcripts.segments import Segment
from tandem.transcripts.tiers import SILENCES as SILENCES
from tandem.transcripts.tiers import Tier, transcribed_segments

# Praat reads strings, numbers and flags that stand free, and takes all else for comment. Both forms read alike.
TOKEN = re.compile(r'"(?P<string>[^"]*(?:""[^"]*)*)"|![^\n]*|\[[^\]\n]*\]|(?P<other>[^\s"=\[]+)')
NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")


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


def read_textgrid(path: Path, text: str, tiers: Sequence[str] = ()) -> list[Segment]:
    """The utterances of the ``tiers`` with these names, or else of those that transcribe speech."""
    return transcribed_segments(path, list(read_tiers(path, text)), tiers)


def read_tiers(path: Path, text: str) -> Iterator[Tier]:
    """Every tier of the TextGrid ``text``, with its labelled intervals."""
    for tier in parse_grid(path, text).tiers:
        tidied = (interval._replace(text=" ".join(interval.text.split())) for interval in tier.intervals)
        yield Tier(tier.name.strip(), [interval for interval in tidied if interval.text], is_text=tier.has_intervals)


def read_grid(path: Path, encoding: str | None = None) -> Grid:
    """All that a file holds, as it is written. ``encoding`` serves if it is not Unicode."""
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


class _Values:
    """The strings and numbers of a file, in order."""

    def __init__(self, path: Path, text: str) -> None:
        self.line = 1
        self._path = path
        self._values = self._scan(text)

    def string(self) -> str:
        if not isinstance(value := next(self._values, None), str):
            raise self._error("text in quotes", value)
        return value

    def number(self) -> float:
        if not isinstance(value := next(self._values, None), float) or not math.isfinite(value):
            raise self._error("a number", value)
        return value

    def count(self) -> int:
        return int(self.number())

    def expect_end(self) -> None:
        if (value := next(self._values, None)) is not None:
            raise self._error("the end, by the sizes that the file gives", value)

    def _scan(self, text: str) -> Iterator[str | float]:
        position = 0
        for match in TOKEN.finditer(text):
            self.line += text.count("\n", position, match.start())
            position = match.start()
            if match["string"] is not None:
                yield match["string"].replace('""', '"')
            elif NUMBER.fullmatch(number := (match["other"] or "").replace(",", ".")):
                yield float(number)

    def _error(self, expected: str, value: object) -> TandemError:
        found = "the end of the file" if value is None else f"'{str(value)[:40]}'"
        return TandemError(
            f"{self._path}, line {self.line}: expected {expected}, but found {found}. Save it from Praat again."
        )
