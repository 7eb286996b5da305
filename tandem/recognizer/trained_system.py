"""The parts of an exported system, and its way from recordings to the frames that its model scores.

All recordings of one call are one speaker's. They are read in pieces, and the pieces gathered into groups, so that
memory does not follow the amount of audio. Each group is normalised and adapted by itself, as if it were a speaker::

    recordings   | a    | b                        | c  |
    pieces       | a    | b1     | b2     | b3     | c  |     a long recording is cut at pauses
    groups       | first         | last                 |     CMVN, VTLN and fMLLR are estimated on each
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor

from tandem.adaptation.two_pass import FirstPass
from tandem.audio.bandwidth import BandwidthCheck
from tandem.audio.waveform import Piece, to_mono
from tandem.compat.lm_recovery import recover_language_model
from tandem.decoding.calibration import Calibration
from tandem.errors import TandemError
from tandem.export.feature_files import Timing
from tandem.fst.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import SILENCE, Lexicon
from tandem.lm.language_model import LanguageModel
from tandem.models.base import AcousticModel
from tandem.recognizer.audio_input import Audio, Event, Speech, in_groups, read_pieces, shorten_pieces
from tandem.search.engine import Engine
from tandem.search.engine_choice import choose_engine
from tandem.search.nbest import NeuralRescorer
from tandem.search.options import Beams, Weights
from tandem.transforms.stream import Stream

GROUP_SECONDS = 900  # of one speaker that are normalised together; up to twice as many at the end

SpeechEvent = tuple[str, Speech | TandemError | None]
"""An ``Event`` whose piece has become frames: a recording's name and its next piece. None or an error ends it."""


@dataclass
class TrainedSystem:
    """The parts of a trained system, and the feature extraction that decoding and alignment share.

    Args:
        stream: The transforms from the waveform to the frames that ``model`` scores, with any speaker adaptation.
        model: The acoustic model.
        hmm: Its topology, tree and transitions.
        graph: The HCLG.
        lexicon: The words of ``graph`` and their pronunciations.
        weights: The LM weight and the insertion penalty.
        beams: The search's pruning.
    """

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
    """Rescores the best word sequences of each lattice, after any ``rescoring`` and cache."""
    cache_weight: float = 0.0
    """That of each speaker's ``WordCache``. At 0 there is none."""

    def use(self, engine: Engine) -> None:
        """Search with ``engine``, in first passes too. Call it before decoding."""
        self.engine = engine
        for first_pass in self.first_passes:
            first_pass.use(engine)

    def speech(self, recordings: Sequence[Audio]) -> Iterator[Speech | TandemError]:
        """Compute the frames that the model scores, without cutting the recordings into pieces.

        Args:
            recordings: Of one speaker, who is normalised and adapted on them together.

        Yields:
            For each recording, its frames without its surplus silence, or the reason why it cannot be read.
        """
        groups = self._speech_groups(recordings, math.inf)
        return (speech for group in groups for _, speech in group if speech is not None)

    def features(self, recordings: Sequence[Audio]) -> Iterator[tuple[Tensor, float] | TandemError]:
        """As ``speech``, but with frames for the surplus silence too, so that they cover the whole recording.

        Yields:
            For each recording, its frames ``[T, D]`` and its length in seconds, or the reason why it cannot be read.
        """
        frame_seconds = self.timing.frame_seconds
        for speech in self.speech(recordings):
            if isinstance(speech, TandemError):
                yield speech
            else:
                num_frames = speech.whole_frames(frame_seconds)
                yield speech.timeline.restore_frames(speech.frames, num_frames, frame_seconds), speech.seconds

    @property
    def first_passes(self) -> list[FirstPass]:
        """The parts of the stream that decode, in order to adapt."""
        return [part for part in self.stream.modules() if isinstance(part, FirstPass)]

    @property
    def pause_state(self) -> int:
        """The tied state that stands for silence which was cut out."""
        return int(np.argmax(self.hmm.tree.state_phone == SILENCE))

    @cached_property
    def graph_lm(self) -> LanguageModel:
        """The graph's language model, which is read off the graph where the folder lacks it."""
        saved = self.language_model or next(iter(self.rescoring), None)
        return saved or recover_language_model(self.graph, self.hmm, self.lexicon.silence_probability)

    @cached_property
    def timing(self) -> Timing:
        """The sample rate and frame shift, from the stream's first module with a ``sample_rate`` and a ``shift``."""
        framers = (part for part in self.stream.modules() if hasattr(part, "sample_rate") and hasattr(part, "shift"))
        framer: Any = next(framers)
        return Timing(framer.sample_rate, framer.shift / framer.sample_rate)

    @cached_property
    def engine(self) -> Engine:
        return choose_engine("auto", self.model.device)

    @cached_property
    def bandwidth(self) -> BandwidthCheck:
        return BandwidthCheck(self.timing.sample_rate)

    def _speech_groups(self, recordings: Sequence[Audio], whole_seconds: float) -> Iterator[Iterator[SpeechEvent]]:
        """Turn one speaker's recordings into frames, a group at a time.

        Args:
            recordings: They are read only as far as the next group needs.
            whole_seconds: A recording that lasts longer is cut into pieces.
        """
        events = read_pieces(recordings, whole_seconds)
        return map(self._group_speech, in_groups(events, GROUP_SECONDS))

    def _group_speech(self, group: Sequence[Event]) -> Iterator[SpeechEvent]:
        """Replace each piece of ``group`` by its frames. The ends of recordings, and errors, stay where they are."""
        pieces = []
        for name, event in group:
            if isinstance(event, Piece):
                self.bandwidth.check(name, event.samples[:, 0], event.rate)
                pieces.append(event)
        speech = self._speaker_speech(pieces)  # a generator, so a group without pieces computes nothing
        for name, event in group:
            if isinstance(event, Piece):
                yield name, next(speech)
            else:
                yield name, event

    def _speaker_speech(self, pieces: Sequence[Piece]) -> Iterator[Speech]:
        """Compute the frames of each of ``pieces``, normalised and adapted on all of them together.

        Surplus silence is cut out first. The stream then fits each of its transforms in turn to the speaker, which
        for fMLLR includes a first pass of decoding.
        """
        shortened = shorten_pieces(pieces)
        timelines = [timeline for _, timeline in shortened]

        def waveforms_at(rate: int) -> list[Tensor]:
            return [to_mono(samples, piece.rate, rate, "") for piece, (samples, _) in zip(pieces, shortened)]

        adapted_frames = self.stream(waveforms_at, self.model.device)
        for piece, timeline, frames in zip(pieces, timelines, adapted_frames):
            yield Speech(frames, piece.seconds, timeline)
