"""Timed words as phrases that can be read at a glance, and those as SubRip (SRT) and WebVTT subtitles."""

import html
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from tandem.audio.timed import Timed

# The limits are those that broadcasters' style guides have for the Latin alphabet.
LINE_WIDTH = 42  # columns, of which a Chinese or Japanese character takes two. A cue has one line or two
LONGEST_SECONDS = 7.0
SHORTEST_SECONDS = 1.0  # a cue stays up for so long, unless the next one is due
READING_SPEED = 17.0  # columns in a second; likewise
LONGEST_PAUSE = 1.0  # seconds within a cue
CLEAR_PAUSE = 0.3  # seconds; a pause of this length is as good a place to end a cue as any longer one

JOINER = "\u2060"  # has no width
SRT_SYNTAX = re.compile(r"[<{\\]|&(?=#?\w)|-(?=>)")

Join = Callable[[Iterable[str]], str]
"""Writes words as a line of text."""


class Cue(NamedTuple):
    """The ``lines`` that are shown from ``start`` to ``end`` seconds, and their ``speaker``, if that is to be shown."""

    start: float
    end: float
    lines: list[str]
    speaker: str = ""


def phrases(words: Sequence[Timed], join: Join) -> list[Sequence[Timed]]:
    """Divide ``words`` into runs that each fit a cue. A single word always does.

    Dynamic programming finds the division of least cost. A run costs the square of the room that it leaves unused,
    which makes the runs few and even, and up to one more unless it ends at a clear pause.
    """
    pauses = [following.start - word.end for word, following in pairwise(words)] + [math.inf]
    costs = [0.0] + [math.inf] * len(words)  # of the best division of so many words
    last_starts = [0] * len(costs)  # where its last run starts
    for end in range(1, len(costs)):
        ending_cost = 1 - min(pauses[end - 1] / CLEAR_PAUSE, 1)
        for start in reversed(range(end)):
            lines = wrapped(words[start:end], join)
            seconds = words[end - 1].end - words[start].start
            fits = max(map(width, lines)) <= LINE_WIDTH and seconds <= LONGEST_SECONDS
            if start < end - 1 and not (fits and pauses[start] <= LONGEST_PAUSE):
                break
            used = min(max(sum(map(width, lines)) / (2 * LINE_WIDTH), seconds / LONGEST_SECONDS), 1)
            if (cost := costs[start] + (1 - used) ** 2 + ending_cost) < costs[end]:
                costs[end] = cost
                last_starts[end] = start
    runs = []
    end = len(words)
    while end:
        runs.append(words[last_starts[end] : end])
        end = last_starts[end]
    return runs[::-1]


def wrapped(words: Sequence[Timed], join: Join) -> list[str]:
    """One line if that fits, and else the two that are most alike in width."""
    texts = [word.text for word in words]
    if width(line := join(texts)) <= LINE_WIDTH or len(texts) == 1:
        return [line]
    pairs = ([join(texts[:middle]), join(texts[middle:])] for middle in range(1, len(texts)))
    return min(pairs, key=lambda lines: max(map(width, lines)))


def width(text: str) -> int:
    """In columns. Combining marks and joiners take none."""
    if text.isascii():
        return len(text)
    spacing = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)


def with_time_to_read(cues: Iterable[Cue], seconds: float) -> list[Cue]:
    """The ``cues`` of a recording of ``seconds`` in order. Brief ones stay up into the pause that follows them."""
    ordered = sorted(cues)
    next_starts = [cue.start for cue in ordered[1:]] + [seconds]
    lengthened = []
    for cue, next_start in zip(ordered, next_starts):
        wanted = max(SHORTEST_SECONDS, sum(map(width, cue.lines)) / READING_SPEED)
        end = max(cue.end, min(cue.start + wanted, next_start))
        lengthened.append(cue._replace(end=min(end, cue.start + LONGEST_SECONDS)))
    return lengthened


def srt(cues: Sequence[Cue]) -> str:
    """SubRip has no escapes. So where a word could be taken for a tag or for times, an invisible joiner breaks it."""
    blocks = []
    for number, cue in enumerate(cues, 1):
        text = SRT_SYNTAX.sub(rf"\g<0>{JOINER}", "\n".join(cue.lines))
        blocks.append(f"{number}\n{_times(cue, ',')}\n{text}\n\n")
    return "".join(blocks)


def vtt(cues: Sequence[Cue]) -> str:
    """WebVTT, in which a cue's speaker is a voice."""
    blocks = ["WEBVTT\n\n"]
    for cue in cues:
        voice = f"<v {html.escape(' '.join(cue.speaker.split()), quote=False)}>" if cue.speaker else ""
        text = html.escape("\n".join(cue.lines), quote=False)
        blocks.append(f"{_times(cue, '.')}\n{voice}{text}\n\n")
    return "".join(blocks)


def _times(cue: Cue, decimal_mark: str) -> str:
    def clock(time: float) -> str:
        seconds, milliseconds = divmod(round(1000 * time), 1000)
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimal_mark}{milliseconds:03}"

    return f"{clock(cue.start)} --> {clock(cue.end)}"
