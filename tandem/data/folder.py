"""A folder of audio files, each with its transcript beside it."""

import logging
import os
import re
from collections import defaultdict
from pathlib import Path

from tandem.data.listing import AUDIO_SUFFIXES, Listed, Listing, as_id, with_recording_ids
from tandem.errors import TandemError, complain
from tandem.text import read_lines

log = logging.getLogger(__name__)

TRANSCRIPT_SUFFIXES = (".txt", ".lab")
SETS = {"train": "train", "training": "train", "test": "test", "testing": "test", "eval": "test"}
SETS |= dict.fromkeys(["dev", "development", "val", "valid", "validation"], "dev")


def visible_files(root: Path) -> list[Path]:
    """All below ``root``, through links too, but for hidden ones and those that macOS adds to archives."""
    if not root.is_dir():
        raise TandemError(f"{root}: there is no such folder. Check data.root.")
    files, seen = [], set()
    for folder, folders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen or {"entry.json", "model.json", "results.json"} & set(names):
            names = folders[:] = []  # a loop of links, or what Tandem itself wrote
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return files


def file_name(utterance: str) -> str:
    """An id as the stem of a file, with ``%`` escapes for whatever a file system would misread."""
    return re.sub(r'^\.|[%/\\:*?"<>|\0]', lambda match: f"%{ord(match[0]):02X}", utterance)


def transcript_beside(audio: Path, encoding: str | None) -> tuple[str, Path]:
    """The text of the transcript of ``audio``, and its file."""
    names = [stem + own for stem in (audio.stem, audio.name) for s in TRANSCRIPT_SUFFIXES for own in (s, s.upper())]
    for path in (audio.parent / name for name in names):
        if os.path.isfile(path):
            return " ".join(word for _, line in read_lines(path, encoding) for word in line.split()), path
    raise TandemError(f"{audio}: has no transcript. Write it in {names[0]} beside it, or move the audio away.")


def segments_beside(audio_path: Path, encoding: str | None) -> list[Listed]:
    """The utterances of the transcript file beside an audio file, with their text as written.

    A transcript without times gives one utterance, from 0 to None. ``speaker`` is empty where the file names none.
    Ids and ``recording`` are made from the audio's stem.
    """
    text, path = transcript_beside(audio_path, encoding)
    name = as_id(audio_path.stem)
    return [Listed(audio_path, name, "", text, f"{path}, line 1", recording=name)]


def has_transcripts(root: Path) -> bool:
    """Whether any audio below ``root`` has a transcript beside it."""
    files = visible_files(root)
    stems = {path.with_suffix("") for path in files if path.suffix.lower() in TRANSCRIPT_SUFFIXES}
    return any(path.with_suffix("") in stems for path in files if path.suffix.lower() in AUDIO_SUFFIXES)


def list_folder(root: Path, encoding: str | None) -> Listing:
    """The first folder below ``root`` may name the set, and the next one names the speaker."""
    listing, files = defaultdict(list), visible_files(root)
    recordings = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    if not recordings:
        raise TandemError(f"{root}: holds no audio files. Check data.root.")
    divided = any(path.relative_to(root).parts[0].lower() in SETS for path in recordings)
    for audio in recordings:
        parts = audio.relative_to(root).with_suffix("").parts
        if divided and (len(parts) == 1 or parts[0].lower() not in SETS):
            complain(f"{audio}: lies beside the folders of the sets. Move it into train, dev or test.")
            continue
        try:
            text, path = transcript_beside(audio, encoding)
        except TandemError as error:
            complain(error)
            continue
        name, own = SETS[parts[0].lower()] if divided else "train", parts[divided:]
        utterance = as_id("-".join(own))
        speaker = as_id(own[0]) if len(own) > 1 else f"{name}-{utterance}" if divided else utterance
        listing[name].append(Listed(audio, utterance, speaker, text, f"{path}, line 1", recording=utterance))
    stems, folders = (
        {path.with_suffix("") for path in recordings} | set(recordings),
        {path.parent for path in recordings},
    )
    for path in files:
        stray = path.suffix.lower() in TRANSCRIPT_SUFFIXES and path.with_suffix("") not in stems
        if stray and path.parent in folders and not re.match(r"(?i)lexicon|readme|licen[sc]e", path.name):
            log.warning(f"{path}: has no audio file of the same name, and is not used.")
    return with_recording_ids(listing)
