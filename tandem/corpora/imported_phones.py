"""Finding the phones of a corpus's utterances among another aligner's files: Kaldi's archives, or TextGrids."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tandem.audio.timed import Timed
from tandem.corpora.corpus_files import visible_files
from tandem.corpora.folder import file_name
from tandem.corpora.listing import as_id
from tandem.corpora.utterances import Utterance
from tandem.errors import TandemError, some
from tandem.transcripts.aligned_tiers import read_aligned_tiers
from tandem.transcripts.kaldi_alignments import (
    ARCHIVES,
    POSITION_SUFFIXES,
    KaldiPhones,
    alignment_files,
    read_alignments,
)

if TYPE_CHECKING:
    from lhotse.cut import Cut

    from tandem.hmm.clock import Clock

LENGTH_TOLERANCE = 0.1  # seconds: programs differ in what they do at the ends
LEAST_OVERLAP = 0.05  # seconds, or half its length, that an interval must have inside an utterance to belong to it
SAME_SECONDS = 0.002  # between the ends of a word and of its last phone
AT_A_SPEED = re.compile(r"(?P<name>.+)_sp(?P<speed>\d+(?:\.\d+)?)")  # as Lhotse names such a copy
WORD_END_SUFFIXES = POSITION_SUFFIXES[2:]


class ImportedPhones(NamedTuple):
    """One utterance's phones, pauses included.

    Args:
        file: Where they were read.
        names: As the aligner has them, but without any mark of their position.
        starts: ``[P]``, in seconds from the start of the utterance.
        ends_word: Whether each is the last of a word. None if the file does not tell.
    """

    file: Path
    names: list[str]
    starts: np.ndarray
    ends_word: list[bool] | None


def files_of(path: Path) -> list[Path]:
    """The files to read at ``path``: those of one of Kaldi's folders, or else the TextGrids at any depth."""
    if path.is_dir() and (files := alignment_files(path)):
        return files
    candidates = visible_files(path) if path.is_dir() else [path] if path.is_file() else []
    if grids := sorted(filter(_is_textgrid, candidates)):
        return grids
    raise TandemError(
        f"{path}: holds no alignments. Give a folder of Kaldi's that has {ARCHIVES}, or one that has TextGrids."
    )


class ImportedAlignments:
    """All that some folders hold.

    Args:
        paths: The folders, as ``files_of`` takes them.
        clock: The times of the frames that Kaldi aligned.
        encoding: That of the text files which are not Unicode.
    """

    def __init__(self, paths: Sequence[Path], clock: "Clock", encoding: str | None = None) -> None:
        self._clock = clock
        self._read_tiers = lru_cache(16)(partial(read_aligned_tiers, encoding=encoding, prefer_added=True))
        self._archived: dict[str, KaldiPhones] = {}
        self._grids: dict[str, list[Path]] = defaultdict(list)
        for path in paths:
            files = files_of(path)
            if _is_textgrid(files[0]):
                for file in files:
                    self._grids[as_id(file.stem)].append(file)
                continue
            for name, phones in read_alignments(path, encoding):
                if (known := self._archived.setdefault(name, phones)) is not phones:
                    raise TandemError(f"{phones.file}: {name} is aligned twice, also in {known.file}. Keep one.")

    def phones(self, utterance: Utterance, cut: "Cut") -> ImportedPhones | None:
        """None if there are none. A copy in noise or at another speed takes those of its original."""
        if utterance.id in self._archived:
            return self._from_archive(utterance.id, utterance.seconds)
        original = _without_speed(utterance.origin)
        copy = AT_A_SPEED.fullmatch(utterance.id) or AT_A_SPEED.fullmatch(utterance.origin)
        speed = float(copy["speed"]) if copy else 1.0
        found: ImportedPhones | None
        if original in self._archived:
            found = self._from_archive(original, utterance.seconds * speed)
        else:
            found = self._from_textgrid(utterance, cut, speed)
        return found and found._replace(starts=found.starts / speed)

    def _from_archive(self, name: str, seconds: float) -> ImportedPhones:
        file, names, starts, num_frames = self._archived[name]
        if abs(num_frames * self._clock.step - seconds) > LENGTH_TOLERANCE:
            raise TandemError(
                f"{file}: {name} has {num_frames} frames, and its {seconds:.2f} s need about "
                f"{seconds / self._clock.step:.0f}. Check shift_ms, and that the alignment is of this audio."
            )
        ends_word = [phone.endswith(WORD_END_SUFFIXES) for phone in names]
        if not any(ends_word):
            return ImportedPhones(file, names, self._clock.edges(starts), None)
        plain_names = [phone[:-2] if phone.endswith(POSITION_SUFFIXES) else phone for phone in names]
        return ImportedPhones(file, plain_names, self._clock.edges(starts), ends_word)

    def _from_textgrid(self, utterance: Utterance, cut: "Cut", speed: float) -> ImportedPhones | None:
        from tandem.corpora.recordings import original_file
        from tandem.corpora.supervisions import speech_track

        track = speech_track(cut)
        file = self._grid_of(original_file(track.recording), _without_speed(track.recording.id))
        if file is None:
            return None
        tiers = self._read_tiers(file)
        speaker = _tier_speaker(file, [name for kind, name in tiers if kind == "phones"], utterance)
        tier = tiers["phones", speaker]
        seconds = track.recording.duration * speed
        if tier and abs(tier[-1].end - seconds) > LENGTH_TOLERANCE:
            raise TandemError(
                f"{file}: its phones last {tier[-1].end:.2f} s, and the recording of {utterance.id} {seconds:.2f} s. "
                "Check that the alignment is of this audio."
            )
        start = track.start * speed
        end = track.end * speed
        phones = [phone for phone in tier if _belongs(phone, start, end)]
        if not any(phone.text.strip() for phone in phones):  # as MFA leaves what it cannot align
            return None
        word_ends = np.array([word.end for word in tiers.get(("words", speaker), []) if _belongs(word, start, end)])
        ends_word = [bool((abs(word_ends - phone.end) < SAME_SECONDS).any()) for phone in phones]
        starts = np.array([phone.start - start for phone in phones])
        names = [phone.text.strip() for phone in phones]
        return ImportedPhones(file, names, starts, ends_word if len(word_ends) else None)

    def _grid_of(self, audio: Path | None, recording: str) -> Path | None:
        """The TextGrid that is named as the ``audio`` is, or as the ``recording``. Its folders decide among several."""
        of_audio = self._grids.get(as_id(audio.stem), []) if audio else []
        candidates = of_audio or self._grids.get(file_name(as_id(recording)), [])
        likeness = [_folders_alike(file, audio) if audio else 0 for file in candidates]
        best = [file for file, shared in zip(candidates, likeness) if shared == max(likeness)]
        if len(best) > 1:
            raise TandemError(f"{best[0]}: could be the alignment of {recording}, and so could {best[1]}. Keep one.")
        return best[0] if best else None


def _is_textgrid(path: Path) -> bool:
    return path.suffix.lower() == ".textgrid"


def _folders_alike(file: Path, other: Path) -> int:
    """How many of the folders above two files have the same names, from the nearest on."""
    return sum(takewhile(bool, (one.name == two.name for one, two in zip(file.parents, other.parents))))


def _without_speed(name: str) -> str:
    return copy["name"] if (copy := AT_A_SPEED.fullmatch(name)) else name


def _belongs(interval: Timed, start: float, end: float) -> bool:
    overlap = min(interval.end, end) - max(interval.start, start)
    return overlap >= min((interval.end - interval.start) / 2, LEAST_OVERLAP)


def _tier_speaker(file: Path, speakers: Sequence[str], utterance: Utterance) -> str:
    """Which of the ``speakers`` with a tier of phones says ``utterance``. Their id may start with the recording's."""
    if len(speakers) == 1:
        return speakers[0]
    wanted = f"-{_without_speed(utterance.speaker)}"
    if fitting := [speaker for speaker in speakers if wanted.endswith(f"-{as_id(speaker)}")]:
        return max(fitting, key=len)
    others = f", only those of {some(speakers)}" if speakers else ""
    raise TandemError(
        f"{file}: has no tier of phones for {utterance.id}{others}. Call it 'phones' or '{utterance.speaker} - phones'."
    )
