"""A trained system, from waveform to words, as one folder."""

import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.audio.music import doubted_in_music
from tandem.audio.silence_report import SilenceCut
from tandem.audio.timed import Timed
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import WHOLE_SECONDS
from tandem.decoding.language_options import WordList
from tandem.decoding.lattices import search_lattices
from tandem.decoding.passes import LatticePass, lattice_passes
from tandem.decoding.words import WordReader
from tandem.encoders.sharing import with_shared_encoders
from tandem.errors import TandemError
from tandem.formats import archive
from tandem.lm.as_ngrams import ngrams_of
from tandem.ngrams import write_arpa
from tandem.recognizer.aligning import Aligned, RecordingAligner
from tandem.recognizer.audio_input import Audio
from tandem.recognizer.language_change import LanguageChange
from tandem.recognizer.refining import refined
from tandem.recognizer.trained_system import SpokenPiece, TrainedSystem
from tandem.runtime.threads import thread_map
from tandem.search.decoder import Decoder
from tandem.search.lattice import Lattice
from tandem.search.options import SETTINGS, with_settings
from tandem.search.word_lattice import WordLattice

log = logging.getLogger(__name__)

CONFIDENCE_DECIMALS = 3


class Recognition(NamedTuple):
    """One recording's best ``words``, with times and confidences, and its word ``lattice`` if that was asked for."""

    words: list[Timed]
    lattice: WordLattice | None
    silence: SilenceCut


class DecodedPiece(NamedTuple):
    """What was recognised in one piece of a recording. Its ``lattice`` is kept only if that was asked for."""

    words: list[Timed]
    lattice: Lattice | None
    timeline: Timeline
    silence: SilenceCut


@archive.persistent
@dataclass
class Recognizer(TrainedSystem):
    """Transcribes and aligns audio with a trained system.

    Load one with ``Recognizer.load``; the constructor is not public. A *recording* is a path, the bytes of a file, a
    binary file object, a Hugging Face audio dict, or a tuple of samples and their rate in hertz. Samples are an array
    or a tensor ``[N]``, ``[N, channels]`` or ``[channels, N]`` of signed integers, or of floats in [-1, 1]. Channels
    are mixed, and the audio is resampled to the model's rate.

    >>> recognizer = Recognizer.load("runs/my-run/model")  # doctest: +SKIP
    >>> recognizer.transcribe("hello.wav")  # doctest: +SKIP
    """

    @classmethod
    def load(
        cls,
        folder: str | PathLike,
        device: str = "cpu",
        *,
        words: WordList | None = None,
        cut_silence: bool | None = None,
        mapped: bool = False,
        **options: Any,
    ) -> "Recognizer":
        """Open the ``model`` folder of a run, or a model on the Hub. It holds JSON and tensors, and no code.

        Args:
            folder: The model's folder, which is only read. A string may be ``OWNER/NAME[@REVISION]`` on the Hugging
                Face Hub.
            device: ``cpu`` or ``cuda``.
            words: Words to add to the lexicon and the language model: a file, or a mapping such as
                ``{"Zorba": "Z AO R B AH", "Alice": None}``. Those without phones are pronounced as the model's were.
            cut_silence: Whether speech detection cuts out long silences. By default, as in the model's training.
            mapped: Whether the weights and the graph stay in the model's file and are read as they are used. That is
                quicker, and processes share the memory, but the file must not be written over while it is in use.
            options: Other words and language models, named as in ``LanguageOptions``: ``lexicon``, ``lm``, ``lm_text``,
                ``rescore_lm``, ``neural_lm`` and so on. Also any of the settings that ``with_search`` takes.
        """
        language_names = [field.name for field in fields(LanguageChange)]
        if unknown := sorted(options.keys() - {*language_names, *SETTINGS}):
            choices = ", ".join([*SETTINGS, *language_names])
            raise TandemError(f"There is no search setting '{unknown[0]}', nor such an option. Choose from {choices}.")
        search = {name: options.pop(name) for name in SETTINGS if name in options}
        change = LanguageChange(words=[] if words is None else [words], **options)
        change.warn_of_unused()
        if torch.device(device).type == "cuda" and not torch.cuda.is_available():
            raise TandemError(f"The device {device} was asked for, but torch finds no GPU. Use cpu.")
        recognizer = archive.load(model_folder(folder), mapped, check_unsealed=_check_ranges)
        if not isinstance(recognizer, cls):
            raise TandemError(f"{folder}: is not a whole recogniser. Give the model/ folder of a run.")
        if cut_silence is not None:
            recognizer.cut_silence = bool(cut_silence)
        recognizer.stream = with_shared_encoders(recognizer.stream).to(device)
        recognizer.model.to(device)
        if recognizer.neural:
            recognizer.neural.scorer.device = torch.device(device)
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

    def write_arpa(self, path: str | PathLike, graph: bool = False) -> None:
        """Write the n-gram language model as an ARPA file.

        Args:
            path: The file to write. It is gzipped if its name ends in ``.gz``.
            graph: Whether to write the graph's model even if a larger one rescores the lattices.
        """
        model = self.graph_lm if graph else self.rescoring_lm or self.graph_lm
        table = ngrams_of(model, self.graph_lexicon)
        if table is None:
            raise TandemError(
                "This language model is not a list of n-grams, so it has no ARPA form: the model holds only its graph, "
                "or has a grammar with added words. Run the command that trained it again, and take the new model/."
            )
        write_arpa(table, path)

    def with_search(self, **settings: float) -> "Recognizer":
        """Return a recogniser that shares this one's models, and searches with other settings.

        Args:
            settings: Any of ``beam``, ``lattice_beam``, ``max_active``, ``min_active``, ``lm_weight``,
                ``insertion_penalty`` and ``cache_weight``. The first passes of adaptation keep their own.
        """
        weights, beams = with_settings(self.weights, self.beams, settings)
        cache_weight = float(settings.get("cache_weight", self.cache_weight))
        return self.changed(weights=weights, beams=beams, cache_weight=cache_weight)

    def transcribe(self, audio: Audio) -> str:
        """Recognise one recording, and return its words separated by spaces.

        Args:
            audio: A recording of any length. The speaker is normalised and adapted on it alone.

        Raises:
            TandemError: If it cannot be read.
        """
        return self.transcribe_speaker([audio])[0]

    def transcribe_words(self, audio: Audio) -> list[Timed]:
        """As ``transcribe``, but each word has its ``text``, ``start`` and ``end`` in seconds, and ``confidence``."""
        (result,) = self.recognize([audio])
        if isinstance(result, TandemError):
            raise result
        return result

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
            texts.append(self.text(word.text for word in result))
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

        A long recording is cut at pauses. Its pieces are searched on all threads, and their results joined at its end.

        Args:
            recordings: They are normalised and adapted together, in groups of about 15 minutes.
            with_lattices: If false, each result's ``lattice`` is None.

        Yields:
            For each recording in order, its words and its lattice, or the reason why it cannot be read.
        """

        def decode_group(pieces: Sequence[SpokenPiece], frames: Sequence[Tensor]) -> Iterator[DecodedPiece]:
            for piece, lattice in zip(pieces, self.lattices(frames)):
                has_frames = lattice.arcs["label"].any()
                if has_frames and not lattice.complete:
                    log.warning(
                        f"{piece.name}: the search reached no end of a sentence, so this is its best partial result."
                    )
                words = self.timed_words(lattice, piece.timeline) if has_frames else []
                yield DecodedPiece(
                    words=doubted_in_music(words, piece.audio, piece.name),
                    lattice=lattice if has_frames and with_lattices else None,
                    timeline=piece.timeline,
                    silence=piece.audio.silence_cut(piece.timeline),
                )

        for decoded in self.by_recording(recordings, WHOLE_SECONDS, decode_group):
            if isinstance(decoded, TandemError):
                yield decoded
                continue
            lattices = [(piece.lattice, piece.timeline) for piece in decoded if piece.lattice]
            yield Recognition(
                words=[word for piece in decoded for word in piece.words],
                lattice=self.word_lattice(lattices) if with_lattices else None,
                silence=sum((piece.silence for piece in decoded), SilenceCut()),
            )

    def is_new(self, word: str) -> bool:
        """Whether no transcript, text or lexicon of the model had ``word``, so that only pieces can write it."""
        return not self.graph_lexicon.knows(word)

    def align(
        self,
        recordings: Sequence[Audio],
        transcripts: Sequence[Sequence[str]],
        refine: bool = True,
        strict: bool = False,
    ) -> Iterator[Aligned | TandemError]:
        """Force-align recordings of one speaker with their transcripts.

        Args:
            recordings: They are normalised and adapted together. They may have any length.
            transcripts: The words of each recording. One that cannot be pronounced is aligned as garbage.
            refine: Whether a second pass, on short-window cepstra, moves the boundaries to their exact places.
            strict: Whether every word is placed even if it was not spoken, in recordings of up to 30 minutes.
                Otherwise such words are left out, and are listed with any untranscribed speech in ``faults``.

        Yields:
            For each recording in order, the times of its words and phones, or the reason why there are none.
        """
        aligner = RecordingAligner(self, transcripts, second_pass=refine, strict=strict)
        found = enumerate(aligner(recordings, transcripts))
        return (result for _, result in refined(found, speaker_of=lambda _: ""))

    def lattices(self, utterances: Sequence[Tensor]) -> list[Lattice]:
        """Decode frames to thinned state-level lattices, rescored by any larger n-gram model, cache and neural model.

        Args:
            utterances: The frames ``[T, D]`` of each, as ``speech`` gives them. A cache takes them for one speaker's.
        """
        lattices = list(search_lattices(self.decoder, utterances, "decode"))
        for lattice_pass in self.passes:
            lattices = list(thread_map(lattice_pass.for_speaker(lattices), lattices, "rescore"))
        return lattices

    def word_lattice(self, pieces: Sequence[tuple[Lattice, Timeline]]) -> WordLattice:
        """Join the lattices of a recording's pieces into one word lattice, with the silence that was cut put back.

        Args:
            pieces: In order, each piece's lattice, and the timeline from its times to the recording's.
        """
        placed = []
        for lattice, timeline in pieces:
            words = self.reader.word_lattice(lattice, self.hmm)
            # The totals are rounded to frames, and not each gap, so that the errors do not add up.
            gaps = np.diff([0, *map(self._frame_at, timeline.lengths.cumsum())]).tolist()
            for cut, gap in reversed(list(zip(timeline.cuts, gaps))):
                if cut > 0:
                    words = words.with_gap(self._frame_at(cut), gap, self.pause_state)
            start_seconds = timeline.starts(np.zeros(1))[0]
            placed.append((self._frame_at(start_seconds), words))
        return WordLattice.joined(placed, self.pause_state)

    def timed_words(self, lattice: Lattice, timeline: Timeline) -> list[Timed]:
        """Find the words of a lattice's best path, with their times in seconds and their confidences.

        Args:
            lattice: The lattice of one piece of a recording, as ``lattices`` gives it.
            timeline: Maps the piece's times to the recording's.
        """
        words = self.reader.timed_words(lattice, self.hmm, timeline)
        confidences = np.array([word.confidence for word in words], float)
        if self.calibration:
            confidences = self.calibration(confidences)
        rounded = [round(confidence, CONFIDENCE_DECIMALS) for confidence in confidences.tolist()]
        return [word._replace(confidence=confidence) for word, confidence in zip(words, rounded)]

    def prepare(self) -> None:
        """Make now what decoding would make on first use, so that several threads can share it."""
        for first_pass in self.first_passes:
            first_pass.lattices([])
        self.lattices([])

    @cached_property
    def reader(self) -> WordReader:
        return WordReader(self.graph_lexicon, self.weights, self.clock)

    @cached_property
    def decoder(self) -> Decoder:
        self.require_words()
        return Decoder(self.model, self.hmm, self.graph, self.weights, self.beams, self.engine)

    @cached_property
    def passes(self) -> list[LatticePass]:
        return lattice_passes(self.reader, lambda: self.graph_lm, self.rescoring_lm, self.cache_weight, self.neural)

    def _frame_at(self, seconds: float) -> int:
        return round(seconds / self.timing.frame_seconds)


def model_folder(model: str | PathLike) -> Path:
    """Where a model's files are, after downloading them if ``model`` is a name on the Hugging Face Hub."""
    if not isinstance(model, str) or os.path.exists(model):
        return Path(model)
    from tandem.formats.hub import download_model

    return download_model(model, [archive.DESCRIPTION, archive.TENSORS]) or Path(model)


def _check_ranges(part: Any) -> None:
    """Look for impossible values in one part of a model whose format has no checksums."""
    from tandem.compat.model_ranges import check_ranges

    check_ranges(part)
