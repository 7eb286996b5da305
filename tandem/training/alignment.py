"""Aligning a whole data set, and summing statistics over the result."""

import logging
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.corpora.utterances import Utterance
from tandem.distributed.sharding import sharded_map, sharded_total
from tandem.distributed.statistics import Summable
from tandem.errors import TandemError, some
from tandem.formats.archive import persistent
from tandem.frames.ragged import Ragged
from tandem.hmm.clock import Clock
from tandem.hmm.conversion import converted_labels
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import Lexicon
from tandem.models.base import AcousticModel
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.threads import batched
from tandem.runtime.transfers import upload
from tandem.search.aligner import Aligner, GraphCache
from tandem.search.engine import Engine
from tandem.search.lenient_aligner import LenientAligner
from tandem.search.transcript_check import USUAL_LM_WEIGHT, least_usual_score
from tandem.training.misfits import find_misfits, speech_name

log = logging.getLogger(__name__)

CHUNK = 1 << 16  # frames in one unit of parallel work
BATCH_SECONDS = 120  # of speech, at most, in one unit of alignment; with less, threads mostly wait for each other


class LabelledUtterance(NamedTuple):
    """One utterance's ``frames`` ``[T, D]``, its whole path of ``labels`` ``[T]``, and which frames are trained on."""

    frames: Tensor
    labels: np.ndarray
    is_labelled: np.ndarray  # [T]


@persistent
@dataclass(frozen=True)
class Alignment:
    """The alignment of a whole data set.

    Args:
        hmm: Defines the labels, which are like Kaldi's transition-ids, and the times of the frames.
        labels: The labels ``[N]`` of all utterances end to end. They are 0 throughout an utterance that did not align.
        offsets: The frame at which each utterance starts, and then ``N``: ``[utterances + 1]``.
        misfits: The utterances that have no labels because their transcripts do not fit, as ``find_misfits`` gives
            them. Training from this alignment leaves them out throughout.
        unlabelled: Whether each frame ``[N]`` is one that nothing trains on, such as speech that the transcript lacks.
            ``labels`` still has a whole path there, which gives the phones around it their contexts.
    """

    hmm: Hmm
    labels: np.ndarray
    offsets: np.ndarray
    misfits: dict[str, float] | None = None
    unlabelled: np.ndarray | None = None

    @classmethod
    def of(cls, hmm: Hmm, labels: Sequence[np.ndarray | None], lengths: Sequence[int]) -> "Alignment":
        """Join each utterance's ``labels`` ``[T]``, or None if it did not align. ``lengths`` are in frames."""
        if all(path is None for path in labels):
            raise TandemError(
                "No utterance could be aligned: each has fewer frames than its transcript has HMM states. "
                "Check that the transcripts belong to the audio, or use a topology with fewer states."
            )
        filled = [np.zeros(length, np.int32) if path is None else path for path, length in zip(labels, lengths)]
        joined = Ragged.of(filled)
        return cls(hmm, joined.rows, joined.offsets)

    def __getitem__(self, utterance: int) -> np.ndarray:
        return self.labels[self.offsets[utterance] : self.offsets[utterance + 1]]

    @property
    def clock(self) -> Clock:
        return self.hmm.clock

    @property
    def seconds(self) -> float:
        """The length of all utterances together, without their unlabelled stretches."""
        unlabelled_frames = 0 if self.unlabelled is None else np.count_nonzero(self.unlabelled)
        return (len(self.labels) - unlabelled_frames) * self.clock.step

    @property
    def training_labels(self) -> np.ndarray:
        """The ``labels`` ``[N]``, with 0 in the unlabelled stretches."""
        return self.labels if self.unlabelled is None else np.where(self.unlabelled, 0, self.labels)

    @cached_property
    def states(self) -> np.ndarray:
        """The tied state of each frame, or -1 where nothing is to be trained."""
        return self.hmm.labels.state[self.training_labels]

    def is_labelled(self, utterance: int) -> np.ndarray:
        """Whether each frame ``[T]`` of ``utterance`` is trained on."""
        rows = slice(self.offsets[utterance], self.offsets[utterance + 1])
        has_label = self.labels[rows] > 0
        return has_label if self.unlabelled is None else has_label & ~self.unlabelled[rows]

    def has_gaps(self, utterance: int) -> bool:
        """Whether ``utterance`` has an unlabelled stretch. Its path then need not follow its transcript."""
        rows = slice(self.offsets[utterance], self.offsets[utterance + 1])
        return self.unlabelled is not None and bool(self.unlabelled[rows].any())

    def with_gaps(self, gaps: Mapping[int, np.ndarray]) -> "Alignment":
        """The alignment whose unlabelled frames are ``gaps``: a mask ``[T]`` for each utterance that has any."""
        unlabelled = np.zeros(len(self.labels), bool)
        for index, mask in gaps.items():
            unlabelled[self.offsets[index] : self.offsets[index + 1]] = mask
        unlabelled &= self.labels > 0
        return replace(self, unlabelled=unlabelled if unlabelled.any() else None)

    @cached_property
    def aligned(self) -> list[int]:
        """The utterances that have labels."""
        return [index for index in range(len(self.offsets) - 1) if self[index][:1].any()]

    def check_length(self, utterance: int, frames: int) -> None:
        """Raise an error unless the alignment of ``utterance`` has that many ``frames``."""
        if frames != len(self[utterance]):
            raise TandemError(
                f"Features with {frames} frames met an alignment with {len(self[utterance])} for the same utterance. "
                "Give both front ends the same sample rate, window and shift, or add a step of kind convert."
            )

    def under(self, hmm: Hmm) -> "Alignment":
        """Convert the alignment to an HMM with another tree, keeping its times, as Kaldi's ``convert-ali`` does."""
        labels = np.zeros_like(self.labels)
        for index in self.aligned:
            labels[self.offsets[index] : self.offsets[index + 1]] = self.hmm.convert(self[index], hmm)
        return replace(self, hmm=hmm, labels=labels)

    def converted(self, hmm: Hmm, lengths: Sequence[int]) -> "Alignment":
        """Convert the alignment to an HMM with another clock or topology, keeping the times of its phones.

        Args:
            hmm: The new HMM, which has the same phones.
            lengths: Each utterance's number of frames on its clock. One that has too few gets no labels.
        """
        labels: list[np.ndarray | None] = [None] * len(lengths)
        gaps = {}
        for index in self.aligned:
            labels[index] = converted_labels(self[index], self.hmm, hmm, lengths[index])
            if self.has_gaps(index):
                nearest = hmm.clock.positions(lengths[index], self.clock, len(self[index])).round().astype(int)
                gaps[index] = ~self.is_labelled(index)[nearest]
        return replace(Alignment.of(hmm, labels, lengths), misfits=self.misfits).with_gaps(gaps)

    def report_failures(self, utterances: Sequence[Utterance], excused: Sequence[int] = ()) -> None:
        """Warn of those ``utterances`` that did not align, other than the ones whose numbers are ``excused``."""
        aligned = {*self.aligned, *excused}
        if failed := [utterance.id for index, utterance in enumerate(utterances) if index not in aligned]:
            log.warning(
                f"{len(failed)} of {len(utterances)} utterances did not align, even with a wider beam, and are "
                f"not trained on: {some(failed, 20)}. Check that their transcripts fit their audio."
            )

    def total(
        self, frames: Sequence[Tensor], statistics: Callable[[list[LabelledUtterance]], Summable], label: str
    ) -> Summable:
        """Sum statistics over batches of the utterances that have frames to train on.

        Args:
            frames: The frames ``[T, D]`` of each utterance of the data set.
            statistics: Takes a batch of whole utterances, and counts only the frames that are labelled.
            label: The text beside the progress bar.
        """

        def accumulate(batch: Sequence[int]) -> Summable:
            utterances = [LabelledUtterance(frames[index], self[index], self.is_labelled(index)) for index in batch]
            for index, utterance in zip(batch, utterances):
                self.check_length(index, len(utterance.frames))
            return statistics(utterances)

        usable = [index for index in self.aligned if self.is_labelled(index).any()]
        batch_size = max(CHUNK * len(usable) // len(self.labels), 1)
        return sharded_total(accumulate, batched(usable, batch_size), label)


class _Path(NamedTuple):
    """What aligning one utterance gives."""

    labels: np.ndarray  # [T]
    score: float | None = None  # against free phones, if the transcript was checked
    unlabelled: np.ndarray | None = None  # [T]


class TranscribedSet:
    """The transcripts of a data set, which models that share a tree align again and again.

    Args:
        utterances: They give the transcripts, whose graphs are compiled on first use.
        lexicon: Pronounces the transcripts.
        engine: The search engine that finds each path.
        check: Whether the transcripts are checked. Those that fit their audio badly then get no labels.
        tuned_lm_weight: The weight with which the models recognise best, which tells the check their scores' scale.
        misfits: The ``misfits`` of an earlier alignment. They are not aligned.
        screen: Whether each alignment looks for misfits itself, among all utterances, and leaves those out.
        lenient: The numbers of the utterances whose transcripts may have faults. Speech that they lack is passed over
            and words that were not spoken are left out, and the frames at such a fault are unlabelled.
    """

    def __init__(
        self,
        utterances: Sequence[Utterance],
        lexicon: Lexicon,
        engine: Engine,
        check: bool = False,
        tuned_lm_weight: float = USUAL_LM_WEIGHT,
        misfits: dict[str, float] | None = None,
        screen: bool = False,
        lenient: Container[int] = (),
    ) -> None:
        self.utterances = utterances
        self.lexicon = lexicon
        self.engine = engine
        self.check = check
        self.tuned_lm_weight = tuned_lm_weight
        self.misfits = None if screen else misfits
        self.screen = screen
        self.lenient = lenient
        self._doubted: list[int] = []  # the utterances that failed the last alignment's check, from the worst
        self._graphs: GraphCache = {}  # noisy and perturbed copies share their graph

    def align(
        self, model: AcousticModel, hmm: Hmm, frames: Sequence[Tensor], earlier: Alignment | None = None
    ) -> Alignment:
        """Align the ``frames`` ``[T, D]`` of each utterance with ``model`` and its ``hmm``.

        An utterance that has unlabelled stretches in an ``earlier`` alignment, of the same frames under the same tree,
        keeps its path and those stretches.
        """
        make_aligner = partial(Aligner, model, hmm, self.lexicon, self.engine, tuned_lm_weight=self.tuned_lm_weight)
        strict = make_aligner(check=self.check, graphs=self._graphs)
        lenient = LenientAligner(make_aligner(check=True)) if self.lenient else None
        left_out = set() if self.screen else self._numbers_of_misfits()

        def align_batch(batch: Sequence[int]) -> list[tuple[_Path | None, int]]:
            tensors = {index: frames[index] for index in batch}
            words = {index: self.lexicon.encode(self.utterances[index].words) for index in batch}
            paths: dict[int, _Path] = {}
            forced = []
            for index in (index for index in batch if index not in left_out):
                if earlier and earlier.has_gaps(index):
                    paths[index] = _Path(earlier[index], unlabelled=~earlier.is_labelled(index))
                elif lenient is None or index not in self.lenient:
                    forced.append(index)
                elif placed := lenient.short(tensors[index], words[index]):
                    paths[index] = _Path(placed.labels, placed.score, placed.at_faults(len(words[index])))
            found = strict([tensors[index] for index in forced], [words[index] for index in forced])
            for index, path in zip(forced, found):
                if path:
                    paths[index] = _Path(path.labels, path.fit.score if path.fit else None)
            return [(paths.get(index), len(tensors[index])) for index in batch]

        longest_seconds = max(1.0, *(utterance.seconds for utterance in self.utterances))
        batch_size = max(self.engine.batch_size, int(BATCH_SECONDS / longest_seconds))
        batches = batched(range(len(self.utterances)), batch_size)
        by_batch = sharded_map(align_batch, batches, "align")
        paths, lengths = zip(*(result for results in by_batch for result in results))
        labels = [path.labels if path else None for path in paths]
        gaps = {index: path.unlabelled for index, path in enumerate(paths) if path and path.unlabelled is not None}
        self._doubted = _fitting_badly(paths) if self.check else []
        for index in self._doubted:
            labels[index] = None
        if self._doubted and all(utterance_labels is None for utterance_labels in labels):
            raise TandemError(
                "No transcript fits its audio. Check that they belong together, and that the alignment's "
                "lm_weight is the one with which its system decodes."
            )
        if self.screen:
            self.misfits = find_misfits(model, hmm, self.utterances, frames, labels) or None
            for index in self._numbers_of_misfits():
                labels[index] = None
        return replace(Alignment.of(hmm, labels, lengths), misfits=self.misfits).with_gaps(gaps)

    def _numbers_of_misfits(self) -> set[int]:
        if not self.misfits:
            return set()
        return {index for index, utterance in enumerate(self.utterances) if speech_name(utterance) in self.misfits}

    def report_failures(self, alignment: Alignment) -> None:
        """Warn of the utterances that have no labels in ``alignment``, which is the last that ``align`` gave."""
        if self._doubted:
            names = [self.utterances[index].id for index in self._doubted]
            log.warning(
                f"The transcripts of {len(names)} of {len(self.utterances)} utterances fit their audio badly, so they "
                f"get no labels: {some(names, 20)}. Check them by ear."
            )
        if self.screen and self.misfits:
            ids = [name.partition("\t")[0] for name in self.misfits]
            log.warning(
                f"The transcripts of {len(ids)} utterances do not fit their audio, so they are not trained on: "
                f"{some(ids, 20)}. Check them by ear, or set data.check_transcripts=false."
            )
        if faulty := [index for index in alignment.aligned if index in self.lenient and alignment.has_gaps(index)]:
            seconds = sum(np.count_nonzero(~alignment.is_labelled(index)) for index in faulty) * alignment.clock.step
            log.warning(
                f"The transcripts of {len(faulty)} utterances lack some speech, or have words that were not spoken, so "
                f"{seconds:.0f} s of them are not trained on: {some([self.utterances[i].id for i in faulty], 20)}. "
                "`tandem align` lists the faults."
            )
        alignment.report_failures(self.utterances, excused=[*self._doubted, *self._numbers_of_misfits()])


def _fitting_badly(paths: Sequence[_Path | None]) -> list[int]:
    """The numbers of the checked ``paths`` whose scores are outliers, from the worst."""
    scores = {index: path.score for index, path in enumerate(paths) if path and path.score is not None}
    least_score = least_usual_score(list(scores.values()))
    return sorted((index for index, score in scores.items() if score < least_score), key=scores.__getitem__)


@dataclass(frozen=True)
class AlignedFrames:
    """Stored frames with their alignment: what an E step runs over.

    Args:
        frames: The frames ``[T, D]`` of each utterance. ``frames.rows`` has them end to end, ``[N, D]``.
        alignment: The labels of the same utterances, with as many frames.
        device: Where frames and states are put when they are read.
    """

    frames: Ragged
    alignment: Alignment
    device: torch.device

    def __post_init__(self) -> None:
        for index in np.flatnonzero(self.frames.lengths != np.diff(self.alignment.offsets)).tolist():
            self.alignment.check_length(index, len(self.frames[index]))

    @property
    def dim(self) -> int:
        return self.frames.rows.shape[1]

    @cached_property
    def counts(self) -> Tensor:
        """The number of frames in each state, ``[S]``."""
        counts = np.bincount(self.alignment.states + 1, minlength=self.alignment.hmm.num_states + 1)[1:]
        return torch.from_numpy(counts).to(self.device)

    @cached_property
    def rows_by_state(self) -> np.ndarray:
        """The numbers of the aligned frames, sorted by state."""
        states = self.alignment.states
        return np.argsort(states, kind="stable")[np.count_nonzero(states < 0) :]

    def take(self, rows: np.ndarray) -> tuple[Tensor, Tensor]:
        """The frames ``[N, D]`` with the numbers ``rows`` ``[N]``, and their states ``[N]``, on the device."""
        states = upload(self.alignment.states[rows], self.device).long()
        if (kept := self.frames.rows_on(self.device)) is not None:
            return kept.index_select(0, upload(rows, self.device)), states
        return upload(self.frames.rows.take(rows, axis=0), self.device), states

    def total_by_state(self, statistics: Callable[[Tensor, Tensor], Summable]) -> Summable:
        """As ``total``, in chunks that each hold few states, for statistics that are sparse in the states."""
        num_chunks = -(-len(self.rows_by_state) // CHUNK)  # rounded up
        chunks = np.array_split(self.rows_by_state, num_chunks)
        return sharded_total(partial(self._of_rows, statistics), chunks, "accumulate")

    def _of_rows(self, statistics: Callable[[Tensor, Tensor], Summable], rows: np.ndarray) -> Summable:
        with DEVICE_MEMORY.turn(self.device):
            return statistics(*self.take(rows))

    def total(self, statistics: Callable[[Tensor, Tensor], Summable], at_most: int | None = None) -> Summable:
        """Sum statistics over the aligned frames, in chunks that threads and ranks divide among them.

        Args:
            statistics: Takes a chunk's frames ``[N, D]`` and tied states ``[N]``, as ``EmModel.accumulate`` does.
            at_most: Take only about this many frames, spread evenly over the data.
        """
        stride = -(-len(self.alignment.labels) // at_most) if at_most else 1

        def accumulate(start: int) -> Summable:
            rows = slice(start, start + CHUNK * stride, stride)
            states = self.alignment.states[rows]
            if self.device.type == "cpu" and stride == 1 and states.min() >= 0:  # the frames need no copying
                return statistics(torch.from_numpy(self.frames.rows[rows]), torch.from_numpy(states).long())
            return self._of_rows(statistics, start + stride * np.flatnonzero(states >= 0))

        return sharded_total(accumulate, range(0, len(self.alignment.labels), CHUNK * stride), "accumulate")
