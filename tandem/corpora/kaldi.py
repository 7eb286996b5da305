"""Kaldi data directories."""

import logging
import re
from pathlib import Path

from tandem.corpora.listing import Listed, Listing, find_named, read_channel, read_span
from tandem.errors import TandemError, complain, some
from tandem.formats.text import read_lines

log = logging.getLogger(__name__)

# These only unpack one file, which can be read without running anything.
UNPACKING = (
    re.compile(r"(?:\S*/)?sph2pipe(?: -f (?:wav|rif)| -p)+(?: -c (?P<channel>[12]))? (?P<path>[\w./+-]+) ?\|"),
    re.compile(r"(?:\S*/)?flac(?: -[cds]+)+ (?P<path>[\w./+-]+) ?\|"),
)

Table = dict[str, tuple[str, str]]
"""By a line's first field, the rest of it and where it stands."""


def list_kaldi(root: Path, folders: dict[str, str | None], allow_commands: bool, encoding: str | None) -> Listing:
    """The utterances of each set, from its ``wav.scp``, ``text``, and any ``segments`` and ``utt2spk``.

    Args:
        root: The folder that holds the data directories.
        folders: Each set's directory under ``root``. With None it has the set's name, and dev may then lack.
        allow_commands: Whether ``wav.scp`` may hold any pipeline. Plain ``sph2pipe`` and ``flac`` ones always serve.
        encoding: Of files that are not in Unicode.
    """
    listing = {}
    for name, given in folders.items():
        if (folder := root / (given or name)).is_dir():
            listing[name] = _list_folder(folder, allow_commands, encoding)
        elif given or name != "dev":
            complain(f"{folder}: there is no such data directory. Check data.root, or name it with data.{name}=.")
    return listing


def _list_folder(folder: Path, allow_commands: bool, encoding: str | None) -> list[Listed]:
    recordings = _read_table(folder / "wav.scp", encoding)
    texts = _read_table(folder / "text", encoding)
    has_segments = (folder / "segments").exists()
    has_utt2spk = (folder / "utt2spk").exists()
    segments = _read_table(folder / "segments", encoding) if has_segments else recordings
    speakers = _read_table(folder / "utt2spk", encoding) if has_utt2spk else {}
    if not has_utt2spk:
        log.warning(f"{folder}: has no utt2spk, so each utterance counts as a speaker.")
    sources: dict[str, tuple[Path | str, int | None] | None] = {}
    listed = []
    for name in sorted(segments.keys() - texts.keys()):
        complain(f"{segments[name][1]}: {name} has no transcript in {folder / 'text'}. Add it or remove the line.")
    for name, (text, where) in sorted(texts.items()):
        if name not in segments:
            other = folder / ("segments" if has_segments else "wav.scp")
            complain(f"{where}: {name} is not in {other}. Add it there or remove the line.")
            continue
        speaker, speaker_where = speakers.get(name, ("" if has_utt2spk else name, where))
        if len(speaker.split()) != 1:
            complain(f"{speaker_where}: {name} needs one speaker in {folder / 'utt2spk'}. Give it one.")
        span: tuple[float, float | None] | None = 0.0, None
        recording = name
        channel = None
        segment, segment_where = segments[name]
        if has_segments:
            fields = segment.split()
            if len(fields) not in (3, 4):
                complain(f"{segment_where}: expected an utterance, a recording, a start and an end. Correct the line.")
                continue
            recording = fields[0]
            span = read_span(fields[1], fields[2], segment_where)
            channel = read_channel("".join(fields[3:]), 0, segment_where)
        if recording not in recordings:
            complain(
                f"{segment_where}: the recording {recording} is not in {folder / 'wav.scp'}. Add it or remove the line."
            )
            continue
        if recording not in sources:
            sources[recording] = _source(*recordings[recording], folder, allow_commands)
        if span and (source := sources[recording]):
            audio, piped_channel = source
            channel = channel if piped_channel is None else piped_channel
            listed.append(Listed(audio, name, speaker, " ".join(text.split()), where, *span, channel, recording))
    if has_segments and (unused := sorted(recordings.keys() - sources.keys())):
        log.warning(f"{folder}: no segment is from the recordings {some(unused)}.")
    return listed


def _read_table(path: Path, encoding: str | None) -> Table:
    if not path.is_file():
        raise TandemError(f"{path}: is missing. A data directory needs wav.scp and text.")
    table: Table = {}
    for number, line in read_lines(path, encoding):
        key, *rest = line.split(maxsplit=1)
        if key in table:
            complain(f"{path}, line {number}: {key} is also at {table[key][1]}. Remove one.")
        table[key] = "".join(rest), f"{path}, line {number}"
    return table


def _source(entry: str, where: str, folder: Path, allow_commands: bool) -> tuple[Path | str, int | None] | None:
    """The file or command of an entry of ``wav.scp``, and any channel that it selects. None after a complaint.

    Kaldi's relative paths start at the recipe's folder, which is mostly two above the data directory.
    """
    channel = None
    if entry.endswith("|"):
        command = " ".join(entry.split())
        match = next(filter(None, (pattern.fullmatch(command) for pattern in UNPACKING)), None)
        if not match:
            if allow_commands:
                return entry[:-1].strip(), None
            complain(f"{where}: the audio comes from a command. If you trust the file, set data.allow_commands=true.")
            return None
        entry = match["path"]
        channel = read_channel(match.groupdict().get("channel") or "", 1, where)
    if len(entry) > 1 and entry[0] == entry[-1] and entry[0] in "'\"":
        entry = entry[1:-1]
    path = find_named(entry, [folder, folder.parent, folder.parent.parent, Path.cwd()], where)
    return (path, channel) if path else None
