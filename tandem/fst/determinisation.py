"""Determinisation of a transducer in the log semiring, with epsilon removal: Kaldi's ``fstdeterminizestar``.

A node of the result is a *subset*: nodes of the input, each with the score and the words that are still owed on
the way to it (Mohri 1997, "Finite-state transducers in language and speech processing", section 3.3). Subsets lie
end to end in one array, which takes a fraction of the time and memory of an object for each.

A string of words is one integer: 0 is empty, a positive number is that word, and ``-1 - i`` is the pair
``cells[i]`` of a first word and the rest.
"""

import math

import numba
import numpy as np

from tandem.fst.graph import Graph

QUANTUM = 2.0**-10  # scores this close count as equal: OpenFst's kDelta

ELEMENT = np.dtype([("node", "i4"), ("string", "i4"), ("score", "f4")])
CANDIDATE = np.dtype([("label", "i4"), ("node", "i4"), ("string", "i4"), ("score", "f4")])
SUBSET = np.dtype([("start", "i4"), ("same_hash", "i4"), ("first_arc", "i4"), ("num_arcs", "i4"), ("final", "f4")])
HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
MOST_ITEMS = 2**31 - 1  # of an array, whose indices are int32
FULL = -1  # in place of a count: the arrays are too small

Cells = list[tuple[int, int]]
CellNumbers = dict[tuple[int, int], int]


def determinise(graph: Graph) -> Graph:
    """An equivalent graph in which the arcs of a node have different labels, in rising order.

    Each label sequence of ``graph`` must determine its words, and epsilon arcs must form no cycle. The result
    has epsilon only where several words fall due at once, on the arcs that carry the later ones.
    """
    capacity = min(2 * (len(graph.target) + graph.num_nodes) + 2, MOST_ITEMS)
    while True:
        # Only the pages that are written take memory, so generous arrays cost less than growing ones.
        subsets = np.empty(capacity, SUBSET)
        arcs = np.empty(capacity, CANDIDATE)
        num_subsets, num_arcs, cells = _determinise(
            graph.offsets, graph.target, graph.label, graph.word, graph.score, graph.final,
            subsets, arcs, np.empty(capacity, ELEMENT), np.empty(capacity, CANDIDATE), np.empty(capacity, ELEMENT),
        )  # fmt: skip
        if num_subsets != FULL:
            break
        if capacity == MOST_ITEMS:
            raise MemoryError("The determinised graph is too large for 32-bit numbers.")
        capacity = min(4 * capacity, MOST_ITEMS)
    del graph
    return Graph(*_spell_out(subsets[:num_subsets], arcs[:num_arcs], cells))


@numba.njit(cache=True, nogil=True)
def _determinise(
    offsets: np.ndarray, target: np.ndarray, label: np.ndarray, word: np.ndarray, score: np.ndarray, final: np.ndarray,
    subsets: np.ndarray, arcs: np.ndarray, elements: np.ndarray, candidates: np.ndarray, closure: np.ndarray,
) -> tuple[int, int, np.ndarray]:  # fmt: skip
    """Fill ``subsets`` and ``arcs``. Returns their counts, or ``FULL``, and the cells ``[C, 2]`` of longer strings.

    The last five arrays are equally long. An arc whose node is -1 ends the path, after its string.
    """
    capacity = len(subsets) - 2
    cells = [(0, 0)]
    cell_numbers = {(0, 0): 0}
    buckets = np.full(len(final), -1, np.int32)
    elements[0].node = 0
    elements[0].string = 0
    elements[0].score = 0
    subsets[0].start = 0
    subsets[1].start = 1
    buckets[0] = 0
    subsets[0].same_hash = -1
    num_subsets = 1
    num_arcs = 0
    waiting = [0]
    while waiting:
        subset = waiting.pop()
        closure_size = subsets[subset + 1].start - subsets[subset].start
        for index in range(closure_size):
            closure[index] = elements[subsets[subset].start + index]

        # Follow the epsilon arcs of the subset, and list the other arcs that leave it as candidates.
        num_candidates = 0
        index = 0
        final_score = np.float32(-np.inf)
        final_string = 0
        while index < closure_size:
            element = closure[index]
            index += 1
            if final[element.node] > -np.inf:
                final_score = _log_add(final_score, element.score + final[element.node])
                final_string = element.string
            for arc in range(offsets[element.node], offsets[element.node + 1]):
                if max(num_candidates, closure_size) >= capacity:
                    return FULL, FULL, np.empty((0, 2), np.int32)
                string = element.string + word[arc]
                if element.string != 0 and word[arc] != 0:
                    string = _appended(element.string, word[arc], cells, cell_numbers)
                if label[arc] == 0:
                    reached = closure[closure_size]
                    reached.node = target[arc]
                    reached.string = string
                    reached.score = element.score + score[arc]
                    closure_size += 1
                else:
                    candidate = candidates[num_candidates]
                    candidate.label = label[arc]
                    candidate.node = target[arc]
                    candidate.string = string
                    candidate.score = element.score + score[arc]
                    num_candidates += 1
        if max(num_arcs, subsets[num_subsets].start) + num_candidates >= capacity:
            return FULL, FULL, np.empty((0, 2), np.int32)

        subsets[subset].first_arc = num_arcs
        subsets[subset].final = -np.inf if final_string else final_score
        if final_string:
            final_arc = arcs[num_arcs]
            final_arc.label = 0
            final_arc.node = -1
            final_arc.string = final_string
            final_arc.score = final_score
            num_arcs += 1

        # The candidates of each label make one arc. It takes their total score and their common words, and leads to
        # the subset of their nodes, which owe the rest.
        _sort(candidates, num_candidates)
        index = 0
        while index < num_candidates:
            new_arc = arcs[num_arcs]
            num_arcs += 1
            new_arc.label = candidates[index].label
            start = end = subsets[num_subsets].start
            while index < num_candidates and candidates[index].label == new_arc.label:
                candidate = candidates[index]
                index += 1
                if end > start and elements[end - 1].node == candidate.node:
                    elements[end - 1].score = _log_add(elements[end - 1].score, candidate.score)
                else:
                    elements[end].node = candidate.node
                    elements[end].string = candidate.string
                    elements[end].score = candidate.score
                    end += 1
            new_arc.score = elements[start].score
            new_arc.string = elements[start].string
            if end == start + 1:
                elements[start].score = 0
                elements[start].string = 0
            else:
                for member in range(start + 1, end):
                    new_arc.score = _log_add(new_arc.score, elements[member].score)
                for member in range(start, end):
                    elements[member].score -= new_arc.score
                if new_arc.string != 0:
                    new_arc.string = _take_common_prefix(elements[start:end], cells, cell_numbers)
            subsets[num_subsets + 1].start = end
            new_arc.node = _find_or_add(subsets, num_subsets, elements, buckets)
            if new_arc.node == num_subsets:
                waiting.append(num_subsets)
                num_subsets += 1
        subsets[subset].num_arcs = num_arcs - subsets[subset].first_arc

    table = np.empty((len(cells), 2), np.int32)
    for index in range(len(cells)):
        table[index, 0], table[index, 1] = cells[index]
    return num_subsets, num_arcs, table


@numba.njit(cache=True, nogil=True)
def _log_add(first: np.float32, second: np.float32) -> np.float32:
    return np.float32(max(first, second) + math.log1p(math.exp(-np.float64(abs(first - second)))))


@numba.njit(cache=True, nogil=True, inline="always")
def _sort(candidates: np.ndarray, count: int) -> None:
    """Shell sort by label and node, in place. Most calls have a handful of candidates."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap > 0:
        for index in range(gap, count):
            moved = candidates[index]
            label = moved.label
            node = moved.node
            string = moved.string
            score = moved.score
            slot = index
            while slot >= gap and (candidates[slot - gap].label, candidates[slot - gap].node) > (label, node):
                candidates[slot] = candidates[slot - gap]
                slot -= gap
            moved = candidates[slot]
            moved.label = label
            moved.node = node
            moved.string = string
            moved.score = score
        gap //= 3


@numba.njit(cache=True, nogil=True, inline="always")
def _find_or_add(subsets: np.ndarray, new: int, elements: np.ndarray, buckets: np.ndarray) -> int:
    """The earlier subset that equals subset ``new``, or else ``new``, which then enters the hash table."""
    start = subsets[new].start
    size = subsets[new + 1].start - start
    hashed = np.uint64(0)
    for index in range(start + 1, start + size):
        hashed = (hashed + np.uint64(elements[index].node)) * HASH_FACTOR
    # Neighbouring nodes get neighbouring buckets, which keeps the table in the cache.
    bucket = ((hashed >> np.uint64(32)) + np.uint64(elements[start].node)) % np.uint64(len(buckets))
    other = buckets[bucket]
    while other >= 0:
        equal = subsets[other + 1].start - subsets[other].start == size
        index = 0
        while equal and index < size:
            ours = elements[start + index]
            theirs = elements[subsets[other].start + index]
            equal = ours.node == theirs.node and ours.string == theirs.string
            equal = equal and abs(ours.score - theirs.score) <= QUANTUM
            index += 1
        if equal:
            break
        other = subsets[other].same_hash
    if other < 0:
        subsets[new].same_hash = buckets[bucket]
        buckets[bucket] = other = new
    return other


@numba.njit(cache=True, nogil=True)
def _appended(string: int, word: int, cells: Cells, cell_numbers: CellNumbers) -> int:
    """The string that is ``string`` and then ``word``."""
    words = [0][:0]  # empty, with a type that Numba can tell
    rest = np.int64(string)
    while rest != 0:
        first, rest = cells[-1 - rest] if rest < 0 else (rest, 0)
        words.append(first)
    joined = np.int64(word)
    while words:
        cell = (words.pop(), joined)
        if cell not in cell_numbers:
            cell_numbers[cell] = len(cells)
            cells.append(cell)
        joined = -1 - cell_numbers[cell]
    return joined


@numba.njit(cache=True, nogil=True)
def _take_common_prefix(members: np.ndarray, cells: Cells, cell_numbers: CellNumbers) -> int:
    """Remove the words with which all the strings of ``members`` begin, and return them."""
    prefix = 0
    while True:
        common = 0
        for member in members:
            first = cells[-1 - member.string][0] if member.string < 0 else member.string
            if first == 0 or (common != 0 and first != common):
                return prefix
            common = first
        for member in members:
            member.string = cells[-1 - member.string][1] if member.string < 0 else 0
        prefix = _appended(np.int32(prefix), np.int32(common), cells, cell_numbers) if prefix else common


@numba.njit(cache=True, nogil=True)
def _spell_out(subsets: np.ndarray, arcs: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fields of a ``Graph``. An arc with several words becomes a chain, whose nodes follow the subsets'."""
    num_chain_nodes = 0
    for arc in arcs:
        string = arc.string
        num_chain_nodes += arc.node < 0
        while string < 0:
            string = cells[-1 - string, 1]
            num_chain_nodes += 1
    num_nodes = len(subsets) + num_chain_nodes
    most_arcs = len(arcs) + num_chain_nodes
    offsets = np.empty(num_nodes + 1, np.int32)
    final = np.full(num_nodes, -np.inf, np.float32)
    target = np.empty(most_arcs, np.int32)
    label = np.zeros(most_arcs, np.int32)
    word = np.empty(most_arcs, np.int32)
    score = np.zeros(most_arcs, np.float32)
    next_arc = 0
    chain_node = len(subsets)
    chain_arc = len(arcs)
    for node in range(len(subsets)):
        offsets[node] = next_arc
        final[node] = subsets[node].final
        for index in range(subsets[node].first_arc, subsets[node].first_arc + subsets[node].num_arcs):
            arc = arcs[index]
            new_arc = next_arc
            next_arc += 1
            label[new_arc] = arc.label
            score[new_arc] = arc.score
            string = arc.string
            while string < 0:
                word[new_arc] = cells[-1 - string, 0]
                string = cells[-1 - string, 1]
                target[new_arc] = chain_node
                offsets[chain_node] = chain_arc
                new_arc = chain_arc
                chain_node += 1
                chain_arc += 1
            word[new_arc] = string
            target[new_arc] = arc.node
            if arc.node < 0:
                target[new_arc] = chain_node
                offsets[chain_node] = chain_arc
                final[chain_node] = 0
                chain_node += 1
    offsets[num_nodes] = chain_arc
    return offsets, target[:chain_arc], label[:chain_arc], word[:chain_arc], score[:chain_arc], final
