"""A corpus listed in one CSV or TSV file, as a spreadsheet or a person saved it."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from tandem.data.folder import SETS
from tandem.data.listing import (
    AUDIO_SUFFIXES,
    Listed,
    Listing,
    as_id,
    find_named,
    read_channel,
    read_span,
    with_recording_ids,
)
from tandem.errors import TandemError, complain
from tandem.text import every_line

HEADINGS = {
    "audio": "audio path file filename filepath audiofile audiopath audiofilepath wav wavpath wavfilename recording",
    "text": "text transcript transcription sentence words",
    "speaker": "speaker speakerid spk spkid clientid",
    "set": "set split",
    "id": "id uttid utteranceid",
    "start": "start starttime begin",
    "end": "end endtime stop",
    "channel": "channel",
}
COLUMNS = {heading: column for column, headings in HEADINGS.items() for heading in headings.split()}
DELIMITERS = "\t,;|"
TITLE_LINES = 30  # that may stand above the headings


def list_table(path: Path, root: Path, encoding: str | None) -> Listing:
    """Columns are known by their headings. Without any they are the audio file and its text."""
    lines = list(every_line(path, encoding))
    delimiter, first, columns = _layout(path, lines)
    listing = defaultdict(list)
    for number, fields in _rows(path, lines, first, delimiter):
        where, row = f"{path}, line {number}", defaultdict(str, zip(columns, (field.strip() for field in fields)))
        if not any(field.strip() for field in fields) or _columns(fields) == columns:
            continue
        if any(field.strip() for field in fields[len(columns) :]) or len(fields) <= max(
            map(columns.index, ("audio", "text"))
        ):
            complain(f"{where}: has {len(fields)} fields, not {len(columns)}. Quote text that holds a {delimiter!r}.")
            continue
        if lacking := [column for column in ("audio", "speaker", "set", "id") if column in columns and not row[column]]:
            complain(f"{where}: has no {lacking[0]}. Fill it in or remove the line.")
            continue
        if (name := SETS.get(row["set"].lower() or "train")) is None:
            complain(f"{where}: '{row['set']}' is not a set. Give train, dev or test.")
        times = [row[column] if delimiter == "," else row[column].replace(",", ".") for column in ("start", "end")]
        span, channel = read_span(times[0], times[1], where), read_channel(row["channel"], 1, where)
        if (audio := find_named(row["audio"], [path.parent, root, root / "clips"], where)) and span and name:
            own = audio.relative_to(root).with_suffix("").parts if audio.is_relative_to(root) else (audio.stem,)
            recording = as_id("-".join(own))
            own += (f"c{channel + 1}",) if channel is not None else ()
            own += (f"{round(1000 * span[0]):08}",) if "start" in columns else ()
            utterance, text = as_id(row["id"] or "-".join(own)), " ".join(row["text"].split())
            listing[name].append(
                Listed(audio, utterance, as_id(row["speaker"]) or utterance, text, where, *span, channel, recording)
            )
    return with_recording_ids(listing)


def _columns(fields: list[str]) -> list[str]:
    return [COLUMNS.get(re.sub(r"\(.*\)|[\W_]", "", field.lower()), "") for field in fields]


def _layout(path: Path, lines: list[str]) -> tuple[str, int, list[str]]:
    """The delimiter, the index of the first line of data, and the columns."""
    for index, line in enumerate(lines[:TITLE_LINES]):
        for delimiter in DELIMITERS:
            columns = _columns(fields := line.split(delimiter))
            if {"audio", "text"} <= set(columns):
                if repeated := [column for column in HEADINGS if columns.count(column) > 1]:
                    raise TandemError(f"{path}, line {index + 1}: two columns could be the {repeated[0]}. Rename one.")
                return delimiter, index + 1, columns
            if len(fields) > 1 and fields[0].strip('" ').lower().endswith(AUDIO_SUFFIXES) and not any(lines[:index]):
                return delimiter, index, ["audio", "text"]
    raise TandemError(
        f"{path}: has no headings for the audio and the text. Begin it with a line such as audio,text,speaker."
    )


def _rows(path: Path, lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. Only commas and semicolons oblige a file to quote properly."""
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True)
    rows, number = [], first + 1
    try:
        for fields in reader:
            if (
                any("\n" in field and field.count(delimiter) >= len(fields) - 1 for field in fields)
                and delimiter not in ",;"
            ):
                raise csv.Error("a quotation spans rows")
            rows.append((number, fields))
            number = first + reader.line_num + 1
    except csv.Error as error:
        if delimiter in ",;":
            raise TandemError(f"{path}, line {number}: its quotes do not pair up ({error}). Correct them.") from None
        rows = [(number, line.split(delimiter)) for number, line in enumerate(lines[first:], first + 1)]
    return iter(rows)
