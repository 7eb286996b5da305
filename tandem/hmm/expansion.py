"""From a graph over phones to a graph over HMM labels, with cross-word triphone context: H and C of HCLG."""

import numba
import numpy as np

from tandem.fst.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import EXIT, Moves
from tandem.hmm.tree import CONTEXT_COLUMNS, LEAF, LEFT, POSITION, RIGHT, Nodes
from tandem.lexicon.lexicon import GARBAGE, POSITIONS, SILENCE, WORD_END

FIRST_MARKER = 1 << 30
"""Labels from here on are disambiguation symbols. They take no frame and pass through expansion."""


def expand_phones(phones: Graph, hmm: Hmm) -> Graph:
    """Replace each phone by its HMM in context, without self-loops.

    A phone's HMM depends on the next phone, so it is emitted one arc late: a node of the result remembers the
    phone that is still owed, and the one before it::

        phones   K               AE          T           (the end)
        result   FIRST_MARKER    sil-K+AE    K-AE+T      AE-T+sil

    The first phone's arc, on which nothing is owed yet, gets ``FIRST_MARKER``, so that disambiguation symbols before
    and after that phone stay distinct.

    Args:
        phones: Its labels are those of ``positioned``, epsilon, or disambiguation symbols.
        hmm: Gives the tree and the topology.
    """
    arcs, scores, num_nodes, reaches_end = _expand(
        phones.offsets, phones.target, phones.label, phones.word, phones.score, phones.final,
        hmm.tree.nodes, hmm.topology.moves,
    )  # fmt: skip
    final = np.full(num_nodes, -np.inf, np.float32)
    final[0] = phones.final[0]
    final[1] = 0 if reaches_end else -np.inf
    return Graph.of(arcs[:, 0], arcs[:, 1], arcs[:, 2], arcs[:, 3], scores, final)


def add_self_loops(graph: Graph, hmm: Hmm, copy_up_to: float = np.inf) -> Graph:
    """Let each label be followed by its self-loop, and turn disambiguation symbols into epsilon.

    A node that is entered with several different loops is split, one node for each.

    Args:
        graph: Over the labels of ``hmm``, without self-loops.
        hmm: Gives each label's self-loop.
        copy_up_to: The parts of a split node get copies of its arcs if it has at most this many. Otherwise each gets
            one epsilon arc to a hub that has them.
    """
    label = np.where(graph.label < FIRST_MARKER, graph.label, 0)
    num_labels = len(hmm.labels.loop)
    # A node of the result is a key, which packs a node of ``graph`` and the self-loop that it has, or 0.
    entered = graph.target.astype(np.int64) * num_labels + hmm.labels.loop[label]
    keys = _distinct(np.append(entered, 0))
    is_split = np.bincount(keys // num_labels, minlength=graph.num_nodes) > 1
    has_hub = is_split & (np.diff(graph.offsets) > copy_up_to)
    keys = _distinct(np.append(keys, np.flatnonzero(has_hub) * num_labels))
    node, loop = (column.astype(np.int32) for column in np.divmod(keys, num_labels))
    number = np.arange(len(keys), dtype=np.int32)
    uses_hub = has_hub[node] & (loop > 0)
    copier, arc = graph.arcs_of(node[~uses_hub])
    looping = number[loop > 0]
    hub_users = number[uses_hub]
    blank = np.zeros(len(looping) + len(hub_users), np.int32)
    hubs = np.searchsorted(keys, keys[uses_hub] - loop[uses_hub]).astype(np.int32)
    # Three kinds of arcs, in this order: self-loops, epsilon arcs to hubs, and copies of the graph's arcs.
    return Graph.of(
        np.concatenate([looping, hub_users, number[~uses_hub][copier]]),
        np.concatenate([looping, hubs, np.searchsorted(keys, entered).astype(np.int32)[arc]]),
        np.concatenate([loop[looping], np.zeros_like(hub_users), label[arc]]),
        np.concatenate([blank, graph.word[arc]]),
        np.concatenate([blank.astype(np.float32), graph.score[arc]]),
        np.where(uses_hub, -np.inf, graph.final[node]),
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
    capacity = 1024 + 8 * len(targets)  # usually enough, and only the pages that are written take memory
    arcs = np.empty((capacity, 4), np.int32)
    arc_scores = np.empty(capacity, np.float32)
    num_arcs = 0
    numbers = {0: 0}
    queue = [(0, 0, SILENCE, 0)]  # new node, old node, left phone, owed label
    num_nodes = 2
    reaches_end = False
    context = np.zeros(CONTEXT_COLUMNS, np.int32)
    inner_node = np.empty(len(moves.part), np.int64)
    while queue:
        source, node, left, owed = queue.pop()
        phone, position = divmod(max(owed - 1, 0), POSITIONS)
        owes_at_end = owed > 0 and final[node] > -np.inf  # then one more arc, to the end, emits the owed phone
        for arc in range(offsets[node], offsets[node + 1] + owes_at_end):
            if num_arcs + 2 * num_moves > len(arcs):
                arcs = np.concatenate((arcs, arcs))
                arc_scores = np.concatenate((arc_scores, arc_scores))
            if arc == offsets[node + 1]:
                target = 1
                word = 0
                score = final[node]
                right = SILENCE
                reaches_end = True
            else:
                label = np.int64(labels[arc])
                word = words[arc]
                score = scores[arc]
                is_phone = 0 < label < FIRST_MARKER
                right = (label - 1) // POSITIONS
                if is_phone:
                    new_left = phone if right > GARBAGE else SILENCE  # silence and garbage need no context
                    new_owed = label
                else:
                    new_left = left
                    new_owed = owed
                key = (targets[arc] * num_phones + new_left) * num_labels + new_owed
                if key not in numbers:
                    numbers[key] = num_nodes
                    queue.append((num_nodes, np.int64(targets[arc]), new_left, new_owed))
                    num_nodes += 1
                target = numbers[key]
                if not is_phone or owed == 0:
                    arcs[num_arcs] = (source, target, FIRST_MARKER if is_phone else label, np.int64(word))
                    arc_scores[num_arcs] = score
                    num_arcs += 1
                    continue

            # Emit the HMM of the owed phone, between ``source`` and ``target``.
            context[LEFT] = left
            context[RIGHT] = right
            context[POSITION] = position
            speech = phone != SILENCE
            inner_node[:] = -1
            for move in range(num_moves):
                move_target = moves.target[move]
                stays_in_phone = move_target != EXIT and move_target != moves.source[move]
                if stays_in_phone and moves.speech[move_target] == speech and inner_node[move_target] < 0:
                    inner_node[move_target] = num_nodes
                    num_nodes += 1
            for move in range(num_moves):
                move_source = moves.source[move]
                move_target = moves.target[move]
                if move_source == move_target or moves.speech[move_source] != speech:
                    continue
                question = tree.roots[phone, moves.part[move_source]]
                while tree.column[question] != LEAF:
                    question = tree.child[question] + tree.answers[question, context[tree.column[question]]]
                ends_word = move_target == EXIT and position & WORD_END > 0
                label = 1 + 2 * (tree.child[question] * num_moves + move) + ends_word  # as Hmm.label
                following = target if move_target == EXIT else inner_node[move_target]
                if moves.entry[move_source]:
                    arcs[num_arcs] = (source, following, label, np.int64(word))
                    arc_scores[num_arcs] = score
                    num_arcs += 1
                if inner_node[move_source] >= 0:
                    arcs[num_arcs] = (inner_node[move_source], following, label, 0)
                    arc_scores[num_arcs] = 0
                    num_arcs += 1
    return arcs[:num_arcs], arc_scores[:num_arcs], num_nodes, reaches_end
