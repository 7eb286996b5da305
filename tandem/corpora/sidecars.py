"""The transcript that lies beside an audio file: finding it, and reading it in whichever format it has."""

import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from tandem.corpora.channels import channels_of_speakers
from tandem.corpora.listing import Listed, as_id
from tandem.errors import TandemError, complain, some, warn
from tandem.formats.output_record import is_tandems
from tandem.formats.text import TRANSCRIPT, every_line
from tandem.transcripts.elan import read_elan
from tandem.transcripts.labels import read_labels
from tandem.transcripts.segments import Segment
from tandem.transcripts.subtitles import TIMING, read_subtitles
from tandem.transcripts.textgrid import read_textgrid
from tandem.transcripts.tiers import exported_segments, transcribed_segments

TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".textgrid", ".srt", ".vtt", ".eaf")  # in order of preference
ALIGNMENT_SUFFIXES = (".TextGrid", ".eaf")  # of the transcripts that `tandem align` writes
SUBTITLE_LANGUAGE = re.compile(r"\.[a-z]{2,3}(?:-\w+)?(?=\.(?:srt|vtt)$)")  # as in talk.en.vtt
UNREAD_FORMATS = {".trs": "Transcriber", ".cha": "CHAT", ".stm": "STM", ".ctm": "CTM", ".ass": "ASS"}
UNREAD_FORMATS |= {".sbv": "SBV", ".json": "JSON", ".docx": "Word", ".doc": "Word", ".rtf": "RTF", ".pdf": "PDF"}
UNREAD_FORMATS |= {".csv": "CSV", ".tsv": "TSV"}


def transcript_beside(audio: Path, encoding: str | None) -> tuple[str, Path]:
    """All the text of the transcript of ``audio``, without any times, and its file."""
    path = find_transcript(audio)
    return " ".join(segment.text for segment in read_transcript(path, encoding)), path


def segments_beside(audio_path: Path, encoding: str | None, tiers: Sequence[str] = ()) -> list[Listed]:
    """The utterances of the transcript file beside an audio file, with their text as written.

    A transcript without times gives one utterance, from 0 to None. ``speaker`` is empty where the file names none.
    Ids and ``recording`` are made from the audio's stem. ``tiers`` is as in ``list_segments``.
    """
    return list_segments(audio_path, find_transcript(audio_path), as_id(audio_path.stem), encoding, tiers=tiers)


def read_transcript(
    path: Path, encoding: str | None, tiers: Sequence[str] = (), audio: Path | None = None
) -> list[Segment]:
    """A transcript in any of the formats. Its content tells which, since files are often saved as ``.txt``.

    The arguments are those of ``list_segments``. ELAN may count its times from a later point of the ``audio``.
    """
    lines = list(every_line(path, encoding, TRANSCRIPT))
    opening = [line.strip() for line in lines[:20] if line.strip()][:2]
    suffix = path.suffix.lower()
    if suffix == ".eaf" or "<ANNOTATION_DOCUMENT" in "".join(opening):
        document = read_elan(path, encoding)
        segments = transcribed_segments(path, document.tiers_on(audio), tiers)
    elif suffix == ".textgrid" or "ooTextFile" in "".join(opening):
        segments = read_textgrid(path, "".join(lines), tiers)
    elif suffix in (".srt", ".vtt") or _opens_subtitles(opening):
        segments = read_subtitles(path, lines)
    else:
        segments = exported_segments(path, read_labels(path, lines), tiers)
    if all(segment.start == segment.end for segment in segments):
        raise TandemError(
            f"{path}: has no stretch of time with text. Write the transcript in it, or move the audio away."
        )
    if points := [segment for segment in segments if segment.start == segment.end]:
        texts = some([point.text for point in points])
        warn(f"{path}, line {points[0].line}: labels that mark a point and no stretch are not used: {texts}.")
    spans = []
    for segment in segments:
        if segment.end is None or 0 <= segment.start < segment.end < math.inf:
            spans.append(segment)
        elif segment.start != segment.end:
            complain(f"{path}, line {segment.line}: its times are not a start and a later end. Correct them.")
    return spans


def _opens_subtitles(opening: list[str]) -> bool:
    if opening[:1] and opening[0].startswith("WEBVTT"):
        return True
    return len(opening) == 2 and opening[0].isdigit() and bool(TIMING.fullmatch(opening[1]))


def find_transcript(audio: Path) -> Path:
    """The file beside ``audio`` that transcribes it.

    Of several, it is the first by ``TRANSCRIPT_SUFFIXES``, but an unchanged alignment of Tandem's own comes last.
    """
    aligned = []
    for suffixes in (TRANSCRIPT_SUFFIXES[:2], (".TextGrid", ".Textgrid", *TRANSCRIPT_SUFFIXES[2:])):
        spellings = [spelling for suffix in suffixes for spelling in (suffix, suffix.upper())]
        paths = (audio.parent / (stem + suffix) for stem in (audio.stem, audio.name) for suffix in spellings)
        for path in filter(os.path.isfile, paths):
            if path.suffix not in ALIGNMENT_SUFFIXES or not is_tandems(path):
                return path
            aligned.append(path)
    folder = audio.parent.absolute()
    others = _by_audio_stem(folder, folder.stat().st_mtime_ns).get(audio.stem, []) if folder.is_dir() else []
    others = [audio.parent / path.name for path in others]
    subtitles = [path for path in others if SUBTITLE_LANGUAGE.search(path.name)]
    if len(subtitles) == 1:
        return subtitles[0]
    if subtitles:
        names = some([path.name for path in subtitles])
        raise TandemError(f"{audio}: could use any of {names}. Name the right one {audio.stem}{subtitles[0].suffix}.")
    if aligned:
        return aligned[0]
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
        files[described_audio(path).name].append(path)
    return files


def described_audio(transcript: Path) -> Path:
    """The audio that a transcript's name speaks of, mostly without its suffix."""
    return transcript.with_name(SUBTITLE_LANGUAGE.sub("", transcript.name) or transcript.name).with_suffix("")


def list_segments(
    audio: Path,
    transcript: Path,
    recording: str,
    encoding: str | None,
    speaker_channels: bool = False,
    tiers: Sequence[str] = (),
) -> list[Listed]:
    """The utterances of one recording.

    An id is the recording's, then any start in milliseconds, then a count if several segments start together.

    Args:
        audio: The recording's file.
        transcript: The file that transcribes it.
        recording: The recording's id.
        encoding: The encoding of a transcript that is not in Unicode.
        speaker_channels: Whether the speakers each have a channel, in the order in which the transcript names them.
        tiers: The names of the tiers to read, with ``*`` for any text. Without any, those that transcribe speech.
    """
    segments = read_transcript(transcript, encoding, tiers, audio)
    channels = channels_of_speakers(audio, segments, take_apart=speaker_channels)
    listed = []
    uses: Counter[str] = Counter()
    for segment in segments:
        name = recording if segment.end is None else f"{recording}-{round(1000 * segment.start):08}"
        uses[name] += 1
        utterance = Listed(
            audio,
            id=name if uses[name] == 1 else f"{name}-{uses[name]}",
            speaker=as_id(segment.speaker),
            text=segment.text,
            where=f"{transcript}, line {segment.line}",
            start=segment.start,
            end=segment.end,
            channel=channels.get(segment.speaker),
            recording=recording,
            tier=segment.tier,
        )
        listed.append(utterance)
    return listed
