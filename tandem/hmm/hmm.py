"""Tied HMMs, and the labels by which graphs, lattices and alignments refer to them.

In Kaldi's terms a *state* is a pdf, a *node* an HMM state, a *move* a transition, and a *label* a transition-id.

A label stands for one frame: ``1 + 2 (leaf * moves + move) + ends_word``. Label 0 is epsilon. A leaf of the tree is a
tied state of one phone. The first frame spent in a node carries the move by which the node will be *left*, and the
later frames its self-loop::

    node   0      0      0      1      2        2
    move   0->1   0->0   0->0   1->2   2->exit  2->2

So a graph can be optimised before self-loops are added, and a label sequence alone gives state, phone and word times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tandem.formats.archive import persistent
from tandem.hmm.clock import USUAL_CLOCK, Clock
from tandem.hmm.topology import EXIT, Topology
from tandem.hmm.tree import PART, Tree
from tandem.lexicon.lexicon import SILENCE, WORD_END, WORD_START

INITIAL_LOOP_PROBABILITY = 0.75
TRANSITION_PRIOR_FRAMES = 5.0  # pulls the transitions of rare states towards their initial values
TRANSITION_FLOOR = 0.01  # no move becomes impossible


class Labels(NamedTuple):
    """What each label means, as tables indexed by label."""

    state: np.ndarray  # the tied state; -1 for label 0
    move: np.ndarray  # an index into ``Moves``
    score: np.ndarray  # the move's log-probability
    loop: np.ndarray  # the self-loop that may follow
    ends_phone: np.ndarray  # the phone ends with this node's last frame
    ends_word: np.ndarray  # so does a word; only the node's first frame is marked
    phone: np.ndarray  # -1 for label 0


class Spans(NamedTuple):
    """Units and their frames: ``start`` is inclusive and ``end`` exclusive."""

    unit: np.ndarray  # tied states, phones or words
    start: np.ndarray
    end: np.ndarray


@persistent
@dataclass(frozen=True)
class Hmm:
    """Everything about an acoustic model but its densities."""

    phones: Sequence[str]  # names, by number
    topology: Topology
    tree: Tree
    transitions: np.ndarray  # [leaves, moves], log-probabilities
    clock: Clock = USUAL_CLOCK  # the times of the frames that it was made for

    @classmethod
    def untrained(
        cls, phones: Sequence[str], topology: Topology, tree: Tree | None = None, clock: Clock = USUAL_CLOCK
    ) -> "Hmm":
        """With initial transitions and, without a ``tree``, monophones."""
        tree = tree or Tree.monophone(len(phones), topology)
        transitions = np.tile(np.log(_initial_transitions(topology)), (len(tree.leaf_state), 1))
        return cls(phones, topology, tree, transitions.astype(np.float32), clock)

    @property
    def num_states(self) -> int:
        return self.tree.num_states

    @cached_property
    def labels(self) -> Labels:
        moves = self.topology.moves
        leaf, move, ends_word = np.unravel_index(np.arange(2 * self.transitions.size), (*self.transitions.shape, 2))
        return Labels(
            state=np.append(-1, self.tree.leaf_state[leaf]).astype(np.int32),
            move=np.append(0, move).astype(np.int32),
            score=np.append(0, self.transitions[leaf, move]).astype(np.float32),
            loop=np.append(0, self.label(leaf, moves.loop[moves.source[move]], 0)).astype(np.int32),
            ends_phone=np.append(False, moves.target[move] == EXIT),
            ends_word=np.append(False, ends_word > 0),
            phone=np.append(-1, self.tree.leaf_phone[leaf]).astype(np.int32),
        )

    def label(self, leaf: np.ndarray, move: np.ndarray, ends_word: np.ndarray | int) -> np.ndarray:
        """The label of each ``leaf`` of the tree and ``move``; ``ends_word`` is 0 or 1."""
        return (1 + 2 * (leaf * self.transitions.shape[1] + move) + ends_word).astype(np.int32)

    def with_transitions_from(self, labels: np.ndarray) -> "Hmm":
        """Re-estimate the transitions by counting aligned ``labels`` ``[N]``."""
        label_counts = np.bincount(labels, minlength=len(self.labels.state))[1:]
        by_state = np.zeros((self.num_states, self.transitions.shape[1]))
        np.add.at(by_state, self.tree.leaf_state, label_counts.reshape(*self.transitions.shape, 2).sum(2))
        counts = by_state[self.tree.leaf_state]
        source = self.topology.moves.source
        siblings = (source[:, None] == source).astype(float)  # whether two moves leave the same node
        smoothed = counts + TRANSITION_PRIOR_FRAMES * _initial_transitions(self.topology)
        floored = np.maximum(smoothed / (smoothed @ siblings), TRANSITION_FLOOR)
        return replace(self, transitions=np.log(floored / (floored @ siblings)).astype(np.float32))

    def state_spans(self, labels: np.ndarray) -> Spans:
        """Each visit to a node in one utterance's ``labels`` ``[T]``, with its tied state."""
        start = np.flatnonzero(self.labels.loop[labels] != labels)
        return Spans(self.labels.state[labels[start]], start, np.append(start, len(labels))[1:])

    def phone_spans(self, labels: np.ndarray) -> Spans:
        """Each phone in one utterance's ``labels`` ``[T]``, silence included."""
        visits = self.state_spans(labels)
        starts_phone = np.append(True, self.labels.ends_phone[labels[visits.start]])[:-1]
        start = visits.start[starts_phone]
        return Spans(self.labels.phone[labels[start]], start, np.append(start, len(labels))[1:])

    def word_spans(self, labels: np.ndarray, words: np.ndarray) -> Spans:
        """The frames of the ``words`` on the same path. A partial path has none for words that it did not finish."""
        phones = self.phone_spans(labels)
        position = self._positions(labels, phones)
        end = phones.end[position & WORD_END > 0][: len(words)]
        return Spans(words[: len(end)], phones.start[position & WORD_START > 0][: len(end)], end)

    def contexts(self, labels: np.ndarray) -> np.ndarray:
        """Phone, part, left phone, right phone and position in the word ``[T, 5]``. The ends count as silence."""
        phones = self.phone_spans(labels)
        padded = np.pad(phones.unit, 1, constant_values=SILENCE)
        rows = np.stack([phones.unit, phones.unit, padded[:-2], padded[2:], self._positions(labels, phones)], axis=1)
        contexts = np.repeat(rows, phones.end - phones.start, axis=0)
        contexts[:, PART] = self.tree.state_part[self.labels.state[labels]]
        return contexts

    def convert(self, labels: np.ndarray, other: "Hmm") -> np.ndarray:
        """One utterance's ``labels`` ``[T]`` under ``other``, which differs only in its tree."""
        leaves = other.tree.leaves(self.contexts(labels))
        ends_word = (labels - 1) % 2
        return other.label(leaves, self.labels.move[labels], ends_word)

    def _positions(self, labels: np.ndarray, phones: Spans) -> np.ndarray:
        """The ``WORD_START`` and ``WORD_END`` bits of each of ``phones``."""
        words_ended = np.append(0, np.cumsum(self.labels.ends_word[labels]))
        ends_word = words_ended[phones.end] > words_ended[phones.start]
        speech = phones.unit != SILENCE
        after_boundary = np.append(True, ends_word | ~speech)[:-1]
        return speech * WORD_START * after_boundary + WORD_END * ends_word


def _initial_transitions(topology: Topology) -> np.ndarray:
    source = topology.moves.source
    target = topology.moves.target
    ways_out = np.bincount(source)[source] - 1
    return np.where(source == target, INITIAL_LOOP_PROBABILITY, (1 - INITIAL_LOOP_PROBABILITY) / ways_out)
