"""The parts of an exported system, and its way from recordings to the frames that its model scores."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor

from tandem.data.bandwidth import BandwidthCheck
from tandem.data.feature_files import Timing
from tandem.data.waveform import Piece, to_mono
from tandem.errors import TandemError
from tandem.hmm.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.language_model import LanguageModel
from tandem.hmm.lexicon import SILENCE, Lexicon
from tandem.models.base import AcousticModel
from tandem.recognizer.audio_input import Audio, Speech, in_groups, read_pieces, shorten_pieces
from tandem.search.calibration import Calibration
from tandem.search.engine import Engine
from tandem.search.engine_choice import choose_engine
from tandem.search.nbest import NeuralRescorer
from tandem.search.options import Beams, Weights
from tandem.training.adaptation import FirstPass
from tandem.transforms.stream import Stream

GROUP_SECONDS = 900  # of one speaker that are normalised together; up to twice as many at the end


@dataclass
class TrainedSystem:
    """What decoding and alignment share."""

    stream: Stream
    model: AcousticModel
    hmm: Hmm
    graph: Graph
    lexicon: Lexicon
    weights: Weights
    beams: Beams
    rescoring: Sequence[Any] = ()
    """The graph's ``LanguageModel``, and the ``WholeModel`` that replaces it in lattices; or nothing."""
    language_model: LanguageModel | None = None
    """The graph's. A model of format 1 lacks it."""
    calibration: Calibration | None = None
    """Of confidences. Without it they are lattice posteriors."""
    neural: NeuralRescorer | None = None
    """Rescores the best word sequences of each lattice, after any ``rescoring``."""

    def use(self, engine: Engine) -> None:
        """Search with ``engine``, in first passes too. Call it before decoding."""
        self.engine = engine
        for first_pass in self.first_passes:
            first_pass.use(engine)

    def speech(self, recordings: Sequence[Audio]) -> Iterator[Speech | TandemError]:
        """For each recording of one speaker, in one piece, the frames that the model scores."""
        return (speech for _, speech in self._speech(recordings, math.inf) if speech is not None)

    def features(self, recordings: Sequence[Audio]) -> Iterator[tuple[Tensor, float] | TandemError]:
        """As ``speech``: frames ``[T, D]`` for all of a recording, its surplus silence too, and its seconds."""
        frame_seconds = self.timing.frame_seconds
        for speech in self.speech(recordings):
            if isinstance(speech, TandemError):
                yield speech
            else:
                count = speech.whole_frames(frame_seconds)
                yield speech.timeline.restore_frames(speech.frames, count, frame_seconds), speech.seconds

    @property
    def first_passes(self) -> list[FirstPass]:
        """The parts of the stream that decode, in order to adapt."""
        return [part for part in self.stream.modules() if isinstance(part, FirstPass)]

    @property
    def pause_state(self) -> int:
        """The tied state that stands for silence which was cut out."""
        return int(np.argmax(self.hmm.tree.state_phone == SILENCE))

    @cached_property
    def timing(self) -> Timing:
        """That of the stream's first module with a ``sample_rate`` and a ``shift`` in samples."""
        framers = (part for part in self.stream.modules() if hasattr(part, "sample_rate") and hasattr(part, "shift"))
        framer: Any = next(framers)
        return Timing(framer.sample_rate, framer.shift / framer.sample_rate)

    @cached_property
    def engine(self) -> Engine:
        return choose_engine("auto", self.model.device)

    @cached_property
    def bandwidth(self) -> BandwidthCheck:
        return BandwidthCheck(self.timing.sample_rate)

    def _speech(
        self, recordings: Sequence[Audio], whole_seconds: float
    ) -> Iterator[tuple[str, Speech | TandemError | None]]:
        """The name of each piece's recording, and the piece's frames. None or an error ends a recording."""
        for group in in_groups(read_pieces(recordings, whole_seconds), GROUP_SECONDS):
            pieces = [(name, piece) for name, piece in group if isinstance(piece, Piece)]
            for name, piece in pieces:
                self.bandwidth.check(name, piece.samples[:, 0], piece.rate)
            speech = self._speaker_speech([piece for _, piece in pieces])
            for name, event in group:
                yield name, next(speech) if isinstance(event, Piece) else event

    def _speaker_speech(self, pieces: Sequence[Piece]) -> Iterator[Speech]:
        shortened = shorten_pieces(pieces)

        def waveforms(rate: int) -> list[Tensor]:
            return [to_mono(samples, piece.rate, rate, "") for piece, (samples, _) in zip(pieces, shortened)]

        for piece, (_, timeline), frames in zip(pieces, shortened, self.stream(waveforms, self.model.device)):
            yield Speech(frames, piece.seconds, timeline)
