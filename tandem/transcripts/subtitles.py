"""Reading SubRip (SRT) and WebVTT subtitles."""

import html
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tandem.errors import complain, some, warn
from tandem.transcripts.clock_times import CLOCK, read_time
from tandem.transcripts.segments import Segment
from tandem.transcripts.speaker_labels import Turn, find_speakers
from tandem.transcripts.words import without_format_marks

TIMING = re.compile(rf"({CLOCK})\s*-{{1,2}}>\s*({CLOCK})(?:\s.*)?")
NO_CUE = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)")
# Only the formats' own tags, so that <unk> and <noise> stay. Ruby text spells out what stands before it.
MARKUP = re.compile(r"(?i)<rt>[^<]*|</?(?:[bciusv]|font|lang|ruby|rt|span)(?:[\s.][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}")
VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]*)>")
ROLLING = 1 / 3  # of the cues; if so many carry on from the one before, the captions roll


class Cue(NamedTuple):
    """A cue's place in its file, from 1, its times in seconds, and its lines of text with their markup."""

    line: int
    start: float
    end: float
    lines: list[str]


def read_subtitles(path: Path, lines: list[str]) -> list[Segment]:
    """A segment for each cue that has new text, and for each voice (``<v Ann>``) within a cue.

    Speakers who share a cue by labels (``ANN: ... BOB: ...``) speak in turn, at unknown times. They give one segment,
    whose speaker is ``ANN+BOB``.
    """
    cues = [
        Cue(number, read_time(timing[1]), read_time(timing[2]), [line for line in text if _plain(line) or "<v" in line])
        for number, timing, text in _cues(path, lines)
    ]
    segments = []
    for cue in _unrolled([cue for cue in cues if cue.lines]):
        before_voices, *voices = VOICE.split("\n".join(cue.lines))
        for speaker, marked in [("", before_voices), *zip(voices[::2], voices[1::2])]:
            if text := _plain(marked):
                segments.append(Segment(text, cue.line, cue.start, cue.end, _plain(speaker)))
    return _with_labelled_speakers(segments, path)


def _plain(marked: str) -> str:
    """The text without markup and format marks, and with single spaces. Its lines stay."""
    text = without_format_marks(html.unescape(MARKUP.sub("", re.sub(r"(?i)<br ?/?>|\\N", "\n", marked))))
    return "\n".join(" ".join(line.split()) for line in text.split("\n") if line.strip())


def _with_labelled_speakers(segments: list[Segment], path: Path) -> list[Segment]:
    """``segments`` with their text on one line, and with labels taken out of those that have no voice."""
    labelled = find_speakers([segment.text for segment in segments if not segment.speaker])
    turns_of_cues = iter(labelled.turns)
    result = []
    for segment in segments:
        turns = [Turn(segment.speaker, segment.text)] if segment.speaker else next(turns_of_cues)
        speakers = dict.fromkeys(turn.speaker for turn in turns if turn.speaker)
        if text := " ".join(word for turn in turns for word in turn.text.split()):
            result.append(segment._replace(text=text, speaker="+".join(speakers)))
    if labelled.guessed:
        names = some(list(dict.fromkeys(labelled.guessed)))
        warn(f"{path}: {names} before a colon is taken for a speaker. If it is spoken, take the colon away.")
    if labelled.doubted:
        names = some(list(dict.fromkeys(labelled.doubted)))
        warn(f"{path}: {names} before a colon is read as words. If it names a speaker, write it as in 'ANN: yes'.")
    return result


def _unrolled(cues: list[Cue]) -> list[Cue]:
    """``cues`` with each line once, if they roll as automatic and live captions do.

    Such a cue begins with the last lines of the one before it, or adds words to the last of them.
    """
    repeated = [_repeated_lines(before, cue) for before, cue in pairwise(cues)]
    carrying_on = sum(0 < count < len(cue.lines) for count, cue in zip(repeated, cues[1:]))
    growing = sum(_grows(before, cue) for before, cue in pairwise(cues))
    if carrying_on + growing < ROLLING * len(cues) or not (carrying_on or growing > 1):
        return cues
    unrolled = cues[:1]
    for count, (before, cue) in zip(repeated, pairwise(cues)):
        if growing > carrying_on / 2 and _grows(before, cue):
            unrolled[-1] = unrolled[-1]._replace(end=cue.end, lines=[*unrolled[-1].lines[:-1], cue.lines[-1]])
        elif cue.lines[count:]:
            unrolled.append(cue._replace(lines=cue.lines[count:]))
    return unrolled


def _repeated_lines(before: Cue, cue: Cue) -> int:
    """How many of the last lines of ``before`` are the first of ``cue``."""
    old, new = (list(map(_plain, one.lines)) for one in (before, cue))
    return next((count for count in range(min(len(old), len(new)), 0, -1) if old[-count:] == new[:count]), 0)


def _grows(before: Cue, cue: Cue) -> bool:
    """Whether ``cue`` is ``before`` with more words on its last line."""
    old, new = (list(map(_plain, one.lines)) for one in (before, cue))
    return old[:-1] == new[:-1] and new[-1].startswith(f"{old[-1]} ")


def _cues(path: Path, lines: list[str]) -> Iterator[tuple[int, re.Match[str], list[str]]]:
    """The number of each cue's line of times, that line, and its lines of text."""
    lines = [line.strip() for line in lines]
    filled = [index for index, line in enumerate(lines) if line]
    is_webvtt = bool(filled) and lines[filled[0]].startswith("WEBVTT")
    cue: tuple[int, re.Match[str], list[str]] | None = None
    in_comment = False
    for index, following in zip(filled, [*filled[1:], None]):
        line = lines[index]
        starts_block = index == 0 or not lines[index - 1]
        before_times = following is not None and TIMING.fullmatch(lines[following])
        if starts_block:
            in_comment = is_webvtt and bool(NO_CUE.match(line))
        if timing := TIMING.fullmatch(line):
            if cue:
                yield cue
            cue = index + 1, timing, []
            in_comment = False
        elif in_comment:
            continue
        elif before_times and following == index + 1 and (line.isdigit() or (is_webvtt and starts_block)):
            continue  # the next cue's number or name
        elif before_times and line.isdigit() and starts_block and (cue is None or cue[2]):
            continue  # its number, in a file with a blank after every line
        elif cue is None or "-->" in line or re.match(rf"{CLOCK}\W+{CLOCK}$", line):
            complain(
                f"{path}, line {index + 1}: expected a cue's times, as in 00:00:01,500 --> 00:00:03,000, "
                f"but found '{line[:60]}'. Correct the line."
            )
        else:
            cue[2].append(line)
    if cue:
        yield cue
