"""Reading Praat's TextGrids, in the long and the short text form."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tandem.errors import TandemError
from tandem.transcripts.segments import Segment
from tandem.transcripts.tiers import SILENCES as SILENCES
from tandem.transcripts.tiers import Tier, transcribed_segments

# Praat reads strings, numbers and flags that stand free, and takes all else for comment. Both forms read alike.
TOKEN = re.compile(r'"(?P<string>[^"]*(?:""[^"]*)*)"|![^\n]*|\[[^\]\n]*\]|(?P<other>[^\s"=\[]+)')
NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")


def read_textgrid(path: Path, text: str, tiers: Sequence[str] = ()) -> list[Segment]:
    """The utterances of the ``tiers`` with these names, or else of those that transcribe speech."""
    return transcribed_segments(path, list(read_tiers(path, text)), tiers)


def read_tiers(path: Path, text: str) -> Iterator[Tier]:
    """Every tier of the TextGrid ``text``."""
    values = _Values(path, text)
    if not values.string().startswith("ooTextFile") or values.string() != "TextGrid":
        raise TandemError(f"{path}: is not a TextGrid in Praat's text form. Save it from Praat as a text file.")
    values.number()  # xmin
    values.number()  # xmax
    for _ in range(0 if "<absent>" in text[:1000] else values.count()):
        has_intervals = values.string() == "IntervalTier"
        name = values.string().strip()
        values.number()  # xmin
        values.number()  # xmax
        intervals = []
        for _ in range(values.count()):
            start = values.number()
            end = values.number() if has_intervals else start
            if label := " ".join(values.string().split()):
                intervals.append(Segment(label, values.line, start, end))
        yield Tier(name, intervals, is_text=has_intervals)
    values.expect_end()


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
