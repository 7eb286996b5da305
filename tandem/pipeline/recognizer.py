"""A trained system, from waveform to words, as one folder."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem import archive
from tandem.data.audio import BLOCK, RATES, Block, read_blocks
from tandem.data.feature_files import Timing
from tandem.data.timings import Timed
from tandem.data.waveform import WHOLE_SECONDS, Piece, pieces, to_mono
from tandem.errors import TandemError, some
from tandem.hmm.compiler import transcript_graph
from tandem.hmm.graph import Graph
from tandem.hmm.hmm import Hmm, Spans
from tandem.hmm.language_model import LanguageModel
from tandem.hmm.lexicon import SILENCE, UNKNOWN, Lexicon
from tandem.models.base import AcousticModel
from tandem.pipeline.stream import Stream
from tandem.search.decoder import Decoder, align
from tandem.search.engine import choose_engine
from tandem.search.options import Beams, Weights

log = logging.getLogger(__name__)

GROUP_SECONDS = 900  # of one speaker that are normalised together; up to twice as many at the end
LONGEST_WHOLE = 1800  # seconds of a recording that is aligned or extracted, and so cannot be cut

Audio = str | PathLike | tuple[np.ndarray, int]
"""A file, or samples ``[N]`` or ``[N, channels]`` with their rate. Floats lie in [-1, 1]."""


class Aligned(NamedTuple):
    words: list[Timed]
    phones: list[Timed]
    seconds: float


@archive.persistent
@dataclass
class Recognizer:
    """Load one with ``Recognizer.load``; the constructor is not public.

    >>> recognizer = Recognizer.load("runs/my-run/model")  # doctest: +SKIP
    >>> recognizer.transcribe("hello.wav")  # doctest: +SKIP
    """

    stream: Stream
    model: AcousticModel
    hmm: Hmm
    graph: Graph
    lexicon: Lexicon
    weights: Weights
    beams: Beams
    rescoring: Sequence[LanguageModel] = ()
    """The graph's language model and the one that replaces it in lattices, or nothing."""

    @classmethod
    def load(cls, folder: str | PathLike, device: str = "cpu") -> "Recognizer":
        """Open the ``model`` folder of a run. It holds JSON and tensors, and no code."""
        if torch.device(device).type == "cuda" and not torch.cuda.is_available():
            raise TandemError(f"The device {device} was asked for, but torch finds no GPU. Use cpu.")
        recognizer = archive.load(Path(folder))
        if not isinstance(recognizer, cls):
            raise TandemError(f"{folder}: is not a whole recogniser. Give the model/ folder of a run.")
        recognizer.stream.to(device)
        recognizer.model.to(device)
        return recognizer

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
        words: list[Timed] = []
        for name, piece, frames in self._frames(recordings, WHOLE_SECONDS):
            if isinstance(piece, Piece):
                words += self._words(frames, piece.start, name)
            else:
                yield piece or words
                words = []

    def features(self, recordings: Sequence[Audio]) -> Iterator[tuple[Tensor, float] | TandemError]:
        """For each recording of one speaker, the frames ``[T, D]`` that the model scores, and its seconds."""
        for _, piece, frames in self._frames(recordings, math.inf):
            if piece is not None:
                yield (frames, piece.seconds) if isinstance(piece, Piece) else piece

    def align(
        self, recordings: Sequence[Audio], transcripts: Sequence[Sequence[str]]
    ) -> Iterator[Aligned | TandemError]:
        """For each recording of one speaker, the times of the words of its transcript and of their phones."""
        for words, result in zip(transcripts, self.features(recordings)):
            if isinstance(result, TandemError):
                yield result
                continue
            numbers = self.lexicon.encode(words)
            if unknown := [word for word, number in zip(words, numbers) if number == UNKNOWN]:
                log.warning(f"These words are not in the lexicon, and are aligned as garbage: {some(unknown)}")
            graph = transcript_graph(numbers, self.lexicon, self.hmm)
            (path,) = align(self.model, self.hmm, [graph], [result[0]], choose_engine("auto", self.model.device))
            if path is None:
                yield TandemError(f"The transcript does not align. Check that its {len(words)} words fit the audio.")
                continue
            phones = self.hmm.phone_spans(path.labels)
            phones = Spans(*(part[phones.unit != SILENCE] for part in phones))
            timed = self._timed(words, self.hmm.word_spans(path.labels, path.words))
            yield Aligned(timed, self._timed([self.hmm.phones[phone] for phone in phones.unit], phones), result[1])

    @cached_property
    def timing(self) -> Timing:
        """That of the stream's first module with a ``sample_rate`` and a ``shift`` in samples."""
        framers = (part for part in self.stream.modules() if hasattr(part, "sample_rate") and hasattr(part, "shift"))
        framer: Any = next(framers)
        return Timing(framer.sample_rate, framer.shift / framer.sample_rate)

    @cached_property
    def _decoder(self) -> Decoder:
        engine = choose_engine("auto", self.model.device)
        return Decoder(self.model, self.hmm, self.graph, self.weights, self.beams, engine)

    def _words(self, frames: Tensor, start: float, name: str) -> list[Timed]:
        lattice = self._decoder([frames])[0].thinned(self.weights)
        if self.rescoring:
            lattice = lattice.with_language_model(*self.rescoring)
        if not lattice.complete:
            log.warning(f"{name}: the search reached no end of a sentence, so this is its best partial result.")
        path = lattice.best_path(self.weights)
        spans = self.hmm.word_spans(path.labels, path.words)
        # A partial path may end inside its last word, which then takes the frames that are left.
        rest = np.linspace(spans.end.max(initial=0), len(path.labels), len(path.words) - len(spans.end) + 1).astype(int)
        spans = Spans(path.words, np.append(spans.start, rest[:-1]), np.append(spans.end, rest[1:]))
        timed, confidences = (
            self._timed(self.lexicon.decode(path.words), spans, start),
            lattice.confidences(self.weights),
        )
        return [word._replace(confidence=round(own, 3)) for word, own in zip(timed, confidences.tolist())]

    def _timed(self, texts: Sequence[str], spans: Spans, start: float = 0.0) -> list[Timed]:
        times = (start + self.timing.frame_seconds * np.stack([spans.start, spans.end], axis=1)).round(3).tolist()
        return [Timed(text, *own) for text, own in zip(texts, times)]

    def _frames(
        self, recordings: Sequence[Audio], whole_seconds: float
    ) -> Iterator[tuple[str, Piece | TandemError | None, Tensor]]:
        """The name of each piece's recording, the piece and its frames. None or an error ends a recording."""
        for group in _groups(_pieces(recordings, whole_seconds)):
            own = [piece for _, piece in group if isinstance(piece, Piece)]
            waveforms = lambda rate, own=own: [to_mono(piece.samples, piece.rate, rate, "") for piece in own]  # noqa: E731
            frames = iter(self.stream(waveforms, self.model.device) if own else ())
            for name, piece in group:
                yield name, piece, next(frames) if isinstance(piece, Piece) else torch.empty(0)


Event = tuple[str, Piece | TandemError | None]


def _pieces(recordings: Sequence[Audio], whole_seconds: float) -> Iterator[Event]:
    for index in range(len(recordings)):
        try:
            audio = recordings[index]
            blocks = _blocks(audio, LONGEST_WHOLE if whole_seconds == math.inf else math.inf)
            yield from ((_name(audio), piece) for piece in pieces(blocks, _name(audio), whole_seconds))
            yield "", None
        except TandemError as error:
            yield "", error


def _groups(events: Iterable[Event]) -> Iterator[list[Event]]:
    """So that memory is bounded, and no group is left with too little speech to normalise."""
    held: list[Event] = []
    seconds, first = 0.0, (0, 0.0)
    for event in events:
        held.append(event)
        seconds += event[1].seconds if isinstance(event[1], Piece) else 0
        if not first[0] and seconds >= GROUP_SECONDS:
            first = len(held), seconds
        elif first[0] and seconds - first[1] >= GROUP_SECONDS:
            yield held[: first[0]]
            held, seconds = held[first[0] :], seconds - first[1]
            first = len(held), seconds
    yield held


def _blocks(audio: Audio, longest: float) -> Iterator[Block]:
    seconds = 0.0
    for block, rate in _array_blocks(*audio) if isinstance(audio, tuple) else read_blocks(Path(audio)):
        if (seconds := seconds + len(block) / rate) > longest:
            raise TandemError(f"{_name(audio)}: lasts over {longest / 60:g} minutes, the limit. List it in segments.")
        yield block, rate


def _array_blocks(given: np.ndarray, rate: int) -> Iterator[Block]:
    samples = np.asarray(given)
    if (
        samples.dtype.kind not in "if"
        or samples.ndim not in (1, 2)
        or samples.shape[1:] > (64,)
        or samples.shape[1:] == (0,)
    ):
        raise TandemError(
            f"Samples of type {samples.dtype} and shape {samples.shape} are not audio. "
            "Give floats or signed integers, shaped [samples] or [samples, channels]."
        )
    if rate not in RATES:
        raise TandemError(f"{rate} is not a sample rate. Give it in hertz, as in 16000.")
    scale = -float(np.iinfo(samples.dtype).min) if samples.dtype.kind == "i" else 1
    for start in range(0, max(len(samples), 1), BLOCK):
        block = (samples[start : start + BLOCK] / scale).astype(np.float32)
        yield block[:, None] if block.ndim == 1 else block, int(rate)


def _name(audio: Audio) -> str:
    return "The audio" if isinstance(audio, tuple) else str(audio)
