"""Aligning users' transcripts with an exported model, and telling which alignments to doubt."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tandem.audio.timed import Timed, timed_units
from tandem.boundaries.cepstra import short_cepstra
from tandem.errors import TandemError
from tandem.formats.text import TAG
from tandem.hmm.hmm import Spans
from tandem.lexicon.lexicon import SILENCE, Lexicon
from tandem.lexicon.pronouncing import pronounced_alike
from tandem.recognizer.audio_input import Audio, Speech
from tandem.recognizer.trained_system import TrainedSystem
from tandem.search.aligner import Aligner
from tandem.transcripts.words import words_and_remarks

NOTABLE_SECONDS = 0.3  # of untranscribed speech: a word or more
COMPOUND_PART = re.compile(r"(?:[^\W_]|')+")


class Aligned(NamedTuple):
    """One recording's alignment. Times are in seconds from the start of the audio that was given."""

    words: list[Timed]
    phones: list[Timed]
    seconds: float
    """The length of the audio."""
    score: float
    """Near 0 if the transcript explains the speech as well as free phones do, and lower if not."""
    untranscribed_seconds: float
    """Of speech before and after the text."""
    unknown: list[str]
    """Words without a pronunciation, which were aligned as garbage."""
    states: np.ndarray  # [T], tied states
    frame_phones: np.ndarray | None = None
    """The number of each frame's phone ``[T]``, which a tied state does not tell where related phones share it."""
    cepstra: np.ndarray | None = None
    """The audio's ``short_cepstra`` ``[F, D]``, for as long as the alignment awaits its second pass."""


class RecordingAligner:
    """Takes users' recordings and words to the ``Aligner``, and puts its paths in the recordings' own times.

    Args:
        recognizer: Gives the features and the acoustic model.
        transcripts: All the transcripts that are to be aligned, so that unknown words can be pronounced at once.
        lexicon: It takes the place of the recogniser's, and must have the same phones.
        pronounce: How words that the lexicon lacks are pronounced; see ``pronounced_alike``.
        search: Values for fields of ``Weights`` and ``Beams``.
        second_pass: Whether the alignments come with the cepstra that ``refined`` needs to move their boundaries.
    """

    def __init__(
        self,
        recognizer: TrainedSystem,
        transcripts: Iterable[Sequence[str]],
        lexicon: Lexicon | None = None,
        pronounce: str = "auto",
        search: Mapping[str, float] | None = None,
        second_pass: bool = False,
    ) -> None:
        self.recognizer = recognizer
        self.second_pass = second_pass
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

    def __call__(
        self, recordings: Sequence[Audio], transcripts: Sequence[Sequence[str]]
    ) -> Iterator[Aligned | TandemError]:
        """Align each of one speaker's ``recordings`` with the words of its transcript, or yield why that fails."""
        for words, speech in zip(transcripts, self.recognizer.speech(recordings)):
            yield speech if isinstance(speech, TandemError) else self.align(speech, words)

    def spoken_words(self, words: Sequence[str]) -> list[str]:
        """``words``, with an unknown compound divided if the lexicon has its parts."""
        knows = self.lexicon.knows
        spoken: list[str] = []
        for word in words:
            spoken += [word] if knows(word) else words_and_remarks(word, knows, marks=self.lexicon.marks)[0]
        return spoken

    def align(self, speech: Speech, transcript: Sequence[str]) -> Aligned | TandemError:
        """Align the frames of one whole recording with the words of its ``transcript``, or return why that fails."""
        hmm = self.recognizer.hmm
        frame_seconds = self.recognizer.timing.frame_seconds
        offset = self.recognizer.timing.offset
        words = self.spoken_words(transcript)
        (path,) = self._aligner([speech.frames], [self.lexicon.encode(words)])
        if path is None or path.fit is None:
            return TandemError(f"The transcript does not align. Check that its {len(words)} words fit the audio.")
        fit = path.fit
        timeline = speech.timeline.between(timed_units(words, fit.words, frame_seconds, offset))

        def timed(texts: Sequence[str], spans: Spans) -> list[Timed]:
            units = timeline.restore(timed_units(texts, spans, frame_seconds, offset))
            return [unit._replace(end=min(unit.end, speech.seconds)) for unit in units]

        phones = hmm.phone_spans(path.labels)
        in_words = (phones.unit != SILENCE) & ~np.isin(phones.start, fit.untranscribed.start)
        phones = Spans(*(column[in_words] for column in phones))
        source_frames, was_cut = timeline.frame_sources(speech.whole_frames(frame_seconds), frame_seconds)
        labels = path.labels[source_frames.clip(max=len(path.labels) - 1)]
        unknown = (word for word in words if not self.lexicon.knows(word) and not TAG.fullmatch(word))
        audio = speech.audio if self.second_pass else None
        return Aligned(
            words=timed(words, fit.words),
            phones=timed([hmm.phones[phone] for phone in phones.unit], phones),
            seconds=speech.seconds,
            score=fit.score,
            untranscribed_seconds=float(np.sum(fit.untranscribed.end - fit.untranscribed.start) * frame_seconds),
            unknown=list(dict.fromkeys(unknown)),
            states=np.where(was_cut, self.recognizer.pause_state, hmm.labels.state[labels]).astype(np.int32),
            frame_phones=np.where(was_cut, SILENCE, hmm.labels.phone[labels]).astype(np.int32),
            cepstra=short_cepstra(audio.samples, audio.rate) if audio else None,
        )


def doubts(aligned: Aligned, least_score: float) -> list[str]:
    """The reasons to check an alignment by ear. ``least_score``, in nats a frame, is from ``least_usual_score``."""
    reasons = []
    if aligned.score < least_score:
        reasons.append(f"the transcript fits badly (score {aligned.score:.1f})")
    if aligned.untranscribed_seconds >= NOTABLE_SECONDS:
        reasons.append(f"{aligned.untranscribed_seconds:.1f} s of speech before or after the text are not transcribed")
    return reasons
