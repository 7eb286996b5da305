"""A folder of audio files, each with its transcript beside it."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from tandem.corpora.corpus_files import SETS, set_folders, set_named_in, visible_files
from tandem.corpora.linked_media import linked_recordings
from tandem.corpora.listing import AUDIO_SUFFIXES, USUAL_SUFFIXES, Listing, as_id, with_distinct_ids
from tandem.corpora.sidecars import (
    TRANSCRIPT_SUFFIXES,
    UNREAD_FORMATS,
    described_audio,
    find_transcript,
    list_segments,
    read_transcript,
    segments_beside,
    transcript_beside,
)
from tandem.errors import TandemError, complain, some, warn
from tandem.formats.output_record import is_tandems

__all__ = ["file_name", "has_transcripts", "list_folder", "read_transcript", "segments_beside", "transcript_beside"]

log = logging.getLogger(__name__)

# Such a name stands for another person in each file.
ANONYMOUS = re.compile(r"(?i)[ab]|(?:s|spk|speaker|tier|channel)?[ _-]?\d{1,2}|speaker[ _-]?[a-z]")
NOT_A_TRANSCRIPT = re.compile(r"(?i)lexicon|readme|licen[sc]e")  # the start of a text file's name
DOCUMENTS = ("doc", "docs", "documentation")  # folders whose text files transcribe nothing


def file_name(utterance: str) -> str:
    """An id as the stem of a file, with ``%`` escapes for whatever a file system would misread."""
    return re.sub(r'^\.|[%/\\:*?"<>|\0]', lambda match: f"%{ord(match[0]):02X}", utterance)


def has_transcripts(root: Path, suffixes: tuple[str, ...] = TRANSCRIPT_SUFFIXES) -> bool:
    """Whether any audio below ``root`` has a transcript beside it, with one of the ``suffixes``.

    An ELAN file may lie anywhere, since it links to its audio.
    """
    files = visible_files(root)
    if ".eaf" in suffixes and any(path.suffix.lower() == ".eaf" for path in files):
        return True
    stems = {described_audio(path) for path in files if path.suffix.lower() in suffixes}
    return any(path.with_suffix("") in stems for path in files if path.suffix.lower() in AUDIO_SUFFIXES)


def list_folder(root: Path, encoding: str | None, speaker_channels: bool = False, tiers: Sequence[str] = ()) -> Listing:
    """The utterances of all audio files below ``root``.

    The first folder below ``root`` may name the set, and the next one names the speaker, unless the transcript does.
    For audio that an ELAN file links to, the folders of that file count.

    Args:
        root: The corpus's folder.
        encoding: The encoding of transcripts that are not in Unicode.
        speaker_channels: Whether the speakers of a transcript each have a channel, in the order in which it names them.
        tiers: The names of the tiers to read, with ``*`` for any text. Without any, those that transcribe speech.
    """
    files = visible_files(root)
    recordings = _recordings_among(files)
    links = linked_recordings(files, encoding)
    if not recordings and not links.transcripts:
        raise TandemError(f"{root}: holds no audio files. Check data.root.")
    beside = _transcripts_of([audio for audio in recordings if audio not in links.media], links.seen)
    transcripts = beside | links.transcripts
    places = {audio: audio for audio in beside} | links.transcripts
    folders = _set_folder_of_each(list(places.values()), root)
    listing = defaultdict(list)
    for audio, transcript in transcripts.items():
        place = places[audio]
        if folders and place not in folders:
            complain(f"{place}: lies beside the folders of the sets. Move it into train, dev or test.")
            continue
        name = (folders and set_named_in(folders[place].name)) or "train"
        below_set = place.relative_to(folders.get(place, root)).with_suffix("").parts
        recording = as_id("-".join(below_set))
        try:
            segments = list_segments(audio, transcript, recording, encoding, speaker_channels, tiers)
        except TandemError as error:
            complain(error)
            continue
        unnamed_speaker = f"{name}-{recording}" if folders else recording
        for listed in segments:
            if all(map(ANONYMOUS.fullmatch, listed.speaker.split("+"))):
                listed = listed._replace(speaker=f"{unnamed_speaker}-{listed.speaker}")
            speaker = listed.speaker or _speaker_folder(below_set) or unnamed_speaker
            listing[name].append(listed._replace(speaker=speaker))
    _warn_of_unused(root, files, recordings, {*transcripts.values(), *links.seen})
    _report_tiers(listing)
    # One recording in two formats keeps its one id, and is refused for that.
    uses = Counter(transcripts.values())
    twice = {one.id for part in listing.values() for one in part if uses[transcripts[Path(one.audio)]] > 1}
    return with_distinct_ids(listing, given_ids=twice)


def _recordings_among(files: list[Path]) -> list[Path]:
    """Those with the suffix of audio or video, and any other that has a transcript beside it and holds sound."""
    known = {path for path in files if path.suffix.lower() in AUDIO_SUFFIXES}
    transcribed = {described_audio(path) for path in files if path.suffix.lower() in TRANSCRIPT_SUFFIXES}
    without_audio = transcribed - known - {path.with_suffix("") for path in known}

    def may_be_audio(path: Path) -> bool:
        is_text = path.suffix.lower() in TRANSCRIPT_SUFFIXES or path.suffix.lower() in UNREAD_FORMATS
        return not is_text and (path in without_audio or path.with_suffix("") in without_audio)

    return [path for path in files if path in known or (may_be_audio(path) and _holds_sound(path))]


def _holds_sound(path: Path) -> bool:
    from tandem.audio.files import read_blocks

    try:
        next(read_blocks(path))
    except TandemError:
        return False
    return True


def _transcripts_of(recordings: list[Path], taken: set[Path]) -> dict[Path, Path]:
    """The transcript of each recording. A film is left out if its sound lies beside it in a usual format.

    The ELAN files that are ``taken`` link to other audio, whatever their names.
    """
    users = defaultdict(list)
    for audio in recordings:
        try:
            users[find_transcript(audio)].append(audio)
        except TandemError as error:
            if audio.suffix.lower() in USUAL_SUFFIXES:
                complain(error)
            else:  # a film, say, that only comes with the corpus
                warn(f"{audio}: has no transcript beside it, and is not used.")
    transcripts: dict[Path, Path] = {}
    for transcript, formats in users.items():
        if transcript in taken:
            warn(f"{some(list(map(str, formats)))}: not used, since {transcript.name} links to other audio.")
            continue
        chosen = [audio for audio in formats if audio.suffix.lower() in USUAL_SUFFIXES] or formats[:1]
        transcripts |= dict.fromkeys(chosen, transcript)
        if others := [str(audio) for audio in formats if audio not in chosen]:
            warn(f"{some(others)}: not used, since {transcript.name} transcribes {chosen[0].name}.")
        if len(chosen) > 1:
            warn(f"{transcript}: transcribes all of {some([audio.name for audio in chosen])}. Keep only one of them.")
    return {audio: transcripts[audio] for audio in recordings if audio in transcripts}


def _set_folder_of_each(recordings: list[Path], root: Path) -> dict[Path, Path]:
    """A folder directly in the root that has a set's very name counts alone. Others must hold every recording."""
    tops = {audio: root / audio.relative_to(root).parts[0] for audio in recordings}
    if in_root := {audio: top for audio, top in tops.items() if top.name.lower() in SETS and top != audio}:
        return in_root
    folders = set_folders(recordings)
    are_side_by_side = len({folder.parent for folder in folders.values()}) == 1
    if len(folders) == len(recordings) and are_side_by_side:
        return folders
    if folders:
        names = some(sorted({str(folder.relative_to(root)) for folder in folders.values()}))
        warn(f"{root}: the folders {names} are not taken for sets. Move all audio into train, dev and test there.")
    return {}


def _speaker_folder(below_set: tuple[str, ...]) -> str:
    """TIMIT has a folder for each dialect region above those of the speakers."""
    if len(below_set) == 3 and re.fullmatch(r"(?i)dr[1-8]/[fm][a-z]{3}\d", "/".join(below_set[:2])):
        return below_set[1]
    return as_id(below_set[0]) if len(below_set) > 1 else ""


def _report_tiers(listing: Listing) -> None:
    if counts := Counter(listed.tier for part in listing.values() for listed in part if listed.tier):
        tiers = [f"{tier} ({count} utterances)" for tier, count in counts.most_common()]
        log.info(f"The speech is read from the tiers {some(tiers, 20)}. data.tiers chooses others")


def _warn_of_unused(root: Path, files: list[Path], recordings: list[Path], used: set[Path]) -> None:
    stems = {path.with_suffix("") for path in recordings} | set(recordings)
    folders = {path.parent for path in recordings}
    passed_over = []
    for path in files:
        if path.suffix.lower() not in TRANSCRIPT_SUFFIXES or path in used or is_tandems(path):
            continue
        holds_documents = path.parent not in folders and (path.parent == root or path.parent.name.lower() in DOCUMENTS)
        if path.with_suffix("") in stems or described_audio(path) in stems:
            passed_over.append(str(path))
        elif not holds_documents and not NOT_A_TRANSCRIPT.match(path.name):
            warn(f"{path}: has no audio file of the same name, and is not used.")
    if passed_over:
        warn(f"{some(passed_over)}: not used, since the audio has another transcript beside it.")
