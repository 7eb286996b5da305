"""Reading Praat's TextGrids, in the long and the short text form."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tandem.errors import TandemError, some, warn
from tandem.transcripts.segments import Segment

# Praat reads strings, numbers and flags that stand free, and takes all else for comment. Both forms read alike.
TOKEN = re.compile(r'"(?P<string>[^"]*(?:""[^"]*)*)"|![^\n]*|\[[^\]\n]*\]|(?P<other>[^\s"=\[]+)')
NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
# What a tier holds, by the last word of its name. What stands before that word is the speaker, as in "ann - words".
CONTENTS = {
    "utterances": r"utt(?:erance)?s?|sentences?|phrases?|te?xt|transcripts?|transcriptions?|ort(?:ho(?:graphy)?)?"
    r"|speech|segments?|default",
    "words": r"words?|wrd|ort-mau",
    "other": r"phones?|phonemes?|phn|phon|syllables?|mau|tones?|notes?|comments?|translations?|gloss(?:es)?|noises?"
    r"|events?|scores?|pos",
}
SILENCES = {"", "sil", "sp", "<sil>", "<eps>", "<p:>"}
PAUSE_SECONDS = 0.5  # in a tier of words, this much silence ends an utterance
LONGEST_RUN = 30.0  # seconds of words, after which any boundary does


class Tier(NamedTuple):
    name: str
    content: str
    """A key of ``CONTENTS``."""
    speaker: str
    intervals: list[Segment]


def read_textgrid(path: Path, text: str) -> list[Segment]:
    """The labelled intervals of one tier for each speaker. A tier of utterances is preferred to one of words."""
    tiers = [tier for tier in _tiers(path, text) if tier.intervals]
    chosen: dict[str, Tier] = {}
    for content in ("utterances", "words"):
        for tier in tiers:
            # A tier of words that names nobody repeats the speakers' tiers.
            if tier.content == content and (tier.speaker or content == "utterances" or not chosen):
                chosen.setdefault(tier.speaker, tier)
    if unused := [tier.name for tier in tiers if chosen.get(tier.speaker) is not tier]:
        warn(f"{path}: the tiers {some(unused, 20)} are not used.")
    segments = [
        interval._replace(speaker=tier.speaker)
        for tier in chosen.values()
        for interval in (_joined(tier.intervals) if tier.content == "words" else tier.intervals)
    ]
    return sorted(segments, key=lambda segment: segment.start)


def _tiers(path: Path, text: str) -> Iterator[Tier]:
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
        content, speaker = _content_and_speaker(name) if has_intervals else ("other", "")
        yield Tier(name, content, speaker, intervals)
    values.expect_end()


def _content_and_speaker(name: str) -> tuple[str, str]:
    for content, pattern in CONTENTS.items():
        if match := re.fullmatch(rf"(?is)(?:(.*?)[\s_:-]+)??(?:{pattern})", name):
            return content, match[1] or ""
    return "utterances", name


def _joined(words: list[Segment]) -> list[Segment]:
    """Words as utterances, each with a share of the pauses around it."""
    utterances: list[Segment] = []
    for word in (word for word in words if word.text.lower() not in SILENCES):
        last = utterances[-1] if utterances else None
        if last and word.start - (last.end or 0) < PAUSE_SECONDS and word.start - last.start < LONGEST_RUN:
            utterances[-1] = last._replace(text=f"{last.text} {word.text}", end=word.end)
        else:
            utterances.append(word)
    margins = [min(after.start - (before.end or 0), PAUSE_SECONDS) / 2 for before, after in pairwise(utterances)]
    return [
        utterance._replace(start=utterance.start - before, end=(utterance.end or 0) + after)
        for utterance, before, after in zip(utterances, [0.0, *margins], [*margins, 0.0])
    ]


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
