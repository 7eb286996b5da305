"""Aligning speech of any length with a transcript that may have faults.

Anchors divide the speech and the text into windows, and each window is searched on a ``lenient_graph``::

    speech    |......:.......:..........................:......|
    anchors          ^       ^                          ^
    windows   |------|-------|---------|                |------|
                                    |---------|                     without anchors, each window starts
                                           |------------|           where the last one can be trusted

So time follows the length of the speech, and only a few numbers for each frame are held.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from torch import Tensor

from tandem.fst.graph import Graph
from tandem.hmm.clock import USUAL_CLOCK
from tandem.hmm.hmm import Spans
from tandem.hmm.lenient_graph import FAULT_COST, FILLER, SKIP_COST, lenient_graph
from tandem.lexicon.lexicon import GARBAGE, UNKNOWN
from tandem.search.aligner import Aligner
from tandem.search.anchors import TextModel, anchors
from tandem.search.decoder import ALIGNMENT_WEIGHTS, Decoder, aligned_lattices
from tandem.search.native import NativeEngine
from tandem.search.options import Beams, Weights
from tandem.search.placement import Placement, chosen, joined, span_means, spoken_phones
from tandem.search.scoring import decoding_scores
from tandem.search.transcript_check import PHONE_LOOP_FRAMES, USUAL_LM_WEIGHT

USUAL_WINDOW_SECONDS = 15.0  # anchors are chosen about so far apart
LONGEST_WINDOW_SECONDS = 60.0
OVERLAP_SECONDS = 10.0  # at the end of a window that no anchor closes, which the next one searches again
WINDOW_WORDS = 400  # more than anybody says in the longest window
BEAM_SHARE = 0.75  # of the strict aligner's beam, which needs more since it cannot come back to the text
UNPRUNED_BEAM = 1e4  # for a window in which the first search finds a fault
ANCHOR_WEIGHTS = Weights(lm_weight=USUAL_LM_WEIGHT)
ANCHOR_BEAMS = Beams(beam=12.0, lattice_beam=0.0, max_active=2000, min_active=100)
# In nats for each 10 ms. Garbage must score below right words, however well the model knows the speech.
PENALTY_MARGIN = 4.0  # by which it does
GREATEST_SHORTFALL = 2.5  # of right words against free phones; words that fall further short are taken to be wrong
CONVINCING_WORDS = 3  # if fewer are found, and under half of all, they may have matched by chance
# A fault is clear if so many words are left out, or so much time is unexplained.
CLEAR_WORDS = 4
CLEAR_SECONDS = 0.75
WORD_SECONDS = 0.3  # that a word which is left out would usually take


class Frames(Protocol):
    """Frames ``[T, D]`` of which a stretch at a time is read, as from a tensor."""

    def __len__(self) -> int: ...

    def __getitem__(self, stretch: slice, /) -> Tensor: ...


class Point(NamedTuple):
    """A ``frame``, with the ``position`` in the transcript of the first word that has not been said before it."""

    frame: int
    position: int


class _Heard(NamedTuple):
    """What is known of the speech before its windows are searched."""

    free: np.ndarray  # [T], the arcs of free phones
    points: list[Point]  # the anchors between windows
    penalty: float  # of garbage


class _Path(NamedTuple):
    """A path through a ``lenient_graph``."""

    arcs: np.ndarray  # [T]
    spans: Spans  # of its words and its garbage, by the graph's word numbers


class _Window(NamedTuple):
    """A window's path. Its spans count from its own ``first_frame``."""

    first_frame: int
    arcs: np.ndarray  # [T]
    words: Spans
    phones: Spans
    untranscribed: Spans

    def until(self, limit: int) -> "_Window":
        """Its first ``limit`` frames, and the rest of any word that they begin."""
        end = int(self.words.end[self.words.start < limit].max(initial=limit))
        words, phones, garbage = (
            chosen(spans, spans.start < end) for spans in (self.words, self.phones, self.untranscribed)
        )
        return _Window(self.first_frame, self.arcs[:end], words, phones, garbage._replace(end=garbage.end.clip(0, end)))


class LenientAligner:
    """Passes over speech that a transcript lacks, and leaves out words that were not spoken.

    Args:
        strict: An aligner that checks its transcripts. It gives the model, the lexicon and the search's settings.
    """

    def __init__(self, strict: Aligner) -> None:
        assert strict.check
        self.strict = strict
        self.check = strict.check
        self.hmm = strict.hmm
        self._frames_in_second = 1 / (USUAL_CLOCK.step * self.check.frame_length)

    def short(self, frames: Tensor, words: Sequence[int]) -> Placement | None:
        """Place ``words`` as the strict aligner does, unless its path shows a fault and a search confirms that.

        Returns None if the words do not fit into the ``frames`` ``[T, D]``, and hardly any of them are found.
        """
        (path,) = self.strict([frames], [words]) if len(words) <= len(frames) else (None,)
        whole = Placement.of(path, self.hmm) if path else None
        penalty = _penalty(span_means(whole.ratios, whole.words)) if whole else None
        if whole and not self._shows_fault(whole, penalty or 0.0):
            return whole
        lenient = self.long(frames, words, penalty)
        if lenient is None or len(lenient.words.unit) < min(CONVINCING_WORDS, len(words) / 2):
            return whole
        return lenient if whole is None or self._differs_clearly(lenient, whole) else whole

    def long(self, frames: Frames, words: Sequence[int], penalty: float | None = None) -> Placement | None:
        """Place those of ``words`` that were spoken. Returns None if there are too few frames for any path.

        Args:
            frames: They are read twice, a stretch at a time.
            words: The transcript, as the lexicon's numbers.
            penalty: That of garbage against free phones, in nats for each 10 ms. By default the anchors decide it.
        """
        if not len(frames):
            return None
        heard = self._listen(frames, words)
        heard = heard._replace(penalty=penalty or heard.penalty)
        windows = []
        for start, end in pairwise([Point(0, 0), *heard.points, Point(len(frames), len(words))]):
            for window in self._windows(frames, words, heard, start, end):
                if window is None:
                    return None
                windows.append(window)
        first_frames, arcs, *parts = zip(*windows)
        forced = np.concatenate(arcs)
        found, phones, untranscribed = (joined(part, first_frames) for part in parts)
        return Placement(
            labels=forced["label"],
            words=found,
            phones=phones,
            untranscribed=untranscribed,
            ratios=self.check.ratios(forced, heard.free),
            score=self.check.score(forced, heard.free, found),
        )

    def _shows_fault(self, placement: Placement, penalty: float) -> bool:
        """Whether garbage would gain, on some stretch, what it costs to leave the text and skip some words."""
        is_garbage = self.hmm.labels.phone[placement.labels] == GARBAGE
        gains = np.where(is_garbage, 0.0, -penalty - placement.ratios) * self.check.frame_length
        totals = np.append(0, gains.cumsum())
        return (totals - np.minimum.accumulate(totals)).max() > (FAULT_COST + SKIP_COST) * self.strict.weights.lm_weight

    def _differs_clearly(self, lenient: Placement, whole: Placement) -> bool:
        """Whether the faults of ``lenient`` are clear, if they are taken as one."""
        left_out = len(whole.words.unit) - len(lenient.words.unit)
        words = lenient.words
        garbage = lenient.untranscribed
        words_before = words.start.searchsorted(garbage.start)
        is_inner = (words_before > 0) & (words_before < len(words.unit))
        inner_seconds = np.sum(garbage.end - garbage.start, where=is_inner) / self._frames_in_second
        return _is_clear(left_out, inner_seconds)

    def _listen(self, frames: Frames, words: Sequence[int]) -> _Heard:
        """Decode free phones and, if one window cannot hold everything, the words of the text."""
        fits_window = len(frames) <= self._count(LONGEST_WINDOW_SECONDS) and len(words) <= WINDOW_WORDS
        firsts = range(0, len(frames), PHONE_LOOP_FRAMES)
        blocks = (frames[first : first + PHONE_LOOP_FRAMES] for first in firsts)
        if fits_window or set(words) <= {UNKNOWN}:
            return _Heard(np.concatenate(list(map(self.check.free_phones, blocks))), [], _penalty(np.zeros(0)))

        text = TextModel(words, self.strict.lexicon, self.hmm)
        loop = self.check.phone_loop
        decoder = Decoder(loop.model, self.hmm, text.graph, ANCHOR_WEIGHTS, ANCHOR_BEAMS, loop.engine)
        free = []
        spans = []
        word_ratios = []
        for block in blocks:
            scores = decoding_scores(loop.model, [block], loop.engine)
            phone_lattice, lattice = (loop.engine.search([d.prepared], scores, d.beams)[0] for d in (loop, decoder))
            free.append(phone_lattice.best_frames(ALIGNMENT_WEIGHTS))
            arcs = lattice.best_frames(ANCHOR_WEIGHTS)
            spans.append(self.hmm.word_spans(arcs["label"], lattice.best_words(ANCHOR_WEIGHTS)))
            word_ratios.append(span_means(self.check.ratios(arcs, free[-1][: len(arcs)]), spans[-1]))
        said = joined(spans, firsts)
        found = anchors(said.unit.tolist(), text.text)
        anchored_ratios = np.concatenate(word_ratios)[[index for index, _ in found]]
        return _Heard(np.concatenate(free), self._spaced(found, said), _penalty(anchored_ratios))

    def _spaced(self, found: Sequence[tuple[int, int]], said: Spans) -> list[Point]:
        """Those anchors that bound windows: of the later half of a usual window's, the one in the longest pause."""
        pauses = [said.start[index] - said.end[index - 1] for index, _ in found]
        frames = [int(said.start[index] - pause // 2) for (index, _), pause in zip(found, pauses)]
        points: list[Point] = []
        first = 0
        while first < len(found):
            end = bisect_right(frames, frames[first] + self._count(USUAL_WINDOW_SECONDS))
            is_after_gap = not points or frames[first] - points[-1].frame > self._count(USUAL_WINDOW_SECONDS)
            choices = [first] if is_after_gap else range((first + end) // 2, end)
            best = max(choices, key=lambda choice: (pauses[choice], choice))
            points.append(Point(frames[best], found[best][1]))
            first = best + 1
        return points

    def _windows(
        self, frames: Frames, words: Sequence[int], heard: _Heard, start: Point, end: Point
    ) -> Iterator[_Window | None]:
        """Search from one anchor to the next."""
        longest = self._count(LONGEST_WINDOW_SECONDS)
        while end.frame - start.frame > longest:
            positions = np.arange(start.position, end.position)[:WINDOW_WORDS]
            window = self._search(frames, words, heard, slice(start.frame, start.frame + longest), positions, True)
            window = window and window.until(longest - self._count(OVERLAP_SECONDS))
            yield window
            assert window
            last_position = int(window.words.unit.max(initial=start.position - 1))
            start = Point(start.frame + len(window.arcs), last_position + 1)
        positions = np.arange(start.position, end.position)
        if len(positions) > WINDOW_WORDS:  # what was spoken lies next to the anchors
            positions = np.append(positions[: WINDOW_WORDS // 2], positions[-WINDOW_WORDS // 2 :])
        yield self._search(frames, words, heard, slice(start.frame, end.frame), positions, False)

    def _search(
        self, frames: Frames, words: Sequence[int], heard: _Heard, stretch: slice, positions: np.ndarray, is_open: bool
    ) -> _Window | None:
        """Align a ``stretch`` of the frames with the words at ``positions``, which may go on if it ``is_open``."""
        text = [words[position] for position in positions]
        scored = self.check.with_filler(frames[stretch], heard.free[stretch], heard.penalty)
        graph = lenient_graph(text, self.strict.lexicon, self.hmm, is_open)
        if (path := self._best_path(graph, scored, BEAM_SHARE * self.strict.beams.beam)) is None:
            return None
        spoken = path.spans.unit
        if not np.array_equal(spoken, 1 + np.arange(len(spoken) if is_open else len(text))):
            # Within untranscribed speech, words that match by chance can push the right path out of any usual beam.
            path = self._best_path(graph, scored, UNPRUNED_BEAM) or path
            if unclear := self._unclear_words(path.spans, len(text), is_open):
                graph = lenient_graph(text, self.strict.lexicon, self.hmm, is_open, required=unclear)
                path = self._best_path(graph, scored, UNPRUNED_BEAM) or path
        arcs, spans = path
        found = chosen(spans, spans.unit != FILLER)
        garbage = chosen(spans, spans.unit == FILLER)
        phones = spoken_phones(self.hmm, arcs["label"], garbage)
        return _Window(stretch.start, arcs, found._replace(unit=positions[found.unit - 1]), phones, garbage)

    def _best_path(self, graph: Graph, scored: Tensor, beam: float) -> _Path | None:
        """Through a ``lenient_graph``, for frames that are ``scored`` with the filler."""
        strict = self.strict
        (lattice,) = aligned_lattices(
            strict.model,
            self.hmm,
            graphs=[graph],
            utterances=[scored],
            engine=NativeEngine(),  # k2 would need an arc for every pair of words
            weights=strict.weights,
            beams=replace(strict.beams, beam=beam),
        )
        if lattice is None:
            return None
        arcs = lattice.best_frames(strict.weights)
        return _Path(arcs, self.hmm.word_spans(arcs["label"], lattice.best_words(strict.weights)))

    def _unclear_words(self, spans: Spans, num_words: int, is_open: bool) -> set[int]:
        """The indices of the words that gave way to garbage in a fault that is not clear, such as a foreign name."""
        unclear: set[int] = set()
        expected = 0
        garbage_frames = 0
        closing = [] if is_open else [(num_words + 1, 0, 0)]
        for unit, start, end in (*zip(*(column.tolist() for column in spans)), *closing):
            if unit == FILLER:
                garbage_frames += end - start
                continue
            left_out = range(expected, unit - 1)
            if garbage_frames and not _is_clear(len(left_out), garbage_frames / self._frames_in_second):
                unclear.update(left_out)
            expected = unit
            garbage_frames = 0
        return unclear

    def _count(self, seconds: float) -> int:
        """The number of frames in ``seconds``."""
        return round(seconds * self._frames_in_second)


def _is_clear(words_left_out: int, garbage_seconds: float) -> bool:
    """A few words that give way to about as much garbage are more often oddly pronounced than wrong."""
    return words_left_out >= CLEAR_WORDS or garbage_seconds - words_left_out * WORD_SECONDS >= CLEAR_SECONDS


def _penalty(word_ratios: np.ndarray) -> float:
    """The penalty of garbage, from the mean ratios of words of which most are right."""
    shortfall = -float(np.median(word_ratios)) if len(word_ratios) else GREATEST_SHORTFALL / 2
    return min(max(shortfall, 0.0), GREATEST_SHORTFALL) + PENALTY_MARGIN
