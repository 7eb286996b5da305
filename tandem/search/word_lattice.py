"""Lattices with one arc for each word or pause, and their N-best lists."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import NO_WORD, SILENCE
from tandem.search.lattice import Lattice
from tandem.search.options import Weights

UNFINISHED, WORD, PAUSE = range(3)
"""What the HMM state that a path is in completes."""


class WordArc(NamedTuple):
    """One word or pause, with its alignment. Scores are unscaled natural logs.

    Graph optimisation moves ``graph`` and ``lm`` between neighbouring words, so only a whole path's are exact.
    """

    source: int
    target: int
    word: int  # NO_WORD for a pause
    acoustic: float
    graph: float
    lm: float  # ``graph`` without the probabilities of pausing or not
    states: Sequence[int]  # the tied state of each frame

    def score(self, weights: Weights) -> float:
        return self.acoustic / weights.lm_weight + self.graph - weights.insertion_penalty * (self.word != NO_WORD)


class Hypothesis(NamedTuple):
    """A word sequence, with the scores of its best path. ``score`` is their sum as ``Weights`` defines it."""

    words: tuple[int, ...]
    score: float
    acoustic: float
    graph: float
    lm: float


class _Stretch(NamedTuple):
    """The best way from a word boundary to a node of the state-level lattice."""

    score: float
    acoustic: float
    graph: float
    trail: Any  # (the last frame's state, the trail before it), or None


class _PartialPath(NamedTuple):
    """A way from the start of a word lattice to ``node``."""

    node: int
    prefix: int  # the number of its word sequence
    trail: Any  # (its last arc, the trail before it), or None


@dataclass(frozen=True)
class WordLattice:
    """A lattice of words and pauses, with their times.

    Nodes are in topological order, from the start, 0, to one end. Arcs are sorted by source.
    """

    frames: list[int]  # the time of each node, in frames
    arcs: list[WordArc]
    words: Sequence[str] = ()
    """The name of each word number, where words are built from pieces. Otherwise the numbers are the lexicon's."""

    @classmethod
    def of(cls, lattice: Lattice, hmm: Hmm, weights: Weights, silence_probability: float) -> "WordLattice":
        """Cut the paths of ``lattice`` where words and pauses end. Between two cuts, a word keeps its best alignment.

        A graph gives a word's label anywhere up to the word's end, and perhaps in the word before. So a path carries
        a queue of the labels that it has met, from which each word's end takes the first.

        Args:
            lattice: A lattice of HMM states.
            hmm: Gives its labels their meaning.
            weights: They decide which alignment is the best.
            silence_probability: The lexicon's probability of a pause, which is taken out of each arc's ``lm`` score.
        """
        labels = hmm.labels
        arcs = lattice.arcs
        in_silence = hmm.tree.state_phone[labels.state] == SILENCE
        completes = np.select([labels.ends_word, labels.ends_phone & in_silence], [WORD, PAUSE], UNFINISHED)
        enters_state = (arcs["label"] > 0) & (labels.loop[arcs["label"]] != arcs["label"])
        rows = zip(
            arcs.tolist(),
            lattice.scores(weights).tolist(),
            labels.state[arcs["label"]].tolist(),
            completes[arcs["label"]].tolist(),
            enters_state.tolist(),
        )
        builder = _Builder(silence_probability)
        reaching: dict[int, Stretches] = defaultdict(dict)
        reaching[0][0, (), UNFINISHED] = _Stretch(0.0, 0.0, 0.0, None)
        for source, leaving in groupby(rows, key=lambda row: row[0][0]):
            continuing = reaching.pop(source)
            after_cut = None
            for (_, target, frame, label, word, graph, acoustic), score, state, completed, enters in leaving:
                stretches = continuing
                if enters:
                    stretches = after_cut = after_cut or builder.cut(continuing, frame)
                for (boundary, queue, status), so_far in stretches.items():
                    key = (boundary, (*queue, word) if word else queue, completed if enters else status)
                    rival = reaching[target].get(key)
                    if rival is None or so_far.score + score > rival.score:
                        trail = (state, so_far.trail) if label else so_far.trail
                        reaching[target][key] = _Stretch(
                            so_far.score + score, so_far.acoustic + acoustic, so_far.graph + graph, trail
                        )
        end = int(arcs["target"][-1])
        num_frames = int(arcs["frame"][-1] + (arcs["label"][-1] > 0))
        builder.finish(reaching[end], num_frames)
        return cls(builder.frames, sorted(builder.arcs, key=lambda arc: arc.source))

    @classmethod
    def joined(cls, pieces: Sequence[tuple[int, "WordLattice"]], pause_state: int) -> "WordLattice":
        """The lattices of a recording's ``pieces``, each given with its first frame, one after the other.

        Frames before or between them become a pause in ``pause_state`` that scores nothing.
        """
        frames = [0]
        arcs = []
        numbers: dict[str, int] = {}
        for first_frame, piece in pieces:
            if (gap := first_frame - frames[-1]) > 0:
                arcs.append(
                    WordArc(
                        source=len(frames) - 1,
                        target=len(frames),
                        word=NO_WORD,
                        acoustic=0.0,
                        graph=0.0,
                        lm=0.0,
                        states=[pause_state] * gap,
                    )
                )
                frames.append(first_frame)
            offset = len(frames) - 1
            piece = piece.renumbered(numbers)
            arcs += [arc._replace(source=arc.source + offset, target=arc.target + offset) for arc in piece.arcs]
            frames += [frames[offset] + frame for frame in piece.frames[1:]]
        return cls(frames, arcs, list(numbers))

    def renumbered(self, numbers: dict[str, int]) -> "WordLattice":
        """With the ``numbers`` of a table that several lattices share, and which gains the ``words`` that it lacks."""
        if not self.words:
            return self
        numbers.setdefault(self.words[NO_WORD], NO_WORD)
        arcs = [arc._replace(word=numbers.setdefault(self.words[arc.word], len(numbers))) for arc in self.arcs]
        return WordLattice(self.frames, arcs, list(numbers))

    def with_gap(self, frame: int, length: int, pause_state: int) -> "WordLattice":
        """With ``length`` frames in ``pause_state`` put in before ``frame``. They join the arcs that span it."""
        arcs = []
        for arc in self.arcs:
            offset = frame - self.frames[arc.source]
            if 0 <= offset < len(arc.states):
                arc = arc._replace(states=[*arc.states[:offset], *[pause_state] * length, *arc.states[offset:]])
            arcs.append(arc)
        return WordLattice([start + length * (start > frame) for start in self.frames], arcs, self.words)

    def nbest(self, count: int, weights: Weights) -> list[Hypothesis]:
        """The best ``count`` different word sequences, or all if there are fewer, best first.

        It is an A* search by loss: how far a path's best completion lies below the best path. The best arc out of a
        node loses exactly 0, and of equal losses the newest comes first. So each path that is taken up runs straight to
        the end, however many others tie with it, and the work is linear in the length of the recording.
        """
        end = len(self.frames) - 1
        leaving = defaultdict(list)
        to_come = [-math.inf] * end + [0.0]
        for arc in reversed(self.arcs):
            through = arc.score(weights) + to_come[arc.target]
            if through > -math.inf:
                leaving[arc.source].append((arc, through))
                to_come[arc.source] = max(to_come[arc.source], through)
        found: list[Hypothesis] = []
        prefixes: dict[tuple[int, int], int] = {}  # a word sequence's number, by that of its start and its last word
        expanded = set()
        paths = [_PartialPath(node=0, prefix=0, trail=None)]
        queue = [(0.0, 0)]
        while queue and len(found) < count:
            loss, negated_index = heapq.heappop(queue)
            node, prefix, trail = paths[-negated_index]
            if (node, prefix) in expanded:
                continue
            expanded.add((node, prefix))
            if node == end:
                found.append(_hypothesis(_unwound(trail), weights))
            for arc, through in leaving[node]:
                longer = prefix if arc.word == NO_WORD else prefixes.setdefault((prefix, arc.word), len(prefixes) + 1)
                heapq.heappush(queue, (loss + (to_come[node] - through), -len(paths)))
                paths.append(_PartialPath(arc.target, longer, (arc, trail)))
        return found


def _hypothesis(arcs: Sequence[WordArc], weights: Weights) -> Hypothesis:
    return Hypothesis(
        words=tuple(arc.word for arc in arcs if arc.word != NO_WORD),
        score=sum(arc.score(weights) for arc in arcs),
        acoustic=sum(arc.acoustic for arc in arcs),
        graph=sum(arc.graph for arc in arcs),
        lm=sum(arc.lm for arc in arcs),
    )


def _unwound(trail: Any) -> list[Any]:
    """The items of a linked list ``(last item, the trail before it)``, from the first."""
    items = []
    while trail:
        item, trail = trail
        items.append(item)
    return items[::-1]


Stretches = dict[tuple[int, tuple[int, ...], int], _Stretch]
"""By the boundary that they start from, their queue of words, and what their last state completes."""


class _Builder:
    """Turns finished stretches into nodes and arcs."""

    def __init__(self, silence_probability: float) -> None:
        self.frames = [0]
        self.arcs: list[WordArc] = []
        self.no_pause = math.log1p(-silence_probability)
        self.pause = math.log(silence_probability)

    def cut(self, stretches: Stretches, frame: int) -> Stretches:
        """What goes on into a new HMM state at ``frame``: the unfinished stretches, and new ones after the others."""
        going_on = {}
        boundaries: dict[tuple[int, ...], int] = {}
        for (source, queue, status), stretch in stretches.items():
            if status == UNFINISHED:
                going_on[source, queue, status] = stretch
                continue
            rest = queue[1:] if status == WORD else queue
            if rest not in boundaries:
                boundaries[rest] = self._add_node(frame)
                going_on[boundaries[rest], rest, UNFINISHED] = _Stretch(0.0, 0.0, 0.0, None)
            self._add_arc(source, boundaries[rest], queue[0] if status == WORD else NO_WORD, status, stretch)
        return going_on

    def finish(self, stretches: Stretches, frame: int) -> None:
        """Lead all stretches to one end. That of a partial result may hold words that it has not finished."""
        last_nodes = []
        for (source, queue, status), stretch in stretches.items():
            words = [NO_WORD, *queue] if status == PAUSE or not queue else list(queue)
            self._add_arc(source, self._add_node(frame), words[0], status, stretch)
            for word in words[1:]:
                self.arcs.append(
                    WordArc(
                        source=len(self.frames) - 1,
                        target=self._add_node(frame),
                        word=word,
                        acoustic=0.0,
                        graph=0.0,
                        lm=0.0,
                        states=[],
                    )
                )
            last_nodes.append(len(self.frames) - 1)
        end = self._add_node(frame)
        # A sentence has one more place for a pause than it has words.
        self.arcs += [
            WordArc(source=node, target=end, word=NO_WORD, acoustic=0.0, graph=0.0, lm=-self.no_pause, states=[])
            for node in last_nodes
        ]

    def _add_node(self, frame: int) -> int:
        self.frames.append(frame)
        return len(self.frames) - 1

    def _add_arc(self, source: int, target: int, word: int, status: int, stretch: _Stretch) -> None:
        lm = stretch.graph - (self.pause - self.no_pause if status == PAUSE else self.no_pause)
        self.arcs.append(
            WordArc(
                source=source,
                target=target,
                word=word,
                acoustic=stretch.acoustic,
                graph=stretch.graph,
                lm=lm,
                states=_unwound(stretch.trail),
            )
        )
