"""Composition of a lexicon with a language model: L o G."""

import numba
import numpy as np

from tandem.fst.graph import Graph


def compose(first: Graph, second: Graph) -> Graph:
    """Match the words of ``first`` with the labels of ``second``, which has no epsilon arcs.

    The result holds only nodes that lie on a path from the start to an end.
    """
    order = np.lexsort((first.word, first.source))
    columns = [column[order] for column in (first.target, first.label, first.word, first.score)]
    operands = (
        (first.offsets, *columns, first.final),
        (second.offsets, second.target, second.label, second.word, second.score, second.final),
    )
    capacity = 16 * (len(first.target) + len(second.target))
    while True:
        # Only the pages that are written take memory, so generous arrays cost less than growing ones.
        offsets, target, label, word = np.empty((4, capacity), np.int32)
        score, final = np.empty((2, capacity), np.float32)
        if num_nodes := _compose(*operands, (offsets, target, label, word, score, final)):
            break
        capacity *= 4
    arcs = slice(offsets[num_nodes])
    return _without_dead_ends(
        Graph(offsets[: num_nodes + 1], target[arcs], label[arcs], word[arcs], score[arcs], final[:num_nodes])
    )


def _without_dead_ends(graph: Graph) -> Graph:
    from scipy.sparse import csr_matrix  # here, since transcribing imports this module and never composes
    from scipy.sparse.csgraph import breadth_first_order

    num_nodes = graph.num_nodes
    ends = np.flatnonzero(graph.final > -np.inf)
    # Arcs run backwards here, and an extra node leads to every end.
    rows = np.append(graph.target, np.full(len(ends), num_nodes))
    columns = np.append(graph.source, ends)
    backwards = csr_matrix((np.ones(len(rows), bool), (rows, columns)), (num_nodes + 1, num_nodes + 1))
    alive = np.zeros(num_nodes + 1, bool)
    alive[breadth_first_order(backwards, num_nodes, return_predecessors=False)] = True
    if alive.all():
        return graph
    alive[0] = True
    number = np.cumsum(alive) - 1
    kept = alive[graph.source] & alive[graph.target]
    source = number[graph.source[kept]]
    target = number[graph.target[kept]]
    return Graph.of(source, target, graph.label[kept], graph.word[kept], graph.score[kept], graph.final[alive[:-1]])


@numba.njit(cache=True, nogil=True)
def _compose(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...], result: tuple[np.ndarray, ...]) -> int:
    """Fill the fields of ``result``, and return its number of nodes, or 0 if it does not fit.

    The arcs at each node of ``first`` are sorted by word.
    """
    first_offsets, first_target, first_label, first_word, first_score, first_final = first
    second_offsets, second_target, second_label, second_word, second_score, second_final = second
    offsets, target, label, word, score, final = result
    pairs = [(0, 0)]
    numbers = {0: 0}
    node = 0
    num_arcs = 0
    while node < len(pairs):
        first_node, second_node = pairs[node]
        offsets[node] = num_arcs
        final[node] = first_final[first_node] + second_final[second_node]
        node += 1
        start = first_offsets[first_node]
        end = first_offsets[first_node + 1]
        has_words = end > start and first_word[end - 1] != 0
        # The index before the first arc of ``second_node`` stands for staying there, on the arcs that have no word.
        stay = second_offsets[second_node] - 1
        for second_arc in range(stay, second_offsets[second_node + 1] if has_words else stay + 1):
            wanted = 0 if second_arc == stay else second_label[second_arc]
            first_arc = start + np.searchsorted(first_word[start:end], wanted)
            while first_arc < end and first_word[first_arc] == wanted:
                if num_arcs + 2 >= len(target):
                    return 0
                label[num_arcs] = first_label[first_arc]
                word[num_arcs] = 0
                score[num_arcs] = first_score[first_arc]
                second_next = second_node
                if second_arc != stay:
                    second_next = np.int64(second_target[second_arc])
                    word[num_arcs] = second_word[second_arc]
                    score[num_arcs] += second_score[second_arc]
                pair_key = second_next * len(first_final) + first_target[first_arc]
                target[num_arcs] = numbers.setdefault(pair_key, len(pairs))
                if target[num_arcs] == len(pairs):
                    pairs.append((np.int64(first_target[first_arc]), second_next))
                num_arcs += 1
                first_arc += 1
    offsets[node] = num_arcs
    return node
