"""A trained system, from waveform to words, as one folder."""

import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.audio.timed import Timed, timed_units
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import WHOLE_SECONDS
from tandem.decoding.word_cache import WordCache
from tandem.errors import TandemError
from tandem.formats import archive
from tandem.hmm.hmm import Spans
from tandem.recognizer.aligning import Aligned, Aligner
from tandem.recognizer.audio_input import Audio, Speech
from tandem.recognizer.language_change import LanguageChange
from tandem.recognizer.trained_system import SpeechEvent, TrainedSystem
from tandem.runtime.threads import batched
from tandem.search.decoder import Decoder
from tandem.search.lattice import Lattice
from tandem.search.options import with_settings
from tandem.search.word_lattice import WordLattice

log = logging.getLogger(__name__)

CONFIDENCE_DECIMALS = 3


class Recognition(NamedTuple):
    """One recording's best ``words``, with times and confidences, and its word ``lattice`` if that was asked for."""

    words: list[Timed]
    lattice: WordLattice | None


class DecodedPiece(NamedTuple):
    """The ``lattice`` of a piece of a recording, and the ``timeline`` from its times to the recording's."""

    lattice: Lattice
    timeline: Timeline


DecodedEvent = DecodedPiece | TandemError | None
"""A recording's next piece. None or an error ends the recording."""


@archive.persistent
@dataclass
class Recognizer(TrainedSystem):
    """Transcribes and aligns audio with a trained system.

    Load one with ``Recognizer.load``; the constructor is not public. A *recording* is a path, or a tuple of samples
    and their rate in hertz. Samples are an array ``[N]`` or ``[N, channels]`` of signed integers, or of floats in
    [-1, 1]. Channels are averaged, and the audio is resampled to the model's rate.

    >>> recognizer = Recognizer.load("runs/my-run/model")  # doctest: +SKIP
    >>> recognizer.transcribe("hello.wav")  # doctest: +SKIP
    """

    @classmethod
    def load(
        cls,
        folder: str | PathLike,
        device: str = "cpu",
        *,
        lexicon: str | PathLike | None = None,
        words: str | PathLike | Mapping[str, str | None] | None = None,
        lm: str | PathLike | None = None,
        rescore_lm: str | PathLike | None = None,
        neural_lm: str | PathLike | None = None,
        encoding: str | None = None,
        **search: float,
    ) -> "Recognizer":
        """Open the ``model`` folder of a run. It holds JSON and tensors, and no code.

        Args:
            folder: It is only read.
            device: ``cpu`` or ``cuda``.
            lexicon: A lexicon file that replaces the model's.
            words: Words to add to the lexicon and the language model: a file, or a mapping such as
                ``{"Zorba": "Z AO R B AH", "Alice": None}``. Those without phones are pronounced as the model's were.
            lm: An ARPA file that replaces the model's language model. A large one is pruned, and rescores whole.
            rescore_lm: An ARPA file that rescores the lattices.
            neural_lm: A causal model of ``transformers`` that rescores N-best lists: a folder, or a name on the Hub.
            encoding: Of those files that are not Unicode.
            search: Any of ``beam``, ``lattice_beam``, ``max_active``, ``min_active``, ``lm_weight``,
                ``insertion_penalty`` and ``cache_weight``, in place of the model's.
        """
        if torch.device(device).type == "cuda" and not torch.cuda.is_available():
            raise TandemError(f"The device {device} was asked for, but torch finds no GPU. Use cpu.")
        recognizer = archive.load(Path(folder))
        if not isinstance(recognizer, cls):
            raise TandemError(f"{folder}: is not a whole recogniser. Give the model/ folder of a run.")
        recognizer.stream.to(device)
        recognizer.model.to(device)
        if recognizer.neural:
            recognizer.neural.scorer.device = torch.device(device)
        added = [] if words is None else [words]
        change = LanguageChange(lexicon, added, lm, rescore_lm, encoding=encoding, neural_lm=neural_lm)
        return change.apply(recognizer.with_search(**search))

    def save(self, folder: str | PathLike) -> None:
        """Write a folder that ``load`` opens. It replaces a model that is there, and leaves other files alone."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
            archive.save(self, Path(scratch), sealed=True)
            (folder / archive.DESCRIPTION).unlink(missing_ok=True)  # so that it never describes other tensors
            for name in (archive.TENSORS, archive.DESCRIPTION):
                os.replace(Path(scratch, name), folder / name)

    def with_search(self, **settings: float) -> "Recognizer":
        """Return a recogniser that shares this one's models, and searches with other settings.

        Args:
            settings: Any of ``beam``, ``lattice_beam``, ``max_active``, ``min_active``, ``lm_weight``,
                ``insertion_penalty`` and ``cache_weight``. The first passes of adaptation keep their own.
        """
        weights, beams = with_settings(self.weights, self.beams, settings)
        cache_weight = float(settings.get("cache_weight", self.cache_weight))
        return replace(self, weights=weights, beams=beams, cache_weight=cache_weight)

    def transcribe(self, audio: Audio) -> str:
        """Recognise one recording, and return its words separated by spaces.

        Args:
            audio: A recording of any length. The speaker is normalised and adapted on it alone.

        Raises:
            TandemError: If it cannot be read.
        """
        return self.transcribe_speaker([audio])[0]

    def transcribe_speaker(self, recordings: Sequence[Audio]) -> list[str]:
        """Recognise several recordings of one speaker, and return the words of each, separated by spaces.

        Args:
            recordings: They are normalised and adapted together, in groups of about 15 minutes.

        Raises:
            TandemError: If one cannot be read. ``recognize`` goes on to the next instead.
        """
        texts = []
        for result in self.recognize(recordings):
            if isinstance(result, TandemError):
                raise result
            texts.append(" ".join(word.text for word in result))
        return texts

    def recognize(self, recordings: Sequence[Audio]) -> Iterator[list[Timed] | TandemError]:
        """Recognise recordings of one speaker, with the time and the confidence of each word.

        Args:
            recordings: They are normalised and adapted together, in groups of about 15 minutes.

        Yields:
            For each recording in order, its words, or the reason why it cannot be read. Times are in seconds from
            the start of the recording, and confidences lie between 0 and 1.
        """
        for result in self.decode(recordings, with_lattices=False):
            yield result if isinstance(result, TandemError) else result.words

    def decode(self, recordings: Sequence[Audio], with_lattices: bool = True) -> Iterator[Recognition | TandemError]:
        """Recognise recordings of one speaker, as ``recognize`` does, and give the word lattice of each too.

        A long recording is cut at pauses. Its pieces are decoded one by one, and their results joined at its end.

        Args:
            recordings: They are normalised and adapted together, in groups of about 15 minutes.
            with_lattices: If false, each result's ``lattice`` is None.

        Yields:
            For each recording in order, its words and its lattice, or the reason why it cannot be read.
        """
        words: list[Timed] = []
        pieces: list[DecodedPiece] = []
        for event in chain.from_iterable(map(self._decode_group, self._speech_groups(recordings, WHOLE_SECONDS))):
            if isinstance(event, DecodedPiece):  # the next piece of the recording
                words += self.timed_words(*event)
                if with_lattices:
                    pieces.append(event)
                continue
            if event is None:  # the end of the recording
                yield Recognition(words, self.word_lattice(pieces) if with_lattices else None)
            else:  # an error, which takes the place of any pieces before it
                yield event
            words = []
            pieces = []

    def align(
        self, recordings: Sequence[Audio], transcripts: Sequence[Sequence[str]]
    ) -> Iterator[Aligned | TandemError]:
        """Force-align recordings of one speaker with their transcripts.

        Args:
            recordings: They are normalised and adapted together. Each may last up to 30 minutes.
            transcripts: The words of each recording. One that cannot be pronounced is aligned as garbage.

        Yields:
            For each recording in order, the times of its words and phones, or the reason why there are none.
        """
        aligner = Aligner(self, transcripts)
        return aligner(recordings, transcripts)

    def lattices(self, utterances: Sequence[Tensor]) -> list[Lattice]:
        """Decode frames to thinned state-level lattices, rescored by any larger n-gram model, cache and neural model.

        Args:
            utterances: The frames ``[T, D]`` of each, as ``speech`` gives them. A cache takes them for one speaker's.
        """
        batches = batched(range(len(utterances)), self.engine.batch_size)
        lattices = [lattice for batch in batches for lattice in self._search([utterances[index] for index in batch])]
        cache = self._word_cache(lattices) if self.cache_weight else None
        return [self._rescored(lattice, cache) for lattice in lattices]

    def word_lattice(self, pieces: Sequence[tuple[Lattice, Timeline]]) -> WordLattice:
        """Join the lattices of a recording's pieces into one word lattice, with the silence that was cut put back.

        Args:
            pieces: In order, each piece's lattice, and the timeline from its times to the recording's.
        """
        placed = []
        for lattice, timeline in pieces:
            words = WordLattice.of(lattice, self.hmm, self.weights, self.lexicon.silence_probability)
            for cut, length in reversed(list(zip(timeline.cuts, timeline.lengths))):
                if cut > 0:
                    words = words.with_gap(self._frame_at(cut), self._frame_at(length), self.pause_state)
            start_seconds = timeline.starts(np.zeros(1))[0]
            placed.append((self._frame_at(start_seconds), words))
        return WordLattice.joined(placed, self.pause_state)

    def timed_words(self, lattice: Lattice, timeline: Timeline) -> list[Timed]:
        """Find the words of a lattice's best path, with their times in seconds and their confidences.

        Args:
            lattice: That of one piece of a recording, as ``lattices`` gives it.
            timeline: Maps the piece's times to the recording's.
        """
        path = lattice.best_path(self.weights)
        spans = self.hmm.word_spans(path.labels, path.words)
        # A partial path may end inside its last word, which then takes the frames that are left.
        unfinished_words = len(path.words) - len(spans.end)
        bounds = np.linspace(spans.end.max(initial=0), len(path.labels), unfinished_words + 1).astype(int)
        spans = Spans(path.words, np.append(spans.start, bounds[:-1]), np.append(spans.end, bounds[1:]))
        words = timed_units(self.lexicon.decode(path.words), spans, self.timing.frame_seconds)
        words = timeline.between(words).restore(words)
        confidences = lattice.confidences(self.weights)
        if self.calibration:
            confidences = self.calibration(confidences)
        rounded = [round(confidence, CONFIDENCE_DECIMALS) for confidence in confidences.tolist()]
        return [word._replace(confidence=confidence) for word, confidence in zip(words, rounded)]

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.model, self.hmm, self.graph, self.weights, self.beams, self.engine)

    def _decode_group(self, group: Iterator[SpeechEvent]) -> Iterator[DecodedEvent]:
        """Decode the pieces of a group. With a cache, all are searched before the first is given."""
        events: Iterable[DecodedEvent] = self._search_group(group)
        cache = None
        if self.cache_weight:
            events = list(events)
            cache = self._word_cache(event.lattice for event in events if isinstance(event, DecodedPiece))
        for event in events:
            if isinstance(event, DecodedPiece):
                yield DecodedPiece(self._rescored(event.lattice, cache), event.timeline)
            else:
                yield event

    def _search_group(self, group: Iterator[SpeechEvent]) -> Iterator[DecodedEvent]:
        """Search each piece that has frames, and warn if no path reached a final state."""
        for name, event in group:
            if not isinstance(event, Speech):
                yield event
            elif len(event.frames):
                (lattice,) = self._search([event.frames])
                if not lattice.complete:
                    log.warning(f"{name}: the search reached no end of a sentence, so this is its best partial result.")
                yield DecodedPiece(lattice, event.timeline)

    def _search(self, batch: Sequence[Tensor]) -> list[Lattice]:
        """The thinned lattices of frames ``[T, D]``, under the largest n-gram model."""
        lattices = [lattice.thinned(self.weights) for lattice in self.decoder(batch)]
        if self.rescoring:
            lattices = [lattice.with_language_model(*self.rescoring) for lattice in lattices]
        return lattices

    def _word_cache(self, lattices: Iterable[Lattice]) -> WordCache:
        return WordCache(lattices, self.weights, self.graph_lm, self.cache_weight)

    def _rescored(self, lattice: Lattice, cache: WordCache | None) -> Lattice:
        if cache:
            lattice = cache.rescored(lattice)
        if self.neural:
            ngrams = self.rescoring[1] if self.rescoring else self.graph_lm
            lattice = self.neural(lattice, self.weights, ngrams, self.lexicon)
        return lattice

    def _frame_at(self, seconds: float) -> int:
        return round(seconds / self.timing.frame_seconds)
