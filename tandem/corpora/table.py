"""A corpus listed in tables: CSV, TSV, JSON Lines or Parquet."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path

from tandem.corpora.corpus_files import SETS, set_folders, set_named_in
from tandem.corpora.listing import AUDIO_SUFFIXES, Listed, Listing, as_id, find_named, read_channel, with_distinct_ids
from tandem.corpora.parquet import find_parquet, is_parquet, parquet_rows
from tandem.corpora.rows import Rows, read_rows
from tandem.errors import TandemError, complain, gathering, some, warn
from tandem.transcripts.clock_times import UNITS, read_time
from tandem.transcripts.columns import Column

TABLE_SUFFIXES = ((".csv", ".tsv"), (".jsonl", ".ndjson"), (".json",))  # in order of preference
AUDIO_FOLDERS = ("wavs", "wav", "audio", "audios", "clips")  # tried for a name that leads nowhere as it stands
TIME_ROLES = ("start", "end", "duration")


def find_tables(root: Path) -> dict[Path, str]:
    """The tables that list a corpus, each with the set of those of its rows that name none.

    They are the root's only table, or those named after the sets, or the only one in the folder of each set. Failing
    those, they are the Parquet files below the root.
    """
    for suffixes in TABLE_SUFFIXES:
        tables = [table for table in _tables_in(root, suffixes) if table.suffix != ".json" or _is_manifest(table)]
        if len(tables) == 1:
            return {tables[0]: "train"}
        if tables:
            return _one_for_each_set(root, tables, {table: set_named_in(table.stem) for table in tables})
    folders = [folder for parent in (root, root / "data") for folder in parent.glob("*") if folder.name.lower() in SETS]
    tables = [table for folder in sorted(folders) for table in _tables_in(folder, (".csv", ".tsv", ".jsonl"))]
    if not tables:
        return find_parquet(root)
    return _one_for_each_set(root, tables, {table: SETS[table.parent.name.lower()] for table in tables})


def list_tables(
    tables: dict[Path, str], root: Path, encoding: str | None, unpack: Callable[[Path], Path] | None = None
) -> Listing:
    """The utterances of some tables.

    Args:
        tables: Each table's file, with the set of those of its rows that name none, as ``find_tables`` gives them.
        root: The corpus's folder.
        encoding: The encoding of tables that are not in Unicode.
        unpack: Gives the folder in which the audio within a Parquet file lies, as ``unpack_audio`` writes it.
    """
    listing = defaultdict(list)
    given_ids: set[str] = set()
    for path, default_set in tables.items():
        if is_parquet(path):
            rows = parquet_rows(path, unpack)
        else:
            rows = read_rows(path, encoding, partial(_names_audio, table=path, root=root))
        utterances = _list_rows(rows, path, root, default_set)
        names_its_sets = set_named_in(path.stem) or any(column.role == "set" for column in rows.columns)
        if len(tables) == 1 and not names_its_sets:
            utterances = _in_sets_of_folders(utterances, path)
        for name, listed in utterances:
            listing[name].append(listed)
        given_ids.update(as_id(fields.get("id", "")) for _, fields in rows.values)
    return with_distinct_ids(listing, given_ids)


def list_table(path: Path, root: Path, encoding: str | None) -> Listing:
    """The utterances of one table. Columns are known by their headings; without any they are the audio and its text."""
    return list_tables({path: "train"}, root, encoding)


def _tables_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """A file with the name of an audio file describes that file, unless it is the only one."""
    files = sorted(path for path in folder.glob("[!.]*") if path.is_file())
    tables = [path for path in files if path.suffix.lower() in suffixes]
    audio = {path.stem for path in files if path.suffix.lower() in AUDIO_SUFFIXES}
    return tables if len(tables) == 1 and ".csv" in suffixes else [path for path in tables if path.stem not in audio]


def _is_manifest(path: Path) -> bool:
    """NeMo calls its JSON Lines ``.json``, but so are many files called that list nothing."""
    return bool(set_named_in(path.stem)) or "manifest" in path.stem.lower() or "metadata" in path.stem.lower()


def _one_for_each_set(root: Path, tables: list[Path], sets: dict[Path, str | None]) -> dict[Path, str]:
    chosen = {table: name for table, name in sets.items() if name}
    if tables and (not chosen or len(set(chosen.values())) < len(chosen)):
        names = some([str(table.relative_to(root)) for table in tables])
        raise TandemError(f"{root}: could use any of {names}. Choose with data.table.")
    if unused := [table.name for table in tables if table not in chosen]:
        warn(f"{root}: the tables {some(unused, 20)} are not used, since others are named after the sets.")
    return chosen


def _in_sets_of_folders(utterances: list[tuple[str, Listed]], table: Path) -> list[tuple[str, Listed]]:
    """The only table, if it names no set, may list the audio of folders such as train, dev and test."""
    folders = set_folders(Path(listed.audio) for _, listed in utterances)
    if not folders:
        return utterances
    if others := [listed for _, listed in utterances if listed.audio not in folders]:
        warn(
            f"{table}: the folders of the audio name the sets. {len(others)} rows, such as {others[0].id}, are in no "
            "such folder, and are trained on. To choose otherwise, add a column called set."
        )
    names = {audio: set_named_in(folder.name) for audio, folder in folders.items()}
    return [(names.get(Path(listed.audio)) or "train", listed) for _, listed in utterances]


def _list_rows(rows: Rows, path: Path, root: Path, default_set: str) -> list[tuple[str, Listed]]:
    """The set and the utterance of each row that has no complaint."""
    columns = {column.role: column for column in rows.columns if column.role}
    unused = [column.heading for column in rows.columns if not column.role]
    if unused:
        warn(f"{path}: these columns are not used: {', '.join(unused)}.")
    sets = []
    utterances = []
    for number, fields in rows.values:
        where = f"{path}, {'row' if is_parquet(path) else 'line'} {number}"
        row = defaultdict(str, fields)
        if lacking := [role for role in ("audio", "speaker", "set", "id") if role in columns and not row[role]]:
            complain(f"{where}: has no {lacking[0]}. Fill it in or remove the line.")
            continue
        if (name := SETS.get(row["set"].lower() or default_set)) is None:
            complain(f"{where}: '{row['set']}' is not a set. Give train, dev or test.")
        channel = read_channel(row["channel"], 1, where)
        audio = _find_audio(row["audio"], path, root, where)
        times = _read_times(row, columns, rows.decimal_comma, audio, where)
        if not (audio and times and name):
            continue
        start, end, stated_seconds = times
        is_in_root = audio.is_relative_to(root) and not rows.holds_audio
        parts = audio.relative_to(root).with_suffix("").parts if is_in_root else (audio.stem,)
        recording = as_id("-".join(parts))
        made_id = recording
        if channel is not None:
            made_id += f"-c{channel + 1}"
        if "start" in columns:
            made_id += f"-{round(1000 * start):08}"
        utterance = as_id(row["id"]) or made_id
        speaker = as_id(row["speaker"]) or utterance
        text = " ".join(row["text"].split())
        sets.append(name)
        listed = Listed(
            audio,
            id=utterance,
            speaker=speaker,
            text=text,
            where=where,
            start=start,
            end=end,
            channel=channel,
            recording=recording,
            stated_seconds=stated_seconds,
        )
        utterances.append(listed)
    if "start" in columns and "end" not in columns and "duration" not in columns:
        utterances = _ended_by_the_next(utterances, path)
    _warn_of_shared_audio(utterances, unused)
    return list(zip(sets, utterances))


def _find_audio(name: str, table: Path, root: Path, where: str) -> Path | None:
    with gathering() as problems:
        audio = find_named(name, [table.parent, root, root / "clips"], where)
    is_missing = bool(problems) and "there is no file" in problems[0]
    if audio := audio or (_try_audio(name, table, root) if is_missing else None):
        return audio
    complain(problems[0])
    return None


def _names_audio(name: str, table: Path, root: Path) -> bool:
    return _try_audio(name, table, root) is not None


def _try_audio(name: str, table: Path, root: Path) -> Path | None:
    """LJ Speech names ``wavs/ID.wav`` by its id, and NeMo's paths may start at the working folder."""
    folders = [table.parent, root, *(root / folder for folder in AUDIO_FOLDERS), Path.cwd()]
    for suffix in ("",) if name.lower().endswith(AUDIO_SUFFIXES) else (*AUDIO_SUFFIXES, ".WAV"):
        with gathering():
            for folder in folders:
                if audio := find_named(name + suffix, [folder], ""):
                    return audio
    return None


def _read_times(
    row: dict[str, str], columns: dict[str, Column], decimal_comma: bool, audio: Path | None, where: str
) -> tuple[float, float | None, float | None] | None:
    """The start, the end and a duration that is only to be checked, in seconds. None after a complaint.

    A duration gives the end only in a table that has starts. Alone it describes the file, and is often rounded.
    """
    times: dict[str, float] = {}
    for role in (role for role in TIME_ROLES if row[role]):
        column = columns[role]
        decides = role != "duration" or ("start" in columns and not row["end"])
        if role != "start" and read_time(row[role]) == -1:
            continue
        if column.unit == "frames" and decides:
            raise TandemError(f"{where}: {column.heading} counts frames, of no known length. Give seconds or samples.")
        if column.unit == "frames" or (column.unit == "samples" and audio is None):
            continue
        unit = UNITS.get(column.unit) or 1 / _sample_rate(row["rate"], audio)
        seconds = read_time(row[role], unit, decimal_comma)
        if 0 <= seconds < math.inf:
            times[role] = seconds
        elif decides:
            complain(f"{where}: the {role} '{row[role]}' is not a time. Give seconds, as in 3.25, or 0:00:03.25.")
            return None
    start = times.get("start", 0.0)
    if "start" in columns and "end" not in times and "duration" in times:
        times["end"] = round(start + times.pop("duration"), 9)
    if times.get("end", math.inf) <= start:
        complain(f"{where}: {start:g} to {times['end']:g} s is not a span of time. Give an end after the start.")
        return None
    return start, times.get("end"), times.get("duration")


def _sample_rate(stated: str, audio: Path | None) -> int:
    if stated.isdecimal() and int(stated[:9]):
        return int(stated[:9])
    assert audio is not None
    return _rate_of(audio, audio.stat().st_mtime_ns)


@lru_cache(1024)
def _rate_of(audio: Path, changed_at: int) -> int:
    """``changed_at`` only keeps the cache true."""
    from tandem.audio.files import read_blocks

    return next(read_blocks(audio))[1]


def _ended_by_the_next(utterances: list[Listed], path: Path) -> list[Listed]:
    """In a table with starts alone, a row ends where the next one of its recording and channel starts."""
    starts = defaultdict(set)
    for listed in utterances:
        starts[listed.audio, listed.channel].add(listed.start)
    ends = {(*source, start): end for source, times in starts.items() for start, end in pairwise(sorted(times))}
    if ends:
        warn(f"{path}: has no column of ends or durations, so each row ends where the next one starts.")
    return [listed._replace(end=ends.get((listed.audio, listed.channel, listed.start))) for listed in utterances]


def _warn_of_shared_audio(utterances: list[Listed], unused: list[str]) -> None:
    """Rows that give one whole recording different words have times that were not read."""
    first: dict[tuple[Path | str, int | None], Listed] = {}
    for listed in (listed for listed in utterances if listed.start == 0 and listed.end is None):
        other = first.setdefault((listed.audio, listed.channel), listed)
        if other.text != listed.text:
            remedy = f"If {some(unused)} hold times, call them start and end" if unused else "Add start and end columns"
            warn(f"{listed.where}: is the whole of {listed.audio}, as is {other.where}, with other words. {remedy}.")
            return
