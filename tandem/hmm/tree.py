"""The decision tree that maps a phone in context to a tied state."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numba
import numpy as np

from tandem.formats.archive import persistent
from tandem.hmm.topology import Topology
from tandem.lexicon.lexicon import POSITIONS, SILENCE

LEAF = -1
CONTEXT_COLUMNS = 5
PHONE, PART, LEFT, RIGHT, POSITION = range(CONTEXT_COLUMNS)
"""The columns of a context. Questions ask about the last three."""


class Nodes(NamedTuple):
    """``Tree``'s arrays, as compiled code takes them."""

    roots: np.ndarray
    column: np.ndarray
    answers: np.ndarray
    child: np.ndarray


@persistent
@dataclass(frozen=True)
class Tree:
    """One binary tree for each phone and part of a phone, so a leaf belongs to one of each.

    Leaf ``n`` is tied state ``n``. Where related phones share a state, each phone but the first has a further leaf for
    it, which is numbered after the states. So a leaf still tells its phone.
    """

    roots: np.ndarray  # [phones, parts], a node, or -1 where the phone has no such part
    column: np.ndarray  # [nodes], the column asked about, or LEAF
    answers: np.ndarray  # [nodes, values], 0 or 1
    child: np.ndarray  # [nodes], the number of a leaf; otherwise the next node is child + answer
    state_phone: np.ndarray  # [states], the first of any phones that share the state
    state_part: np.ndarray  # [states]
    further_leaves: np.ndarray | None = None  # [leaves - states, 2], the tied state and the phone of each

    @classmethod
    def monophone(cls, num_phones: int, topology: Topology) -> "Tree":
        """The tree that asks nothing: one state for each part of each phone."""
        pairs = [(phone, part) for phone in range(num_phones) for part in range(topology.parts(phone != SILENCE))]
        phones, parts = np.array(pairs, np.int32).T.copy()
        states = np.arange(len(pairs), dtype=np.int32)
        roots = np.full((num_phones, parts.max() + 1), -1, np.int32)
        roots[phones, parts] = states
        answers = np.zeros((len(pairs), max(num_phones, POSITIONS)), np.int8)
        return cls(roots, np.full_like(states, LEAF), answers, states, phones, parts)

    @property
    def num_states(self) -> int:
        return len(self.state_phone)

    @cached_property
    def leaf_state(self) -> np.ndarray:
        """The tied state of each leaf, ``[leaves]``."""
        states = np.arange(self.num_states, dtype=np.int32)
        return states if self.further_leaves is None else np.append(states, self.further_leaves[:, 0])

    @cached_property
    def leaf_phone(self) -> np.ndarray:
        """The phone of each leaf, ``[leaves]``."""
        if self.further_leaves is None:
            return self.state_phone
        return np.append(self.state_phone, self.further_leaves[:, 1])

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.roots, self.column, self.answers, self.child)

    @cached_property
    def left_classes(self) -> np.ndarray:
        """For each phone and left neighbour, ``[phones, phones]``, the first neighbour that gives the same states."""
        return self._classes(LEFT)

    @cached_property
    def right_classes(self) -> np.ndarray:
        """As ``left_classes``, for right neighbours."""
        return self._classes(RIGHT)

    def _classes(self, column: int) -> np.ndarray:
        num_phones = len(self.roots)
        classes = np.zeros((num_phones, num_phones), np.int32)
        for phone, roots in enumerate(self.roots):
            level = roots[roots >= 0]
            while len(level := level[self.column[level] != LEAF]):
                for question in level[self.column[level] == column]:  # each divides the classes so far
                    divided = 2 * classes[phone] + self.answers[question, :num_phones]
                    _, first_member, new_class = np.unique(divided, return_index=True, return_inverse=True)
                    classes[phone] = first_member[new_class]
                level = np.concatenate([self.child[level], self.child[level] + 1])
        return classes

    def states(self, contexts: np.ndarray) -> np.ndarray:
        """The tied states ``[N]`` of ``contexts`` ``[N, 5]``."""
        return self.leaf_state[self.leaves(contexts)]

    def leaves(self, contexts: np.ndarray) -> np.ndarray:
        """The leaves ``[N]`` of ``contexts`` ``[N, 5]``."""
        return _find_leaves(self.nodes, contexts.astype(np.int32))


@numba.njit(cache=True, nogil=True)
def _find_leaves(nodes: Nodes, contexts: np.ndarray) -> np.ndarray:
    leaves = np.empty(len(contexts), np.int32)
    for row in range(len(contexts)):
        node = nodes.roots[contexts[row, PHONE], contexts[row, PART]]
        while nodes.column[node] != LEAF:
            node = nodes.child[node] + nodes.answers[node, contexts[row, nodes.column[node]]]
        leaves[row] = nodes.child[node]
    return leaves
