"""Reading ``.txt`` and ``.lab`` files: plain words, or the times that Audacity, ELAN, TIMIT and HTK put before them."""

import math
import re
from itertools import pairwise, takewhile
from pathlib import Path

from tandem.errors import TandemError, complain, warn
from tandem.transcripts.clock_times import CLOCK, read_time
from tandem.transcripts.segments import Segment
from tandem.transcripts.textgrid import SILENCES

Line = tuple[int, str]
"""Its number and its text."""

TIME = rf"(?:{CLOCK}|\d+(?:[.,]\d+)?(?:[eE][-+]?\d{{1,2}})?)"
DELIMITED = re.compile(rf'"?({TIME})"?\s*([,;|\t])\s*"?({TIME})"?\s*\2(.*)')
SPACED = re.compile(rf"\[?({TIME})(?:\s*(?:-->|-)\s*|\s+)({TIME})\]?(?:\s+(.*))?")
COUNTED = re.compile(r"(\d{1,15})\s+(\d{1,15})\s+(\D.*)")
STAMPED = re.compile(rf"[\[(]?{CLOCK}\b|.{{1,40}}[\[(]{CLOCK}[\])]")
ELAN_COLUMN = re.compile(r"(?:Begin Time|End Time|Duration)\b.*|File|File Path")
FEWEST_SAMPLES = 4000  # a smaller number before a sentence is more likely a word of it


def read_labels(path: Path, all_lines: list[str]) -> list[Segment]:
    """A segment for each line if the lines have times in seconds, and otherwise one for the whole file."""
    # Audacity puts a label's range of frequencies on a line that starts with a backslash.
    lines = [(n, line.strip("\r\n ")) for n, line in enumerate(all_lines, 1) if line.strip() and line[:2] != "\\\t"]
    if (segments := _tabbed(path, [(number, _with_tabs(line)) for number, line in lines])) is not None:
        return segments
    lines = [(number, line.strip()) for number, line in lines]
    if (words := _after_sample_numbers(path, lines)) is not None:
        return [Segment(words, 1)]
    if (segments := _spaced(path, lines)) is not None:
        return segments
    stamped = [number for number, line in lines if STAMPED.match(line) or _is_decimal_span(line)]
    if len(stamped) > 1 and 3 * len(stamped) >= len(lines):
        raise TandemError(
            f"{path}, line {stamped[0]}: the transcript holds times, but not a start and an end on every line. "
            "Write start, end and text with tabs between, or list the segments in a table with start and end columns."
        )
    return [Segment(" ".join(word for _, line in lines for word in line.split()), 1)]


def _with_tabs(line: str) -> str:
    """A label as a spreadsheet saved it again, with quotes or another delimiter. Other lines stay as they are."""
    match = DELIMITED.fullmatch(line)
    if not match or (match[2] == "\t" and line[0] != '"'):
        return line
    start, delimiter, end, text = match.groups()
    # A sentence may begin with a list of numbers, but hardly with two fractions that rise.
    if delimiter == "," and not ("." in start and "." in end and read_time(start) < read_time(end)):
        return line
    # A spreadsheet quotes text that holds the delimiter, and a person types a space after it, except within a number.
    between = re.escape(delimiter)
    with_speaker = re.fullmatch(rf'("[^"]*"|[^"{between}]*){between}(?! |(?<=\d,)\d{{3}})(.*)', text)
    columns = with_speaker.groups() if with_speaker else [text]
    return "\t".join([start, end, *map(_unquoted, columns)])


def _unquoted(field: str) -> str:
    return field[1:-1].replace('""', '"') if re.fullmatch('".*"', field) else field


def _tabbed(path: Path, lines: list[Line]) -> list[Segment] | None:
    """Audacity writes start, end and text. ELAN puts the tier and the speaker first, and a duration before the text.

    One more column before the text, on most lines, names the speaker.
    """
    rows = {number: _tabbed_row(number, line) for number, line in lines}
    if not any(rows.values()):
        return None
    for number, line in lines:
        is_heading = number == lines[0][0] and re.search(r"(?i)start|begin|file:", line)
        if not rows[number] and not is_heading:
            complain(f"{path}, line {number}: expected a start, an end and text, with tabs between. Correct the line.")
    segments = [segment for segment in rows.values() if segment and segment.text]
    if not rows[lines[0][0]] and (in_columns := _tiers_in_columns(dict(lines), segments, heading=lines[0][1])):
        return in_columns
    return [segment._replace(text=" ".join(segment.text.split())) for segment in _with_speakers(segments)]


def _with_speakers(segments: list[Segment]) -> list[Segment]:
    """If most ``segments`` have two columns of text, the first is the speaker. A name alone is a line with no text."""
    has_two = [segment.text.count("\t") == 1 for segment in segments]
    if any(segment.speaker for segment in segments) or 2 * sum(has_two) <= len(segments):
        return segments
    columns = [segment.text.partition("\t") for segment in segments]
    names = {name for name, tab, _ in columns if tab}
    return [
        segment._replace(speaker=name, text=text) if tab else segment
        for segment, (name, tab, text) in zip(segments, columns)
        if tab or name not in names
    ]


def _tiers_in_columns(lines: dict[int, str], segments: list[Segment], heading: str) -> list[Segment]:
    """ELAN can export a column for each tier, after those of the times. Empty if ``heading`` shows no such file."""
    names = [name.strip() for name in heading.split("\t")]
    tiers = {column: name for column, name in enumerate(names) if name and not ELAN_COLUMN.fullmatch(name)}
    if not names[0].startswith("Begin Time") or len(tiers) < 2:
        return []
    return [
        segment._replace(text=" ".join(text.split()), speaker=tiers[column], tier=tiers[column])
        for segment in segments
        for column, text in enumerate(lines[segment.line].split("\t"))
        if column in tiers and text.strip()
    ]


def _tabbed_row(number: int, line: str) -> Segment | None:
    fields = [field.strip() for field in line.split("\t")]
    is_time = [bool(re.fullmatch(TIME, field)) for field in fields]
    candidates = range(min(len(fields) - 1, 3))  # a tier and a speaker may come before the times
    first = next((index for index in candidates if is_time[index] and is_time[index + 1]), None)
    if first is None:
        return None
    times = list(takewhile(lambda field: re.fullmatch(TIME, field), fields[first : max(len(fields) - 1, first + 2)]))
    rest = [field for field in fields[first + len(times) :] if field]
    if all(map(str.isdigit, fields)) and len(fields) > 3:
        return None  # spoken digits
    # ELAN may give each time in several forms, of which the first is a clock time or seconds.
    seconds = [read_time(time) for time in times]
    forms = 1 if len(times) <= 3 else _forms_of_each_time(seconds)
    start = seconds[0]
    end = seconds[forms]
    if first and all(map(str.isdigit, times)):  # ELAN's milliseconds
        start = start / 1000
        end = end / 1000
    speaker = next(filter(None, reversed(fields[:first])), "")
    tier = fields[0] if first else ""
    return Segment("\t".join(rest), number, start, end, "" if speaker == "default" else speaker, tier)


def _forms_of_each_time(seconds: list[float]) -> int:
    """How many leading values say the same time, in seconds or in milliseconds."""
    same = takewhile(lambda value: any(math.isclose(value, seconds[0] * scale) for scale in (1, 1000)), seconds)
    return min(len(list(same)), len(seconds) // 2)


def _after_sample_numbers(path: Path, lines: list[Line]) -> str | None:
    """The words of lines that start with two counts: TIMIT's samples, or HTK's units of 100 ns."""
    rows = [match for _, line in lines if (match := COUNTED.fullmatch(line))]
    counts = [int(row[field]) for row in rows for field in (1, 2)]
    if not rows or len(rows) < len(lines) or (len(rows) == 1 and counts[1] < FEWEST_SAMPLES):
        return None
    if any(later < earlier for earlier, later in pairwise(counts[::2])) or counts[0] >= counts[1]:
        return None
    if len(rows) == 1:
        in_timit = any(path.with_suffix(suffix).is_file() for suffix in (".phn", ".PHN", ".wrd", ".WRD"))
        return " ".join(rows[0][3].split()) if counts[0] == 0 or in_timit else None
    warn(f"{path}: the numbers that begin its lines are in no known unit, so only its words are used.")
    labels = (re.sub(r"\s+-?\d+\.\d+$", "", row[3]) for row in rows)  # HTK may add a score
    return " ".join(word for label in labels if label.lower() not in SILENCES for word in label.split())


def _spaced(path: Path, lines: list[Line]) -> list[Segment] | None:
    """Lines such as ``0.0 2.5 words`` and ``[00:00.000 --> 00:02.500] words``."""
    rows = [(number, match) for number, line in lines if (match := SPACED.fullmatch(line))]
    if not rows or len(rows) < len(lines) or not any(_is_decimal_span(line) for _, line in lines):
        return None
    segments = [Segment(" ".join((row[3] or "").split()), n, read_time(row[1]), read_time(row[2])) for n, row in rows]
    if len(segments) == 1 and segments[0].start > 0 and not lines[0][1].startswith("["):
        warn(f"{path}: begins with two numbers, which are read as words. If they are times, put a tab after each.")
        return None
    return [segment for segment in segments if segment.text]


def _is_decimal_span(line: str) -> bool:
    match = SPACED.fullmatch(line)
    return bool(match and not (match[1] + match[2]).isdigit() and read_time(match[1]) <= read_time(match[2]))
