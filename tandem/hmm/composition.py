"""Composition of a lexicon with a language model."""

import numba
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order

from tandem.hmm.graph import Graph


def compose(first: Graph, second: Graph) -> Graph:
    """Match the words of ``first`` with the labels of ``second``, which has no label 0.

    The result holds only nodes that lie on a path from the start to an end.
    """
    order = np.lexsort((first.word, first.source))
    columns = [column[order] for column in (first.target, first.label, first.word, first.score)]
    operands = (
        (first.offsets, *columns, first.final),
        (second.offsets, second.target, second.label, second.word, second.score, second.final),
    )
    room = 16 * (len(first.target) + len(second.target))
    while True:
        # Only the pages that are written take memory, so generous arrays cost less than growing ones.
        offsets, target, label, word = np.empty((4, room), np.int32)
        score, final = np.empty((2, room), np.float32)
        if size := _compose(*operands, (offsets, target, label, word, score, final)):
            break
        room *= 4
    arcs = slice(offsets[size])
    return _without_dead_ends(
        Graph(offsets[: size + 1], target[arcs], label[arcs], word[arcs], score[arcs], final[:size])
    )


def _without_dead_ends(graph: Graph) -> Graph:
    size = graph.num_nodes
    ends = np.flatnonzero(graph.final > -np.inf)
    # Arcs run backwards here, and an extra node leads to every end.
    rows = np.append(graph.target, np.full(len(ends), size))
    columns = np.append(graph.source, ends)
    backwards = csr_matrix((np.ones(len(rows), bool), (rows, columns)), (size + 1, size + 1))
    alive = np.zeros(size + 1, bool)
    alive[breadth_first_order(backwards, size, return_predecessors=False)] = True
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
    node = count = 0
    while node < len(pairs):
        left, right = pairs[node]
        offsets[node], final[node] = count, first_final[left] + second_final[right]
        node += 1
        start = first_offsets[left]
        end = first_offsets[left + 1]
        has_words = end > start and first_word[end - 1] != 0
        # The place before the first arc of ``right`` stands for staying there, on the arcs that have no word.
        stay = second_offsets[right] - 1
        for other in range(stay, second_offsets[right + 1] if has_words else stay + 1):
            wanted = 0 if other == stay else second_label[other]
            arc = start + np.searchsorted(first_word[start:end], wanted)
            while arc < end and first_word[arc] == wanted:
                if count + 2 >= len(target):
                    return 0
                label[count], word[count], score[count] = first_label[arc], 0, first_score[arc]
                following = right
                if other != stay:
                    following = np.int64(second_target[other])
                    word[count] = second_word[other]
                    score[count] += second_score[other]
                target[count] = numbers.setdefault(following * len(first_final) + first_target[arc], len(pairs))
                if target[count] == len(pairs):
                    pairs.append((np.int64(first_target[arc]), following))
                count += 1
                arc += 1
    offsets[node] = count
    return node
