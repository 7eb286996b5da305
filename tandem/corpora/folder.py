"""A folder of audio files, each with its transcript beside it."""

import logging
import math
import os
import re
from collections import Counter, defaultdict
from functools import lru_cache
from pathlib import Path

from tandem.corpora.listing import AUDIO_SUFFIXES, Listed, Listing, as_id, with_recording_ids
from tandem.errors import TandemError, complain, some
from tandem.formats.text import TRANSCRIPT, every_line
from tandem.transcripts.labels import read_labels
from tandem.transcripts.segments import Segment
from tandem.transcripts.subtitles import TIMING, read_subtitles
from tandem.transcripts.textgrid import read_textgrid

log = logging.getLogger(__name__)

TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".textgrid", ".srt", ".vtt")  # in order of preference
SUBTITLE_LANGUAGE = re.compile(r"\.[a-z]{2,3}(?:-\w+)?(?=\.(?:srt|vtt)$)")  # as in talk.en.vtt
UNREAD_FORMATS = {".eaf": "ELAN", ".trs": "Transcriber", ".cha": "CHAT", ".stm": "STM", ".ctm": "CTM", ".ass": "ASS"}
UNREAD_FORMATS |= {".sbv": "SBV", ".json": "JSON", ".docx": "Word", ".doc": "Word", ".rtf": "RTF", ".pdf": "PDF"}
UNREAD_FORMATS |= {".csv": "CSV", ".tsv": "TSV"}
SETS = {"train": "train", "training": "train", "test": "test", "testing": "test", "eval": "test"}
SETS |= dict.fromkeys(["dev", "development", "val", "valid", "validation"], "dev")
TANDEM_OUTPUTS = {"entry.json", "model.json", "results.json"}  # a folder with one of these is no part of a corpus
# Such a name stands for another person in each file.
ANONYMOUS = re.compile(r"(?i)[ab]|(?:s|spk|speaker|tier|channel)?[ _-]?\d{1,2}|speaker[ _-]?[a-z]")


def visible_files(root: Path) -> list[Path]:
    """All below ``root``, through links too, but for hidden ones and those that macOS adds to archives."""
    if not root.is_dir():
        raise TandemError(f"{root}: there is no such folder. Check data.root.")
    files = []
    seen = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen or TANDEM_OUTPUTS & set(names):
            names = folders[:] = []  # a loop of links, or what Tandem itself wrote
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        files += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return files


def file_name(utterance: str) -> str:
    """An id as the stem of a file, with ``%`` escapes for whatever a file system would misread."""
    return re.sub(r'^\.|[%/\\:*?"<>|\0]', lambda match: f"%{ord(match[0]):02X}", utterance)


def set_named_in(name: str) -> str | None:
    """The set that a name such as ``train_manifest`` or ``dev-clean`` speaks of."""
    return next((SETS[word] for word in re.findall("[a-z]+", name.lower()) if word in SETS), None)


def transcript_beside(audio: Path, encoding: str | None) -> tuple[str, Path]:
    """All the text of the transcript of ``audio``, without any times, and its file."""
    path = _find_transcript(audio)
    return " ".join(segment.text for segment in read_transcript(path, encoding)), path


def segments_beside(audio_path: Path, encoding: str | None) -> list[Listed]:
    """The utterances of the transcript file beside an audio file, with their text as written.

    A transcript without times gives one utterance, from 0 to None. ``speaker`` is empty where the file names none.
    Ids and ``recording`` are made from the audio's stem.
    """
    return _list_segments(audio_path, _find_transcript(audio_path), as_id(audio_path.stem), encoding)


def read_transcript(path: Path, encoding: str | None) -> list[Segment]:
    """A transcript in any of the formats. Its content tells which, since files are often saved as ``.txt``."""
    lines = list(every_line(path, encoding, TRANSCRIPT))
    opening = [line.strip() for line in lines[:20] if line.strip()][:2]
    suffix = path.suffix.lower()
    if suffix == ".textgrid" or "ooTextFile" in "".join(opening):
        segments = read_textgrid(path, "".join(lines))
    elif suffix in (".srt", ".vtt") or _opens_subtitles(opening):
        segments = read_subtitles(path, lines)
    else:
        segments = read_labels(path, lines)
    if all(segment.start == segment.end for segment in segments):
        raise TandemError(
            f"{path}: has no stretch of time with text. Write the transcript in it, or move the audio away."
        )
    if points := [segment for segment in segments if segment.start == segment.end]:
        texts = some([point.text for point in points])
        log.warning(f"{path}, line {points[0].line}: labels that mark a point and no stretch are not used: {texts}.")
    spans = []
    for segment in segments:
        if segment.end is None or 0 <= segment.start < segment.end < math.inf:
            spans.append(segment)
        elif segment.start != segment.end:
            complain(f"{path}, line {segment.line}: its times are not a start and a later end. Correct them.")
    return spans


def has_transcripts(root: Path, suffixes: tuple[str, ...] = TRANSCRIPT_SUFFIXES) -> bool:
    """Whether any audio below ``root`` has a transcript beside it, with one of the ``suffixes``."""
    files = visible_files(root)
    stems = {_described(path) for path in files if path.suffix.lower() in suffixes}
    return any(path.with_suffix("") in stems for path in files if path.suffix.lower() in AUDIO_SUFFIXES)


def list_folder(root: Path, encoding: str | None) -> Listing:
    """The utterances of all audio files below ``root``. ``encoding`` serves transcripts that are not in Unicode.

    The first folder below ``root`` may name the set, and the next one names the speaker, unless the file does.
    """
    files = visible_files(root)
    recordings = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    if not recordings:
        raise TandemError(f"{root}: holds no audio files. Check data.root.")
    has_set_folders = any(path.relative_to(root).parts[0].lower() in SETS for path in recordings)
    listing = defaultdict(list)
    used = set()
    for audio in recordings:
        parts = audio.relative_to(root).with_suffix("").parts
        if has_set_folders and (len(parts) == 1 or parts[0].lower() not in SETS):
            complain(f"{audio}: lies beside the folders of the sets. Move it into train, dev or test.")
            continue
        name = SETS[parts[0].lower()] if has_set_folders else "train"
        below_set = parts[1:] if has_set_folders else parts
        recording = as_id("-".join(below_set))
        try:
            transcript = _find_transcript(audio)
            used.add(transcript)
            segments = _list_segments(audio, transcript, recording, encoding)
        except TandemError as error:
            complain(error)
            continue
        unnamed_speaker = f"{name}-{recording}" if has_set_folders else recording
        for listed in segments:
            if ANONYMOUS.fullmatch(listed.speaker):
                listed = listed._replace(speaker=f"{unnamed_speaker}-{listed.speaker}")
            speaker = listed.speaker or _speaker_folder(below_set) or unnamed_speaker
            listing[name].append(listed._replace(speaker=speaker))
    _warn_of_unused(files, recordings, used)
    return with_recording_ids(listing)


def _opens_subtitles(opening: list[str]) -> bool:
    if opening[:1] and opening[0].startswith("WEBVTT"):
        return True
    return len(opening) == 2 and opening[0].isdigit() and bool(TIMING.fullmatch(opening[1]))


def _find_transcript(audio: Path) -> Path:
    for suffixes in (TRANSCRIPT_SUFFIXES[:2], (".TextGrid", ".Textgrid", *TRANSCRIPT_SUFFIXES[2:])):
        spellings = [spelling for suffix in suffixes for spelling in (suffix, suffix.upper())]
        for name in (stem + suffix for stem in (audio.stem, audio.name) for suffix in spellings):
            if os.path.isfile(audio.parent / name):
                return audio.parent / name
    folder = audio.parent.absolute()
    others = _by_audio_stem(folder, folder.stat().st_mtime_ns).get(audio.stem, []) if folder.is_dir() else []
    others = [audio.parent / path.name for path in others]
    subtitles = [path for path in others if SUBTITLE_LANGUAGE.search(path.name)]
    if len(subtitles) == 1:
        return subtitles[0]
    if subtitles:
        names = some([path.name for path in subtitles])
        raise TandemError(f"{audio}: could use any of {names}. Name the right one {audio.stem}{subtitles[0].suffix}.")
    for path in others:
        if unread := UNREAD_FORMATS.get(path.suffix.lower()):
            raise TandemError(
                f"{audio}: has no transcript but {path.name}, and {unread} is not read there. Export it as text, "
                "TextGrid, SRT or WebVTT, or list the corpus in one table with audio, start, end and text columns."
            )
    raise TandemError(f"{audio}: has no transcript. Write it in {audio.stem}.txt beside it, or move the audio away.")


@lru_cache(1)
def _by_audio_stem(folder: Path, changed_at: int) -> dict[str, list[Path]]:
    """The files of a folder, listed once for all its audio. ``changed_at`` only keeps the cache true."""
    files = defaultdict(list)
    for path in sorted(folder.glob("[!.]*")):
        files[_described(path).name].append(path)
    return files


def _described(transcript: Path) -> Path:
    """The audio that a transcript's name speaks of, mostly without its suffix."""
    return transcript.with_name(SUBTITLE_LANGUAGE.sub("", transcript.name) or transcript.name).with_suffix("")


def _list_segments(audio: Path, transcript: Path, recording: str, encoding: str | None) -> list[Listed]:
    """An id is the recording's, then any start in milliseconds, then a count if several segments start together."""
    listed = []
    uses: Counter[str] = Counter()
    for segment in read_transcript(transcript, encoding):
        name = recording if segment.end is None else f"{recording}-{round(1000 * segment.start):08}"
        uses[name] += 1
        utterance = name if uses[name] == 1 else f"{name}-{uses[name]}"
        where = f"{transcript}, line {segment.line}"
        speaker = as_id(segment.speaker)
        listed.append(
            Listed(audio, utterance, speaker, segment.text, where, segment.start, segment.end, None, recording)
        )
    return listed


def _speaker_folder(below_set: tuple[str, ...]) -> str:
    """TIMIT has a folder for each dialect region above those of the speakers."""
    if len(below_set) == 3 and re.fullmatch(r"(?i)dr[1-8]/[fm][a-z]{3}\d", "/".join(below_set[:2])):
        return below_set[1]
    return as_id(below_set[0]) if len(below_set) > 1 else ""


def _warn_of_unused(files: list[Path], recordings: list[Path], used: set[Path]) -> None:
    stems = {path.with_suffix("") for path in recordings} | set(recordings)
    folders = {path.parent for path in recordings}
    passed_over = []
    for path in files:
        if path.suffix.lower() not in TRANSCRIPT_SUFFIXES or path in used:
            continue
        if path.with_suffix("") in stems or _described(path) in stems:
            passed_over.append(str(path))
        elif path.parent in folders and not re.match(r"(?i)lexicon|readme|licen[sc]e", path.name):
            log.warning(f"{path}: has no audio file of the same name, and is not used.")
    if passed_over:
        log.warning(f"{some(passed_over)}: not used, since the audio has another transcript beside it.")
