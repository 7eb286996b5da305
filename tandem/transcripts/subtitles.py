"""Reading SubRip (SRT) and WebVTT subtitles."""

import html
import re
from collections.abc import Iterator
from pathlib import Path

from tandem.errors import complain
from tandem.transcripts.clock_times import CLOCK, read_time
from tandem.transcripts.segments import Segment

TIMING = re.compile(rf"({CLOCK})\s*-{{1,2}}>\s*({CLOCK})(?:\s.*)?")
NO_CUE = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)")
# Only the formats' own tags, so that <unk> and <noise> stay. Ruby text spells out what stands before it.
MARKUP = re.compile(r"(?i)<rt>[^<]*|</?(?:[bciusv]|font|lang|ruby|rt|span)(?:[\s.][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}")
VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]*)>")
# Captions for the deaf name a speaker in capitals, and so do programs that tell speakers apart.
NAMED = re.compile(r"(?:- ?|>> ?)?\[?([A-Z][A-Z\d_ .]{1,30}|Speaker ?\d+)\]?:\s+(?=.*[a-z])")


def read_subtitles(path: Path, lines: list[str]) -> list[Segment]:
    """A segment for each cue that has text, and for each voice within a cue."""
    segments = []
    for number, timing, cue_lines in _cues(path, lines):
        start = read_time(timing[1])
        end = read_time(timing[2])
        before_voices, *voices = VOICE.split(" ".join(cue_lines))
        for speaker, marked in [("", before_voices), *zip(voices[::2], voices[1::2])]:
            text = " ".join(html.unescape(MARKUP.sub("", re.sub(r"(?i)<br ?/?>|\\N", " ", marked))).split())
            if not speaker and (named := NAMED.match(text)):
                speaker = named[1]
                text = text[named.end() :]
            if text:
                segments.append(Segment(text, number, start, end, html.unescape(speaker).strip()))
    return segments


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
