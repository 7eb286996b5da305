"""From a graph over phones to a graph over HMM labels, with cross-word triphone context."""

import numba
import numpy as np

from tandem.hmm.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.lexicon import GARBAGE, POSITIONS, SILENCE, WORD_END
from tandem.hmm.topology import EXIT, Moves
from tandem.hmm.tree import LEAF, Nodes

FIRST_MARKER = 1 << 30
"""Labels from here on only keep a graph determinisable. They take no frame and pass through expansion."""


def expand_phones(phones: Graph, hmm: Hmm) -> Graph:
    """Replace each phone by its HMM in context, without self-loops.

    A phone's HMM depends on the next phone, so it is emitted one arc late: a node of the result remembers the
    phone that is still owed, and the one before it. The first phone's arc, on which nothing is owed yet, gets
    ``FIRST_MARKER``, so that markers before and after that phone stay distinct.
    """
    arcs, scores, size, ends = _expand(
        phones.offsets, phones.target, phones.label, phones.word, phones.score, phones.final,
        hmm.tree.nodes, hmm.topology.moves,
    )  # fmt: skip
    final = np.full(size, -np.inf, np.float32)
    final[[0, 1]] = phones.final[0], 0 if ends else -np.inf
    return Graph.of(arcs[:, 0], arcs[:, 1], arcs[:, 2], arcs[:, 3], scores, final)


def add_self_loops(graph: Graph, hmm: Hmm, copy_up_to: float = np.inf) -> Graph:
    """Let each label be followed by its self-loop, and turn markers into label 0.

    A node that is entered with several different loops is split, one node for each. Those get copies of its
    arcs if it has at most ``copy_up_to``, and otherwise one arc with label 0 that leads to them.
    """
    label = np.where(graph.label < FIRST_MARKER, graph.label, 0)
    width = len(hmm.labels.loop)
    entered = graph.target.astype(np.int64) * width + hmm.labels.loop[label]
    keys = _distinct(np.append(entered, 0))
    shared = (np.bincount(keys // width, minlength=graph.num_nodes) > 1) & (np.diff(graph.offsets) > copy_up_to)
    keys = _distinct(np.append(keys, np.flatnonzero(shared) * width))
    node, loop = (column.astype(np.int32) for column in np.divmod(keys, width))
    number = np.arange(len(keys), dtype=np.int32)
    refers = shared[node] & (loop > 0)
    owner, arc = graph.arcs_of(node[~refers])
    looping = number[loop > 0]
    referring = number[refers]
    blank = np.zeros(len(looping) + len(referring), np.int32)
    hubs = np.searchsorted(keys, keys[refers] - loop[refers]).astype(np.int32)
    return Graph.of(
        np.concatenate([looping, referring, number[~refers][owner]]),
        np.concatenate([looping, hubs, np.searchsorted(keys, entered).astype(np.int32)[arc]]),
        np.concatenate([loop[looping], np.zeros_like(referring), label[arc]]),
        np.concatenate([blank, graph.word[arc]]),
        np.concatenate([blank.astype(np.float32), graph.score[arc]]),
        np.where(refers, -np.inf, graph.final[node]),
    )


def _distinct(values: np.ndarray) -> np.ndarray:
    """As ``np.unique``, which from NumPy 2.3 on hashes, and is then many times slower. Sorts ``values`` in place."""
    values.sort()
    return values[np.append(True, values[1:] != values[:-1])]


@numba.njit(cache=True, nogil=True)
def _expand(
    offsets: np.ndarray,
    targets: np.ndarray,
    labels: np.ndarray,
    words: np.ndarray,
    scores: np.ndarray,
    final: np.ndarray,
    tree: Nodes,
    moves: Moves,
) -> tuple[np.ndarray, np.ndarray, int, bool]:
    """Arcs as (source, target, label, word), their scores, the node count, and whether node 1, the end, is reached."""
    num_phones = len(tree.roots)
    num_moves = len(moves.source)
    num_labels = 1 + num_phones * POSITIONS
    room = 1024 + 8 * len(targets)  # usually enough, and only the pages that are written take memory
    arcs = np.empty((room, 4), np.int32)
    arc_scores = np.empty(room, np.float32)
    count = 0
    numbers = {0: 0}
    queue = [(0, 0, SILENCE, 0)]  # new node, old node, left phone, owed label
    size = 2
    ends = False
    context = np.zeros(5, np.int32)
    inner = np.empty(len(moves.part), np.int64)
    while queue:
        source, node, left, owed = queue.pop()
        phone, position = divmod(max(owed - 1, 0), POSITIONS)
        for arc in range(offsets[node], offsets[node + 1] + (owed > 0 and final[node] > -np.inf)):
            if count + 2 * num_moves > len(arcs):
                arcs = np.concatenate((arcs, arcs))
                arc_scores = np.concatenate((arc_scores, arc_scores))
            if arc == offsets[node + 1]:
                target = 1
                word = 0
                score = final[node]
                right = SILENCE
                ends = True
            else:
                label = np.int64(labels[arc])
                word = words[arc]
                score = scores[arc]
                is_phone = 0 < label < FIRST_MARKER
                right = (label - 1) // POSITIONS
                new_left, new_owed = (phone if right > GARBAGE else SILENCE, label) if is_phone else (left, owed)
                key = (targets[arc] * num_phones + new_left) * num_labels + new_owed
                if key not in numbers:
                    numbers[key] = size
                    queue.append((size, np.int64(targets[arc]), new_left, new_owed))
                    size += 1
                target = numbers[key]
                if not is_phone or owed == 0:
                    arcs[count] = (source, target, FIRST_MARKER if is_phone else label, np.int64(word))
                    arc_scores[count] = score
                    count += 1
                    continue

            context[2] = left
            context[3] = right
            context[4] = position
            speech = phone != SILENCE
            inner[:] = -1
            for move in range(num_moves):
                to = moves.target[move]
                if to != EXIT and to != moves.source[move] and moves.speech[to] == speech and inner[to] < 0:
                    inner[to] = size
                    size += 1
            for move in range(num_moves):
                at = moves.source[move]
                to = moves.target[move]
                if at == to or moves.speech[at] != speech:
                    continue
                question = tree.roots[phone, moves.part[at]]
                while tree.column[question] != LEAF:
                    question = tree.child[question] + tree.answers[question, context[tree.column[question]]]
                label = 1 + 2 * (tree.child[question] * num_moves + move) + (to == EXIT and position & WORD_END > 0)
                following = target if to == EXIT else inner[to]
                if moves.entry[at]:
                    arcs[count] = (source, following, label, np.int64(word))
                    arc_scores[count] = score
                    count += 1
                if inner[at] >= 0:
                    arcs[count] = (inner[at], following, label, 0)
                    arc_scores[count] = 0
                    count += 1
    return arcs[:count], arc_scores[:count], size, ends
