"""The parts of an exported system, and its way from recordings to the frames that its model scores."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from tandem.adaptation.two_pass import FirstPass
from tandem.audio.bandwidth import BandwidthCheck
from tandem.audio.silence_report import SilenceCut
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import Piece, to_mono
from tandem.decoding.calibration import Calibration
from tandem.errors import TandemError
from tandem.export.feature_files import Timing
from tandem.formats.scripts import without_needless_spaces
from tandem.fst.graph import Graph
from tandem.hmm.clock import Clock, clock_of, framer_in
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import SILENCE, Lexicon
from tandem.lexicon.pieces import PieceLexicon
from tandem.lm.language_model import LanguageModel
from tandem.lm.whole_model import WholeModel
from tandem.models.base import AcousticModel
from tandem.recognizer.audio_input import Audio, Speech, shorten_pieces
from tandem.recognizer.groups import Part, read_groups
from tandem.search.engine import Engine
from tandem.search.engine_choice import choose_engine
from tandem.search.nbest import NeuralRescorer
from tandem.search.options import Beams, Weights
from tandem.transforms.stream import Stream

GROUP_SECONDS = 900  # of one speaker that are normalised together; up to twice as many at the end

Result = TypeVar("Result")
System = TypeVar("System", bound="TrainedSystem")


class SpokenPiece(NamedTuple):
    """A piece of the recording ``name``, with the ``timeline`` from the times of its frames to the recording's."""

    name: str
    audio: Piece
    timeline: Timeline


@dataclass
class TrainedSystem:
    """The parts of a trained system, and the feature extraction that decoding and alignment share.

    Args:
        stream: The transforms from the waveform to the frames that ``model`` scores, with any speaker adaptation.
        model: The acoustic model.
        hmm: The topology, tree and transitions that the model was trained with.
        graph: The HCLG, which is searched for the words.
        lexicon: Whole words and their pronunciations. They are those of ``graph``, unless there are ``pieces``.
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
    """The graph's language model. A model of format 1 lacks it."""
    calibration: Calibration | None = None
    """Turns lattice posteriors into confidences. Without it, the posteriors serve as they are."""
    neural: NeuralRescorer | None = None
    """Rescores the best word sequences of each lattice, after any ``rescoring`` and cache."""
    cache_weight: float = 0.0
    """The weight of each speaker's ``WordCache``. At 0 there is none."""
    cut_silence: bool = True
    """Whether speech detection cuts surplus silence before the features, as it did in training."""
    unit: str = "words"
    """What its run counted errors in. ``tandem score`` does the same unless it is told otherwise."""
    unspaced: bool = False
    """Whether its text has no spaces within a script that is written without them, such as Thai or Chinese."""
    pieces: PieceLexicon | None = None
    """The entries of ``graph`` and of the language models, if words are built from pieces."""
    silence_log: list[SilenceCut] | None = field(default=None, init=False)
    """If it is a list, it is told what is cut out of each piece of audio. It is not saved."""

    def changed(self: System, **fields: Any) -> System:
        """A system with other ``fields``, which shares this one's other parts, its engine and its ``silence_log``."""
        system = replace(self, **fields)
        system.engine = self.engine
        system.silence_log = self.silence_log
        return system

    def text(self, words: Iterable[str]) -> str:
        """``words`` as they are written in a line."""
        return without_needless_spaces(words) if self.unspaced else " ".join(words)

    @property
    def has_words(self) -> bool:
        """False for a model of ``tandem align --train``, whose graph has only phones."""
        return bool(self.saved_lm or self.graph.word.any())

    def require_words(self) -> None:
        if not self.has_words:
            raise TandemError(
                "This model was trained only to align, and has no language model. Give it one with --lm FILE.arpa, "
                "or train a recogniser: tandem data=... system=sat."
            )

    def use(self, engine: Engine) -> None:
        """Search with ``engine``, in first passes too. Call it before decoding."""
        self.engine = engine
        for first_pass in self.first_passes:
            first_pass.use(engine)

    def speech(self, recordings: Sequence[Audio]) -> Iterator[Speech | TandemError]:
        """Compute the frames that the model scores, without cutting the recordings into pieces.

        Args:
            recordings: They are all of one speaker, who is normalised and adapted on them together.

        Yields:
            For each recording, its frames without its surplus silence, or the reason why it cannot be read.
        """

        def whole(pieces: Sequence[SpokenPiece], frames: Sequence[Tensor]) -> Iterator[Speech]:
            return (
                Speech(spoken, piece.audio.seconds, piece.timeline, piece.audio)
                for piece, spoken in zip(pieces, frames)
            )

        for result in self.by_recording(recordings, math.inf, whole):
            yield result if isinstance(result, TandemError) else result[0]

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
    def graph_lexicon(self) -> Lexicon:
        """The lexicon whose numbers the graph, the language models and the lattices have."""
        return self.pieces or self.lexicon

    @property
    def first_passes(self) -> list[FirstPass]:
        """The parts of the stream that decode, in order to adapt."""
        return [part for part in self.stream.modules() if isinstance(part, FirstPass)]

    @property
    def pause_state(self) -> int:
        """The tied state that stands for silence which was cut out."""
        return int(np.argmax(self.hmm.tree.state_phone == SILENCE))

    @property
    def rescoring_lm(self) -> LanguageModel | WholeModel | None:
        """The n-gram model that rescores lattices, if there is one."""
        return self.rescoring[1] if self.rescoring else None

    @property
    def saved_lm(self) -> LanguageModel | None:
        """The graph's language model, if the folder had it."""
        return self.language_model or next(iter(self.rescoring), None)

    @cached_property
    def graph_lm(self) -> LanguageModel:
        """The graph's language model, which is read off the graph where the folder lacks it."""
        if self.saved_lm:
            return self.saved_lm
        from tandem.compat.lm_recovery import recover_language_model

        self.require_words()
        return recover_language_model(self.graph, self.hmm, self.lexicon.silence_probability)

    @cached_property
    def clock(self) -> Clock:
        """The times of the frames that the model scores."""
        return clock_of(framer_in(self.stream))

    @cached_property
    def timing(self) -> Timing:
        """The sample rate that the features are computed at, and their ``clock`` as a shift and an offset."""
        return Timing(framer_in(self.stream).sample_rate, self.clock.step, self.clock.offset)

    @cached_property
    def engine(self) -> Engine:
        return choose_engine("auto", self.model.device)

    @cached_property
    def bandwidth(self) -> BandwidthCheck:
        return BandwidthCheck(self.timing.sample_rate)

    def by_recording(
        self,
        recordings: Sequence[Audio],
        whole_seconds: float,
        work: Callable[[Sequence[SpokenPiece], Sequence[Tensor]], Iterable[Result]],
    ) -> Iterator[list[Result] | TandemError]:
        """Turn one speaker's recordings into frames, and work on them a group at a time.

        Args:
            recordings: They are read only as far as the next group needs.
            whole_seconds: A recording that lasts longer is cut into pieces.
            work: Takes a group's pieces and their frames ``[T, D]``, and gives a result for each piece.

        Yields:
            For each recording in order, the results of its pieces, or the reason why it cannot be read.
        """
        results: list[Result] = []
        for group in read_groups(recordings, whole_seconds, GROUP_SECONDS, self.cut_silence):
            has_audio = any(part.pieces for part in group)
            of_group = iter(work(*self._spoken(group)) if has_audio else ())
            for part in group:
                results += islice(of_group, len(part.pieces))
                if part.is_last:
                    yield part.error or results
                    results = []
            del group, of_group  # so that their audio and frames are freed before more is read

    def _spoken(self, group: Sequence[Part]) -> tuple[list[SpokenPiece], Sequence[Tensor]]:
        """The pieces of ``group`` and their frames, which are normalised and adapted on all of them together.

        Surplus silence is cut out first. The stream then fits each of its transforms in turn to the speaker, which
        for fMLLR includes a first pass of decoding.
        """
        names = [part.name for part in group for _ in part.pieces]
        pieces = [piece for part in group for piece in part.pieces]
        for name, piece in zip(names, pieces):
            self.bandwidth.check(name, piece.samples[:, 0], piece.rate)
        shortened, timelines = zip(*shorten_pieces(pieces, self.cut_silence))
        if self.silence_log is not None:
            self.silence_log.extend([piece.silence_cut(timeline) for piece, timeline in zip(pieces, timelines)])

        def waveforms_at(rate: int) -> list[Tensor]:
            return [to_mono(samples, piece.rate, rate, name) for name, piece, samples in zip(names, pieces, shortened)]

        return list(map(SpokenPiece, names, pieces, timelines)), self.stream(waveforms_at, self.model.device, names)
