"""Aligning users' transcripts with an exported model, and telling which alignments to doubt."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tandem.audio.timed import Timed, timed_units
from tandem.audio.timeline import Timeline
from tandem.boundaries.cepstra import short_cepstra
from tandem.errors import TandemError
from tandem.formats.text import TAG
from tandem.hmm.hmm import Spans
from tandem.lexicon.lexicon import SILENCE, Lexicon
from tandem.lexicon.pronouncing import pronounced_alike
from tandem.recognizer.audio_input import Audio, Speech
from tandem.recognizer.faults import UNSPOKEN, UNTRANSCRIBED, Fault, find_faults
from tandem.recognizer.long_speech import LongSpeech, long_speech
from tandem.recognizer.trained_system import TrainedSystem
from tandem.search.aligner import Aligner
from tandem.search.lenient_aligner import LenientAligner
from tandem.search.placement import Placement
from tandem.transcripts.words import words_and_remarks

COMPOUND_PART = re.compile(r"(?:[^\W_]|')+")


class Aligned(NamedTuple):
    """One recording's alignment. Times are in seconds from the start of the audio that was given."""

    words: list[Timed]
    """Those that were spoken, each with a confidence from 0 to 1. An unknown word's is 0."""
    phones: list[Timed]
    seconds: float
    """The length of the audio."""
    score: float
    """Near 0 if the transcript explains the speech as well as free phones do, and lower if not."""
    untranscribed_seconds: float
    """Of speech that the transcript lacks."""
    unknown: list[str]
    """Words without a pronunciation, which were aligned as garbage."""
    states: np.ndarray  # [T], tied states
    frame_phones: np.ndarray | None = None
    """The number of each frame's phone ``[T]``, which a tied state does not tell where related phones share it."""
    cepstra: np.ndarray | None = None
    """The audio's ``short_cepstra`` ``[F, D]``, for as long as the alignment awaits its second pass."""
    faults: Sequence[Fault] = ()
    """Speech that the transcript lacks and words that were not spoken, in order of time."""


class RecordingAligner:
    """Takes users' recordings and words to the ``Aligner``, and puts its paths in the recordings' own times.

    Args:
        recognizer: Gives the features and the acoustic model.
        transcripts: All the transcripts that are to be aligned, so that unknown words can be pronounced at once.
        lexicon: It takes the place of the recogniser's, and must have the same phones.
        pronounce: How words that the lexicon lacks are pronounced; see ``pronounced_alike``.
        search: Values for fields of ``Weights`` and ``Beams``.
        second_pass: Whether the alignments come with the cepstra that ``refined`` needs to move their boundaries.
        strict: Whether every word is placed, and speech is passed over only before and after the text. Recordings may
            then last up to 30 minutes.
    """

    def __init__(
        self,
        recognizer: TrainedSystem,
        transcripts: Iterable[Sequence[str]],
        lexicon: Lexicon | None = None,
        pronounce: str = "auto",
        search: Mapping[str, float] | None = None,
        second_pass: bool = False,
        strict: bool = False,
    ) -> None:
        self.recognizer = recognizer
        self.second_pass = second_pass
        self.strict = strict
        lexicon = lexicon or recognizer.lexicon
        lacking = {word for word in chain.from_iterable(transcripts) if not lexicon.knows(word)}
        compounds = (word for word in lacking if not TAG.fullmatch(word))
        parts = {part for word in compounds for part in COMPOUND_PART.findall(word) if not lexicon.knows(part)}
        self.guessed = pronounced_alike(sorted(lacking | parts), lexicon, pronounce)
        """The entries that were added to the lexicon."""
        self.lexicon = lexicon.with_entries(lexicon.entries() | self.guessed) if self.guessed else lexicon
        self._aligner = Aligner(
            recognizer.model,
            recognizer.hmm,
            self.lexicon,
            recognizer.engine,
            check=True,
            tuned_lm_weight=recognizer.weights.lm_weight,
            search=search,
        )
        self._lenient = LenientAligner(self._aligner)

    def __call__(
        self, recordings: Sequence[Audio], transcripts: Sequence[Sequence[str]]
    ) -> Iterator[Aligned | TandemError]:
        """Align each of one speaker's ``recordings`` with the words of its transcript, or yield why that fails."""
        if self.strict:
            for words, speech in zip(transcripts, self.recognizer.speech(recordings)):
                yield speech if isinstance(speech, TandemError) else self.align(speech, words)
        else:
            for words, stored in zip(transcripts, long_speech(self.recognizer, recordings, self.second_pass)):
                yield stored if isinstance(stored, TandemError) else self._align_leniently(stored, words)

    def spoken_words(self, words: Sequence[str]) -> list[str]:
        """``words``, with an unknown compound divided if the lexicon has its parts."""
        knows = self.lexicon.knows
        spoken: list[str] = []
        for word in words:
            spoken += [word] if knows(word) else words_and_remarks(word, knows, marks=self.lexicon.marks)[0]
        return spoken

    def align(self, speech: Speech, transcript: Sequence[str]) -> Aligned | TandemError:
        """Align the frames of one whole recording with all words of its ``transcript``, or return why that fails."""
        words = self.spoken_words(transcript)
        (path,) = self._aligner([speech.frames], [self.lexicon.encode(words)])
        if path is None:
            return _does_not_align(words)
        audio = speech.audio if self.second_pass else None
        aligned = self._in_seconds(Placement.of(path, self.recognizer.hmm), words, speech.timeline, speech.seconds)
        return aligned._replace(cepstra=short_cepstra(audio.samples, audio.rate) if audio else None)

    def _align_leniently(self, speech: LongSpeech, transcript: Sequence[str]) -> Aligned | TandemError:
        words = self.spoken_words(transcript)
        numbers = self.lexicon.encode(words)
        if speech.is_whole:
            placement = self._lenient.short(speech.frames[:], numbers)
        else:
            placement = self._lenient.long(speech.frames, numbers)
        if placement is None or (words and not len(placement.words.unit)):
            return _does_not_align(words)
        return self._in_seconds(placement, words, speech.timeline, speech.end)._replace(cepstra=speech.cepstra)

    def _in_seconds(self, placement: Placement, transcript: Sequence[str], cuts: Timeline, seconds: float) -> Aligned:
        """A ``placement`` on the frames of a recording of ``seconds``, from which silence was taken at ``cuts``."""
        hmm = self.recognizer.hmm
        frame_seconds = self.recognizer.timing.frame_seconds
        offset = self.recognizer.timing.offset
        positions = placement.words.unit.tolist()
        spoken = [transcript[position] for position in positions]
        timeline = cuts.between(timed_units(spoken, placement.words, frame_seconds, offset))

        def timed(texts: Sequence[str], spans: Spans) -> list[Timed]:
            units = timeline.restore(timed_units(texts, spans, frame_seconds, offset))
            return [unit._replace(end=min(unit.end, seconds)) for unit in units]

        words = [
            word._replace(confidence=round(confidence, 3) if self.lexicon.knows(word.text) else 0.0)
            for word, confidence in zip(timed(spoken, placement.words), placement.confidences().tolist())
        ]
        garbage = placement.untranscribed
        whole_frames = len(placement.labels) + round(timeline.cut_seconds / frame_seconds)
        source_frames, was_cut = timeline.frame_sources(whole_frames, frame_seconds)
        labels = placement.labels[source_frames.clip(max=len(placement.labels) - 1)]
        unknown = (word for word in spoken if not self.lexicon.knows(word) and not TAG.fullmatch(word))
        return Aligned(
            words=words,
            phones=timed([hmm.phones[phone] for phone in placement.phones.unit], placement.phones),
            seconds=seconds,
            score=placement.score,
            untranscribed_seconds=float(np.sum(garbage.end - garbage.start) * frame_seconds),
            unknown=list(dict.fromkeys(unknown)),
            states=np.where(was_cut, self.recognizer.pause_state, hmm.labels.state[labels]).astype(np.int32),
            frame_phones=np.where(was_cut, SILENCE, hmm.labels.phone[labels]).astype(np.int32),
            faults=find_faults(transcript, positions, words, timed([""] * len(garbage.unit), garbage), seconds),
        )


def _does_not_align(words: Sequence[str]) -> TandemError:
    return TandemError(f"The transcript does not align. Check that its {len(words)} words fit the audio.")


def doubts(aligned: Aligned, least_score: float) -> list[str]:
    """The reasons to check an alignment by ear. ``least_score``, in nats a frame, is from ``least_usual_score``."""
    reasons = []
    if aligned.score < least_score:
        reasons.append(f"the transcript fits badly (score {aligned.score:.1f})")
    if any(fault.kind == UNTRANSCRIBED for fault in aligned.faults):
        reasons.append(f"{aligned.untranscribed_seconds:.1f} s of speech are not transcribed")
    if unspoken := sum(len(fault.words) for fault in aligned.faults if fault.kind == UNSPOKEN):
        reasons.append(f"{unspoken} of the words were not found in the speech, and are left out")
    return reasons
