"""A trained system, from waveform to words, as one folder."""

import logging
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.data.timeline import Timeline
from tandem.data.timings import Timed, timed_units
from tandem.data.waveform import WHOLE_SECONDS
from tandem.errors import TandemError
from tandem.formats import archive
from tandem.hmm.hmm import Spans
from tandem.recognizer.aligning import Aligned, Aligner
from tandem.recognizer.audio_input import Audio, Speech
from tandem.recognizer.language_change import LanguageChange
from tandem.recognizer.trained_system import TrainedSystem
from tandem.search.decoder import Decoder
from tandem.search.lattice import Lattice
from tandem.search.options import with_settings
from tandem.search.word_lattice import WordLattice

log = logging.getLogger(__name__)


class Recognition(NamedTuple):
    words: list[Timed]
    lattice: WordLattice | None


@archive.persistent
@dataclass
class Recognizer(TrainedSystem):
    """Load one with ``Recognizer.load``; the constructor is not public.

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
            search: Any of ``beam``, ``lattice_beam``, ``max_active``, ``min_active``, ``lm_weight`` and
                ``insertion_penalty``, in place of the model's.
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
            archive.save(self, Path(scratch))
            (folder / archive.DESCRIPTION).unlink(missing_ok=True)  # so that it never describes other tensors
            for name in (archive.TENSORS, archive.DESCRIPTION):
                os.replace(Path(scratch, name), folder / name)

    def with_search(self, **settings: float) -> "Recognizer":
        """The same system with other values for fields of ``Weights`` and ``Beams``."""
        weights, beams = with_settings(self.weights, self.beams, settings)
        return replace(self, weights=weights, beams=beams)

    def transcribe(self, audio: Audio) -> str:
        """The words of one recording of any length, separated by spaces."""
        return self.transcribe_speaker([audio])[0]

    def transcribe_speaker(self, recordings: Sequence[Audio]) -> list[str]:
        """The words of several recordings of one speaker, which are normalised and adapted together."""
        texts = []
        for result in self.recognize(recordings):
            if isinstance(result, TandemError):
                raise result
            texts.append(" ".join(word.text for word in result))
        return texts

    def recognize(self, recordings: Sequence[Audio]) -> Iterator[list[Timed] | TandemError]:
        """For each recording of one speaker, its words with times and confidences, or why it cannot be read."""
        for result in self.decode(recordings, with_lattices=False):
            yield result if isinstance(result, TandemError) else result.words

    def decode(self, recordings: Sequence[Audio], with_lattices: bool = True) -> Iterator[Recognition | TandemError]:
        """As ``recognize``, with each recording's word lattice."""
        words: list[Timed] = []
        lattices: list[tuple[Lattice, Timeline]] = []
        for name, speech in self._speech(recordings, WHOLE_SECONDS):
            if not isinstance(speech, Speech):
                yield speech or Recognition(words, self.word_lattice(lattices) if with_lattices else None)
                words = []
                lattices = []
            elif len(speech.frames):
                (lattice,) = self.lattices([speech.frames])
                if not lattice.complete:
                    log.warning(f"{name}: the search reached no end of a sentence, so this is its best partial result.")
                words += self.timed_words(lattice, speech.timeline)
                if with_lattices:
                    lattices.append((lattice, speech.timeline))

    def align(
        self, recordings: Sequence[Audio], transcripts: Sequence[Sequence[str]]
    ) -> Iterator[Aligned | TandemError]:
        """For each recording of one speaker, the times of the words of its transcript and of their phones."""
        aligner = Aligner(self, transcripts)
        return aligner(recordings, transcripts)

    def lattices(self, utterances: Sequence[Tensor]) -> list[Lattice]:
        """The thinned and rescored lattice of each utterance's frames ``[T, D]``."""
        lattices = [lattice.thinned(self.weights) for lattice in self.decoder(utterances)]
        if self.rescoring:
            lattices = [lattice.with_language_model(*self.rescoring) for lattice in lattices]
        if self.neural:
            ngrams = self.rescoring[1] if self.rescoring else self.language_model
            assert ngrams
            lattices = [self.neural(lattice, self.weights, ngrams, self.lexicon) for lattice in lattices]
        return lattices

    def word_lattice(self, pieces: Sequence[tuple[Lattice, Timeline]]) -> WordLattice:
        """One lattice, on the recording's clock, from those of its ``pieces``."""
        placed = []
        for lattice, timeline in pieces:
            words = WordLattice.of(lattice, self.hmm, self.weights, self.lexicon.silence_probability)
            for cut, length in reversed(list(zip(timeline.cuts, timeline.lengths))):
                if cut > 0:
                    words = words.with_gap(self._frame_at(cut), self._frame_at(length), self.pause_state)
            placed.append((self._frame_at(timeline.starts(np.zeros(1))[0]), words))
        return WordLattice.joined(placed, self.pause_state)

    def timed_words(self, lattice: Lattice, timeline: Timeline) -> list[Timed]:
        """The best words of ``lattice`` with their confidences, at the times that ``timeline`` gives them."""
        path = lattice.best_path(self.weights)
        spans = self.hmm.word_spans(path.labels, path.words)
        # A partial path may end inside its last word, which then takes the frames that are left.
        rest = np.linspace(spans.end.max(initial=0), len(path.labels), len(path.words) - len(spans.end) + 1).astype(int)
        spans = Spans(path.words, np.append(spans.start, rest[:-1]), np.append(spans.end, rest[1:]))
        words = timed_units(self.lexicon.decode(path.words), spans, self.timing.frame_seconds)
        words = timeline.between(words).restore(words)
        confidences = lattice.confidences(self.weights)
        if self.calibration:
            confidences = self.calibration(confidences)
        return [word._replace(confidence=round(value, 3)) for word, value in zip(words, confidences.tolist())]

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.model, self.hmm, self.graph, self.weights, self.beams, self.engine)

    def _frame_at(self, seconds: float) -> int:
        return round(seconds / self.timing.frame_seconds)
