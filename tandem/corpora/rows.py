"""The rows of a CSV, TSV or JSON Lines file, as a spreadsheet, a program or a person saved it."""

import csv
import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any, NamedTuple

from tandem.corpora.listing import AUDIO_SUFFIXES
from tandem.errors import TandemError, complain
from tandem.formats.text import TABLE, every_line
from tandem.transcripts.columns import USUAL, Column, one_for_each_role, read_headings

DELIMITERS = "\t,;|"
TITLE_LINES = 30  # that may stand above the headings
ALIKE = 0.5  # the least similarity of a text and its normalised form, on average


class Rows(NamedTuple):
    """The content of a table. With ``decimal_comma``, ``3,5`` in it is a number."""

    columns: list[Column]
    values: list[tuple[int, dict[str, str]]]
    """The number of each row's first line, and its fields by role."""
    decimal_comma: bool
    holds_audio: bool = False
    """Whether the audio was within the table, so that its paths are those of copies."""


def read_rows(path: Path, encoding: str | None, names_audio: Callable[[str], bool]) -> Rows:
    """Read a table, finding its format, its delimiter and its headings.

    Args:
        path: The table's file.
        encoding: Of a file that is not in Unicode.
        names_audio: Tells whether a field names an audio file, by which a table without headings is known.
    """
    lines = list(every_line(path, encoding, TABLE))
    opening = "".join(line.strip() for line in lines[:TITLE_LINES])
    if re.match(r'\[?\s*\{\s*["\'}]', opening):
        return _json_rows(path, lines, is_array=opening[0] == "[")
    delimiter, first, columns = _headed(path, lines) or _unheaded(path, lines, names_audio)
    roles = [column.role for column in columns]
    needed = 1 + max(roles.index("audio"), roles.index("text"))
    headings = _bare([column.heading for column in columns])
    values = []
    filled_columns = set()
    for number, fields in _split(path, lines, first, delimiter):
        fields = [field.strip() for field in fields]
        if not any(fields) or _bare(fields) == headings:
            continue
        if any(fields[len(columns) :]) or len(fields) < needed:
            example = delimiter.join(["audio", "speaker", "text"]).replace("\t", "<tab>")
            complain(
                f"{path}, line {number}: has {len(fields)} fields, not {len(columns)}. Give each column a heading, "
                f"in a first line such as {example}, and quote text that holds a {delimiter!r}."
            )
            continue
        filled_columns |= {index for index, field in enumerate(fields[: len(columns)]) if field}
        values.append((number, dict(zip(roles, fields))))
    named = [
        column._replace(heading=column.heading or f"number {index + 1}")
        for index, column in enumerate(columns)
        if column.heading or index in filled_columns
    ]
    return Rows(named, values, decimal_comma=delimiter != ",")


def _bare(fields: list[str]) -> list[str]:
    return [field.lower() for field in fields if field]


def _headed(path: Path, lines: list[str]) -> tuple[str, int, list[Column]] | None:
    """The delimiter, the index of the first line of data, and the columns."""
    for index, line in enumerate(lines[:TITLE_LINES]):
        for delimiter in DELIMITERS:
            fields = _split_headings(line, delimiter)
            columns = read_headings([field.strip().strip('"') for field in fields])
            if {"audio", "text"} <= {column.role for column in columns}:
                claims = [(column.role, column.unit) for column in columns if column.usual]
                if repeated := [role for role, unit in claims if claims.count((role, unit)) > 1]:
                    raise TandemError(f"{path}, line {index + 1}: two columns could be the {repeated[0]}. Rename one.")
                return delimiter, index + 1, one_for_each_role(columns)
            if len(fields) > 1 and fields[0].strip('" ').lower().endswith(AUDIO_SUFFIXES):
                return None
    return None


def _split_headings(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])
    except csv.Error:
        return []


def _unheaded(path: Path, lines: list[str], names_audio: Callable[[str], bool]) -> tuple[str, int, list[Column]]:
    """The audio and its text or, as in LJ Speech, the audio, its text and that text with numbers spelt out."""
    filled = [line for line in lines[:TITLE_LINES] if line.strip()]
    for delimiter in DELIMITERS if filled else ():
        rows = [line.split(delimiter) for line in filled]
        name = rows[0][0].strip('" ')
        if len(rows[0]) > 1 and (name.lower().endswith(AUDIO_SUFFIXES) or names_audio(name)):
            if delimiter == "|" and all(len(row) == 3 for row in rows):
                likeness = [SequenceMatcher(None, row[1][:200].lower(), row[2][:200].lower()).ratio() for row in rows]
                if sum(likeness) > ALIKE * len(rows):
                    return delimiter, 0, [Column("", "audio"), Column(""), Column("", "text")]
            return delimiter, 0, [Column("", "audio"), Column("", "text")]
    raise TandemError(
        f"{path}: has no headings for the audio and the text. Begin it with a line such as audio,text,speaker."
    )


def _split(path: Path, lines: list[str], first: int, delimiter: str) -> list[tuple[int, list[str]]]:
    """Each row with the number of its first line. Only commas and semicolons oblige a file to quote properly."""
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True)
    rows = []
    number = first + 1
    try:
        for fields in reader:
            holds_a_row = any("\n" in field and field.count(delimiter) >= len(fields) - 1 for field in fields)
            if holds_a_row and delimiter not in ",;":
                raise csv.Error("a quotation spans rows")
            rows.append((number, fields))
            number = first + reader.line_num + 1
    except csv.Error as error:
        if delimiter in ",;":
            raise TandemError(f"{path}, line {number}: its quotes do not pair up ({error}). Correct them.") from None
        rows = [(number, line.split(delimiter)) for number, line in enumerate(lines[first:], first + 1)]
    return rows


def _json_rows(path: Path, lines: list[str], is_array: bool) -> Rows:
    """Keys are headings. Hugging Face gives the audio as an object with a ``path``."""
    objects = list(_json_objects(path, lines, is_array))
    keys = list(dict.fromkeys(key for _, fields in objects for key in fields))
    columns = one_for_each_role(read_headings(keys))
    for role in ("audio", "text"):
        if objects and role not in (column.role for column in columns):
            raise TandemError(
                f"{path}: has no key for the {role}, only {', '.join(keys[:20]) or 'none'}. "
                f"Call it {USUAL[role].split()[0]}, or give Lhotse's manifests to data=lhotse."
            )
    values = []
    for number, fields in objects:
        row = {column.role: fields.get(column.heading) for column in columns if column.role}
        if isinstance(audio := row["audio"], dict):
            row["audio"] = audio.get("path")
        if row["text"] is None:
            complain(f"{path}, line {number}: has no text. Add it or remove the line.")
        elif nested := [role for role, value in row.items() if isinstance(value, list | dict)]:
            complain(f"{path}, line {number}: the {nested[0]} is a list or an object. Give one value.")
        else:
            values.append((number, {role: as_field(value) for role, value in row.items()}))
    return Rows(columns, values, decimal_comma=False)


def _json_objects(path: Path, lines: list[str], is_array: bool) -> Iterator[tuple[int, dict[str, Any]]]:
    """The items of an array are numbered as if each stood on a line."""
    for number, text in [(1, "".join(lines))] if is_array else enumerate(lines, 1):
        if not text.strip():
            continue
        try:
            value = json.loads(text.strip(), strict=False, parse_int=str, parse_float=str)
        except (ValueError, RecursionError) as error:
            line = number + getattr(error, "lineno", 1) - 1
            cause = getattr(error, "msg", "it is nested too deeply")
            complain(f"{path}, line {line}: is not JSON ({cause}). Write one whole object on each line.")
            continue
        for offset, item in enumerate(value if is_array else [value]):
            if isinstance(item, dict):
                yield number + offset, item
            else:
                complain(f"{path}, line {number + offset}: is not a JSON object. Write one on each line.")


def as_field(value: object) -> str:
    """``value`` as text. Escapes in JSON can hide what decoding a file would have normalised or refused."""
    text = "" if value is None else re.sub("[\0\ud800-\udfff]", "?", str(value))
    return unicodedata.normalize("NFC", text).strip()
