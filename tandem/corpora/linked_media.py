"""Finding the recordings that a folder's ELAN files link to, after the project has moved to another computer."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from tandem.corpora.listing import AUDIO_SUFFIXES
from tandem.corpora.sidecars import find_transcript
from tandem.errors import TandemError, complain, some, warn
from tandem.transcripts.elan import Media, read_elan


class Links(NamedTuple):
    """What the ELAN files of a folder transcribe."""

    transcripts: dict[Path, Path]
    """The ELAN file of each recording that is read."""
    media: set[Path]
    """Those recordings, and the others that the same files link to, such as films."""
    seen: set[Path]
    """The ELAN files that are settled: they are read, or a message has said why not."""


def linked_recordings(files: Sequence[Path], encoding: str | None) -> Links:
    """Follow the links of the ELAN files among ``files``, which are all those of a corpus.

    A file whose links lead nowhere is left to the audio of its own name. So is one whose audio has another transcript.
    """
    links = Links({}, set(), set())
    documents = [path for path in files if path.suffix.lower() == ".eaf"]
    if not documents:
        return links
    by_name: dict[str, list[Path]] = defaultdict(list)
    for path in files:
        by_name[unicodedata.normalize("NFC", path.name).lower()].append(path)
    stems = {path.with_suffix("") for path in files if path.suffix.lower() in AUDIO_SUFFIXES}
    # Of two files that link to one recording, the one that lies beside it under its name is read.
    for document in sorted(documents, key=lambda path: path.with_suffix("") not in stems):
        has_namesake = document.with_suffix("") in stems
        try:
            media = read_elan(document, encoding).media
        except TandemError as error:
            if not has_namesake:
                complain(error)
                links.seen.add(document)
            continue
        found = [located for link in media if (located := _located(link, document, by_name))]
        if any(map(_has_other_transcript, found)) or (has_namesake and not found):
            continue
        links.seen.add(document)
        if not found:
            warn(
                f"{document}: is not used, since its recording is not found: {some([link.name for link in media])}. "
                f"Put it beside the file, under that name or as {document.stem}.wav."
            )
        elif (audio := min(found, key=_preference)) in links.transcripts:
            warn(f"{document}: is not used, since {links.transcripts[audio]} transcribes {audio.name} too.")
        else:
            links.transcripts[audio] = document
            links.media.update(found)
    return links


def _located(media: Media, document: Path, by_name: Mapping[str, list[Path]]) -> Path | None:
    """At its relative path, beside ``document``, the corpus's only file of its name, or at its absolute path."""
    namesakes = {os.path.realpath(path): path for path in by_name.get(media.name.lower(), ())}
    relative = [document.parent / path for path in media.paths if not os.path.isabs(path)]
    absolute = [Path(path) for path in media.paths if os.path.isabs(path) and not path.startswith("//")]
    beside = [path for path in namesakes.values() if path.parent == document.parent]
    only = list(namesakes.values()) if len(namesakes) == 1 else []
    for path in (*relative, *beside, *only, *absolute):
        if path.suffix.lower() in AUDIO_SUFFIXES and os.path.isfile(path):
            return namesakes.get(os.path.realpath(path), Path(os.path.normpath(path)))
    return None


def _preference(recording: Path) -> int:
    """Sound comes before film, and lossless formats before lossy ones."""
    return AUDIO_SUFFIXES.index(recording.suffix.lower())


def _has_other_transcript(recording: Path) -> bool:
    try:
        return find_transcript(recording).suffix.lower() != ".eaf"
    except TandemError:
        return False
