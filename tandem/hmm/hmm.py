"""Tied HMMs, and the labels by which graphs, lattices and alignments refer to them.

A label stands for one frame: ``1 + 2 (state * moves + move) + ends_word``. Label 0 takes no frame. The first
frame spent in a node carries the move by which the node will be *left*, and the later frames its self-loop. So a
graph can be optimised before self-loops are added, and a label sequence alone gives state, phone and word times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tandem.formats.archive import persistent
from tandem.hmm.lexicon import SILENCE, WORD_END, WORD_START
from tandem.hmm.topology import EXIT, Topology
from tandem.hmm.tree import Tree

INITIAL_LOOP_PROBABILITY = 0.75
TRANSITION_PRIOR_FRAMES = 5.0  # pulls the transitions of rare states towards their initial values
TRANSITION_FLOOR = 0.01  # no move becomes impossible


class Labels(NamedTuple):
    """What each label means, as tables indexed by label."""

    state: np.ndarray  # -1 for label 0
    move: np.ndarray
    score: np.ndarray  # the move's log-probability
    loop: np.ndarray  # the self-loop that may follow
    ends_phone: np.ndarray  # the phone ends with this node's last frame
    ends_word: np.ndarray


class Spans(NamedTuple):
    """Units and their frames: ``start`` is inclusive and ``end`` exclusive."""

    unit: np.ndarray
    start: np.ndarray
    end: np.ndarray


@persistent
@dataclass(frozen=True)
class Hmm:
    """Everything about an acoustic model but its densities."""

    phones: Sequence[str]
    topology: Topology
    tree: Tree
    transitions: np.ndarray  # [states, moves], log-probabilities

    @classmethod
    def untrained(cls, phones: Sequence[str], topology: Topology, tree: Tree | None = None) -> "Hmm":
        """With initial transitions and, without a ``tree``, monophones."""
        tree = tree or Tree.monophone(len(phones), topology)
        transitions = np.tile(np.log(_initial_transitions(topology)), (tree.num_states, 1))
        return cls(phones, topology, tree, transitions.astype(np.float32))

    @property
    def num_states(self) -> int:
        return self.tree.num_states

    @cached_property
    def labels(self) -> Labels:
        moves = self.topology.moves
        state, move, ends_word = np.unravel_index(np.arange(2 * self.transitions.size), (*self.transitions.shape, 2))
        return Labels(
            np.append(-1, state).astype(np.int32),
            np.append(0, move).astype(np.int32),
            np.append(0, self.transitions[state, move]).astype(np.float32),
            np.append(0, self.label(state, moves.loop[moves.source[move]], 0)).astype(np.int32),
            np.append(False, moves.target[move] == EXIT),
            np.append(False, ends_word > 0),
        )

    def label(self, state: np.ndarray, move: np.ndarray, ends_word: np.ndarray | int) -> np.ndarray:
        return (1 + 2 * (state * self.transitions.shape[1] + move) + ends_word).astype(np.int32)

    def with_transitions_from(self, labels: np.ndarray) -> "Hmm":
        """Re-estimate the transitions by counting aligned ``labels`` ``[N]``."""
        counts = np.bincount(labels, minlength=len(self.labels.state))[1:].reshape(*self.transitions.shape, 2).sum(2)
        source = self.topology.moves.source
        siblings = (source[:, None] == source).astype(float)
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
        first = np.append(True, self.labels.ends_phone[labels[visits.start]])[:-1]
        start = visits.start[first]
        return Spans(self.tree.state_phone[visits.unit[first]], start, np.append(start, len(labels))[1:])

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
        contexts[:, 1] = self.tree.state_part[self.labels.state[labels]]
        return contexts

    def convert(self, labels: np.ndarray, other: "Hmm") -> np.ndarray:
        """One utterance's ``labels`` ``[T]`` under ``other``, which differs only in its tree."""
        return other.label(other.tree.states(self.contexts(labels)), self.labels.move[labels], (labels - 1) % 2)

    def _positions(self, labels: np.ndarray, phones: Spans) -> np.ndarray:
        marks = np.append(0, np.cumsum(self.labels.ends_word[labels]))
        last = marks[phones.end] > marks[phones.start]
        speech = phones.unit != SILENCE
        return speech * WORD_START * np.append(True, last | ~speech)[:-1] + WORD_END * last


def _initial_transitions(topology: Topology) -> np.ndarray:
    source = topology.moves.source
    target = topology.moves.target
    ways_out = np.bincount(source)[source] - 1
    return np.where(source == target, INITIAL_LOOP_PROBABILITY, (1 - INITIAL_LOOP_PROBABILITY) / ways_out)
