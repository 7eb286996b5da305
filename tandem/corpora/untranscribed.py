"""Speech without transcripts, as cuts: recordings of any length in pieces, or utterances that have lost their words."""

import logging
from collections.abc import Sequence
from pathlib import Path

from lhotse import SupervisionSegment
from lhotse.cut import Cut

from tandem.audio.files import read_blocks
from tandem.audio.waveform import pieces
from tandem.corpora.corpus_files import visible_files
from tandem.corpora.cuts import speaker_of, written_cut
from tandem.corpora.listing import AUDIO_SUFFIXES, Listed, recording_ids
from tandem.corpora.recordings import original_file
from tandem.corpora.supervisions import speech_track
from tandem.errors import TandemError, all_at_once, complain, some
from tandem.runtime.threads import thread_map

log = logging.getLogger(__name__)

# An encoder's frames depend on their context, so pieces should last about as long as transcribed utterances do.
PIECE_SECONDS = (5, 12)
WHOLE_SECONDS = 15
SHORTEST_SECONDS = 0.2  # no word is shorter
MARK = "untranscribed"
"""Keeps these speakers apart from the transcribed ones, whose frames would otherwise change with their statistics."""


def audio_files(folder: Path) -> list[Path]:
    """All audio and video files below ``folder``."""
    if not folder.is_dir():
        raise TandemError(f"data.untranscribed: {folder} is not a folder. Give a folder of recordings, or rest.")
    files = [path for path in visible_files(folder) if path.suffix.lower() in AUDIO_SUFFIXES]
    if not files:
        raise TandemError(f"data.untranscribed: {folder} holds no audio files. Check the path.")
    return files


def files_of(cuts: Sequence[Cut]) -> set[Path]:
    """The user's files that hold the speech of ``cuts``, with links resolved."""
    originals = (original_file(speech_track(cut).recording) for cut in cuts if cut.has_recording)
    return {path.resolve() for path in set(originals) if path}


def cut_at_pauses(files: Sequence[Path], copies: Path, cut_silence: bool) -> list[Cut]:
    """The pieces of some recordings, each of which counts as a speaker.

    Args:
        files: The recordings. Each is read once, and never held whole.
        copies: The folder that gets an audio file for each piece.
        cut_silence: Whether pieces with nothing but background are left out.
    """
    names = recording_ids(Listed(path, "", "", "") for path in files)

    def cut_one(path: Path) -> list[Cut] | TandemError:
        speaker = f"{names[path]}_{MARK}"
        cuts: list[Cut] = []
        try:
            for piece in pieces(read_blocks(path), str(path), WHOLE_SECONDS, cut_silence, PIECE_SECONDS):
                if piece.seconds >= SHORTEST_SECONDS:
                    copy = copies / f"{speaker}-{round(1000 * piece.start):09}.flac"
                    cuts.append(written_cut(copy, piece.samples[:, 0], piece.rate, speaker, text=""))
        except TandemError as error:
            return error
        return cuts

    results = list(thread_map(cut_one, files, "cut untranscribed recordings"))
    with all_at_once():
        for result in results:
            if isinstance(result, TandemError):
                complain(result)
    if empty := [str(path) for path, result in zip(files, results) if not result]:
        log.warning(f"{len(empty)} untranscribed recordings are too short or silent, and are not used: {some(empty)}")
    return [cut for result in results if isinstance(result, list) for cut in result]


def without_words(cut: Cut) -> Cut:
    """``cut`` with a new supervision, which keeps nothing of the old one but its times and its speaker."""

    def blank(old: SupervisionSegment) -> SupervisionSegment:
        speaker = f"{speaker_of(cut)}_{MARK}"
        return SupervisionSegment(old.id, old.recording_id, old.start, old.duration, old.channel, "", speaker=speaker)

    return cut.map_supervisions(blank)
