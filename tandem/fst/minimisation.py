"""Minimisation that moves neither scores nor words: Kaldi's ``fstminimizeencoded``.

An arc's label, word and rounded score make one symbol, its *code*, and the graph is minimised as an acceptor of
codes. Classes of nodes are split until the members of each agree in their codes and in the classes that these lead
to (Moore's algorithm). A round looks only at the nodes with a successor that changed class in the round before.
"""

import numba
import numpy as np

from tandem.fst.determinisation import HASH_FACTOR, QUANTUM
from tandem.fst.graph import Graph


def minimise(graph: Graph) -> Graph:
    """Merge the nodes of a result of ``determinise`` that have the same future. Scores are rounded to ``QUANTUM``."""
    offsets = graph.offsets
    target = graph.target
    final = _rounded(graph.final)
    score = _rounded(graph.score)
    code, examples = _encode(graph.label, graph.word, score.view(np.int32))
    label = graph.label[examples]
    word = graph.word[examples]
    score = score[examples]
    del graph
    classes = _classes(offsets, target, code, final.view(np.int32))
    kept, offsets, target, code = _merge(offsets, target, code, classes)
    return Graph(offsets, target, label[code], word[code], score[code], final[kept])


def _rounded(scores: np.ndarray) -> np.ndarray:
    """Halves go down, as OpenFst's costs go up. No zero is negative, so equal scores have equal bits."""
    return np.ceil(scores / np.float32(QUANTUM) - np.float32(0.5)) * np.float32(QUANTUM) + np.float32(0)


@numba.njit(cache=True, nogil=True)
def _encode(label: np.ndarray, word: np.ndarray, score_bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each arc's code ``[A]``, numbered as they first occur, and an arc with each code."""
    code = np.empty(len(label), np.int32)
    examples = np.empty(len(label), np.int32)
    numbers = {(np.int32(-1), np.int32(0), np.int32(0)): np.int32(0)}
    num_codes = 0
    for arc in range(len(label)):
        code[arc] = numbers.setdefault((label[arc], word[arc], score_bits[arc]), np.int32(num_codes))
        if code[arc] == num_codes:
            examples[num_codes] = arc
            num_codes += 1
    return code, examples[:num_codes]


@numba.njit(cache=True, nogil=True)
def _classes(offsets: np.ndarray, target: np.ndarray, code: np.ndarray, final_bits: np.ndarray) -> np.ndarray:
    """A number for each node ``[N]``, which equivalent nodes share. A *suspect* may have to leave its class."""
    num_nodes = len(final_bits)
    incoming, predecessors = _predecessors(offsets, target)
    classes = np.zeros(num_nodes, np.int32)
    class_size = np.zeros(num_nodes + 1, np.int32)
    class_size[0] = num_nodes
    num_classes = 1
    suspects = np.arange(num_nodes, dtype=np.int32)
    num_suspects = num_nodes
    leader = np.empty(num_nodes, np.int32)
    suspected = np.zeros(num_nodes, np.bool_)
    table = np.empty(2 * num_nodes, np.int32)
    while num_suspects:
        # Group the suspects. The first of a group leads it.
        num_slots = 2 * num_suspects
        table[:num_slots] = -1
        for node in suspects[:num_suspects]:
            first = offsets[node]
            num_arcs = offsets[node + 1] - offsets[node]
            hashed = (np.uint64(classes[node]) + np.uint64(final_bits[node])) * HASH_FACTOR
            for arc in range(first, first + num_arcs):
                hashed = (hashed + np.uint64(code[arc])) * HASH_FACTOR
                hashed = (hashed + np.uint64(classes[target[arc]])) * HASH_FACTOR
            slot = np.int64(((hashed >> np.uint64(32)) * np.uint64(num_slots)) >> np.uint64(32))
            while table[slot] >= 0:
                other = table[slot]
                equal = classes[other] == classes[node] and final_bits[other] == final_bits[node]
                equal = equal and offsets[other + 1] - offsets[other] == num_arcs
                index = 0
                while equal and index < num_arcs:
                    ours = first + index
                    theirs = offsets[other] + index
                    equal = code[ours] == code[theirs] and classes[target[ours]] == classes[target[theirs]]
                    index += 1
                if equal:
                    break
                slot = slot + 1 if slot + 1 < num_slots else 0
            if table[slot] < 0:
                table[slot] = node
            leader[node] = table[slot]
            class_size[classes[node]] -= 1

        # Each group is a new class, but the first keeps the number of a class that has no member left.
        for node in suspects[:num_suspects]:
            old_class = classes[node]
            if leader[node] != node:
                classes[node] = classes[leader[node]]
            elif class_size[old_class] > 0:
                classes[node] = num_classes
                num_classes += 1
            class_size[classes[node]] += 1
            if classes[node] != old_class:
                for index in range(incoming[node], incoming[node + 1]):
                    suspected[predecessors[index]] = True
        num_suspects = 0
        for node in range(num_nodes):
            if suspected[node]:
                suspected[node] = False
                suspects[num_suspects] = node
                num_suspects += class_size[classes[node]] > 1
    return classes


@numba.njit(cache=True, nogil=True)
def _predecessors(offsets: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each node's incoming arcs start ``[N + 1]``, and the sources of those arcs ``[A]``."""
    incoming = np.zeros(len(offsets), np.int32)
    sources = np.empty(len(target), np.int32)
    for node in target:
        incoming[node] += 1
    for node in range(1, len(incoming)):
        incoming[node] += incoming[node - 1]
    for node in range(len(offsets) - 1):
        for arc in range(offsets[node], offsets[node + 1]):
            incoming[target[arc]] -= 1
            sources[incoming[target[arc]]] = node
    return incoming, sources


@numba.njit(cache=True, nogil=True)
def _merge(offsets: np.ndarray, target: np.ndarray, code: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first node of each class, and the offsets, targets and codes of the graph of those nodes.

    A node's arcs come in the order of their codes, as in OpenFst, so ties between paths are broken alike.
    """
    number = np.full(len(classes), -1, np.int32)
    kept = np.empty(len(classes), np.int32)
    new_offsets = np.zeros(len(classes) + 1, np.int32)
    num_kept = 0
    for node in range(len(classes)):
        if number[classes[node]] < 0:
            number[classes[node]] = num_kept
            kept[num_kept] = node
            new_offsets[num_kept + 1] = new_offsets[num_kept] + offsets[node + 1] - offsets[node]
            num_kept += 1
    new_target = np.empty(new_offsets[num_kept], np.int32)
    new_code = np.empty(new_offsets[num_kept], np.int32)
    for node in range(num_kept):
        first = new_offsets[node]
        for index in range(new_offsets[node + 1] - first):
            arc = offsets[kept[node]] + index
            slot = first + index
            while slot > first and new_code[slot - 1] > code[arc]:
                new_code[slot] = new_code[slot - 1]
                new_target[slot] = new_target[slot - 1]
                slot -= 1
            new_code[slot] = code[arc]
            new_target[slot] = number[classes[target[arc]]]
    return kept[:num_kept], new_offsets[: num_kept + 1].copy(), new_target, new_code
