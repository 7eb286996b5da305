"""Growing a decision tree by the likelihood of single diagonal Gaussians, with questions found by clustering."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numba
import numpy as np

from tandem.distributed.statistics import Statistics
from tandem.hmm.related_phones import for_each_phone, shared_roots, with_traits
from tandem.hmm.topology import Topology
from tandem.hmm.tree import CONTEXT_COLUMNS, LEAF, LEFT, PART, PHONE, POSITION, RIGHT, Tree
from tandem.lexicon.lexicon import GARBAGE, POSITIONS, WORD_END, WORD_START
from tandem.lexicon.traits import families

VARIANCE_FLOOR = 0.01  # of the global variance: a few similar frames must not look like a great leaf
BITS = 12  # for each column of a packed context, so at most 4,096 phones
TINY = 1e-10  # keeps a variance or a count above 0


@dataclass
class ContextStatistics(Statistics):
    """Count, sum and sum of squares ``[N, 1 + 2 D]`` for each distinct packed context ``[N]``."""

    keys: np.ndarray
    moments: np.ndarray

    @classmethod
    def of(cls, contexts: np.ndarray, frames: np.ndarray) -> "ContextStatistics":
        """From the ``contexts`` ``[T, 5]`` of ``frames`` ``[T, D]``."""
        values = frames.astype(np.float64)
        keys = (contexts.astype(np.int64) << (BITS * np.arange(CONTEXT_COLUMNS))).sum(1)
        return cls(*_sum_by(keys, np.hstack([np.ones((len(values), 1)), values, values**2])))

    def __iadd__(self, other: "ContextStatistics") -> "ContextStatistics":
        return ContextStatistics(*_sum_by(np.append(self.keys, other.keys), np.vstack([self.moments, other.moments])))

    @property
    def contexts(self) -> np.ndarray:
        """The keys unpacked, ``[N, 5]``."""
        return (self.keys[:, None] >> (BITS * np.arange(CONTEXT_COLUMNS))) & ((1 << BITS) - 1)


def grow_tree(
    statistics: ContextStatistics,
    num_phones: int,
    topology: Topology,
    states: int,
    min_frames: float,
    names: Sequence[str] = (),
) -> Tree:
    """Grow a tree from monophones, always by the split that gains most likelihood.

    Silence and garbage stay independent of their context.

    Args:
        statistics: The counts and moments of the training frames in each context.
        num_phones: Silence and garbage included.
        topology: Gives the parts of each phone.
        states: The most tied states, or leaves.
        min_frames: The fewest frames that a split may leave on either side.
        names: The phones' names. A rare phone starts from the root of another with its base letter, and questions
            about base, tone and diacritics join the others.
    """
    contexts = statistics.contexts
    moments = statistics.moments
    floor = VARIANCE_FLOOR * _variance(moments.sum(0)) + TINY
    monophones = Tree.monophone(num_phones, topology)
    num_values = monophones.answers.shape[1]
    phone_sets = find_questions(contexts, moments, num_values, floor)
    questions = {LEFT: phone_sets, RIGHT: phone_sets, POSITION: _position_questions(num_values)}
    root_nodes = monophones.roots
    frames = np.bincount(contexts[:, PHONE], moments[:, 0], num_phones)
    if related := families(names):
        phone_sets = with_traits(phone_sets, names, heard=np.unique(contexts[:, PHONE]).tolist())
        questions |= {PHONE: phone_sets, LEFT: phone_sets, RIGHT: phone_sets}
        root_nodes = shared_roots(monophones, names, frames, min_frames)
    unused_roots = np.setdiff1d(monophones.roots, root_nodes)

    column = list(monophones.column)
    answers = list(monophones.answers)
    child = list(monophones.child)
    root_of = list(range(monophones.num_states))
    candidates: list[tuple[float, int, int, np.ndarray, np.ndarray]] = []

    def consider(node: int, rows: np.ndarray) -> None:
        """Queue the best split of the leaf ``node``, which holds the contexts ``rows``, if any split gains."""
        best_gain = 0.0
        best_column = LEAF
        best_set = phone_sets[0]
        node_moments = moments[rows]
        total = node_moments.sum(0)
        for asked, sets in questions.items():
            values, by_value = _sum_by(contexts[rows, asked], node_moments)
            yes = sets[:, values] @ by_value
            allowed = np.flatnonzero(np.minimum(yes[:, 0], total[0] - yes[:, 0]) >= min_frames)
            yes = yes[allowed]
            gain = _likelihood(yes, floor) + _likelihood(total - yes, floor) - _likelihood(total, floor)
            if gain.max(initial=0) > best_gain:
                best_gain = gain.max()
                best_column = asked
                best_set = sets[allowed[gain.argmax()]]
        if best_column != LEAF:
            heapq.heappush(candidates, (-best_gain, node, best_column, best_set, rows))

    roots = root_nodes[contexts[:, PHONE], contexts[:, PART]]
    for node in np.unique(roots[contexts[:, PHONE] > GARBAGE]):
        consider(node, np.flatnonzero(roots == node))
    for _ in range(max(states - monophones.num_states, 0) + len(unused_roots)):
        if not candidates:
            break
        _, node, asked, yes_set, rows = heapq.heappop(candidates)
        column[node] = asked
        answers[node] = yes_set
        child[node] = len(column)
        row_answers = yes_set[contexts[rows, asked]]
        for answer in (False, True):
            column.append(LEAF)
            answers.append(np.zeros(num_values, bool))
            child.append(0)
            root_of.append(root_of[node])
            consider(len(column) - 1, rows[row_answers == answer])

    # Number the leaves so that the states of each root lie together.
    leaves = np.setdiff1d(np.flatnonzero(np.array(column) == LEAF), unused_roots)
    leaves = leaves[np.argsort(np.array(root_of)[leaves], kind="stable")]
    children = np.array(child, np.int32)
    children[leaves] = np.arange(len(leaves))
    roots = np.array(root_of)[leaves]
    tree = Tree(
        root_nodes,
        np.array(column, np.int32),
        np.array(answers, np.int8),
        children,
        monophones.state_phone[roots],
        monophones.state_part[roots],
    )
    return for_each_phone(tree, frames) if related else tree


def find_questions(contexts: np.ndarray, moments: np.ndarray, width: int, floor: np.ndarray) -> np.ndarray:
    """Sets of phones ``[Q, width]``: every cluster met while merging the most alike, for each part of the phones.

    Args:
        contexts: ``[N, 5]``, distinct.
        moments: ``[N, 1 + 2 D]``, their count, sum and sum of squares.
        width: The length of a set's mask, at least the number of phones.
        floor: ``[D]``, the least variance.
    """
    sets = [np.eye(width, dtype=bool)]
    for part in np.unique(contexts[:, PART]):
        rows = contexts[:, PART] == part
        phones, clusters = _sum_by(contexts[rows, PHONE], moments[rows])
        members = sets[0][phones]
        apart = _likelihood(clusters, floor)
        # What merging each pair would lose. It is infinite for a cluster with itself, or with one that has gone.
        loss = np.stack([own + apart - _likelihood(cluster + clusters, floor) for own, cluster in zip(apart, clusters)])
        np.fill_diagonal(loss, np.inf)
        for _ in range(len(clusters) - 2):
            keep, drop = np.unravel_index(loss.argmin(), loss.shape)
            clusters[keep] += clusters[drop]
            members[keep] |= members[drop]
            sets.append(members[keep][None].copy())
            loss[drop] = loss[:, drop] = np.inf
            others = np.flatnonzero(loss[keep] < np.inf)
            apart[keep] = _likelihood(clusters[keep], floor)
            merged = _likelihood(clusters[keep] + clusters[others], floor)
            loss[keep, others] = loss[others, keep] = apart[keep] + apart[others] - merged
    return np.unique(np.vstack(sets), axis=0)


def _position_questions(width: int) -> np.ndarray:
    """Sets of positions in a word ``[Q, width]``: each alone, first, last, and inside or alone."""
    position = np.arange(POSITIONS)
    sets = np.zeros((POSITIONS + 3, width), bool)
    sets[:, :POSITIONS] = [
        *np.eye(POSITIONS, dtype=bool),
        position & WORD_START > 0,
        position & WORD_END > 0,
        (position == 0) | (position == POSITIONS - 1),
    ]
    return sets


def _sum_by(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, inverse = np.unique(keys, return_inverse=True)
    return distinct, _sum_rows(values, inverse, len(distinct))


@numba.njit(cache=True, nogil=True)
def _sum_rows(values: np.ndarray, into: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros((size, values.shape[1]))
    for row, group in enumerate(into):
        for column in range(values.shape[1]):
            sums[group, column] += values[row, column]
    return sums


def _variance(moments: np.ndarray) -> np.ndarray:
    first, second = np.split(moments[..., 1:] / np.maximum(moments[..., :1], TINY), 2, axis=-1)
    return np.maximum(second - first**2, 0)


def _likelihood(moments: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Of the frames behind ``moments`` ``[..., 1 + 2 D]`` under their own Gaussian, up to a constant per frame."""
    variance = _variance(moments)
    floored = np.maximum(variance, floor)
    return -0.5 * moments[..., 0] * (np.log(floored) + variance / floored).sum(-1)
