"""The compiled loops behind ``Lattice``. ``arcs`` is always its record array, and the end is the last arc's target."""

import numba
import numpy as np

from tandem.lm.language_model import SENTENCE_END, Tables
from tandem.lm.whole_model import WholeTables, advance
from tandem.ngrams import NEVER

HASH_BASE = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
UNREACHED = 1 << 30  # errors: more than any path has, with room to add to it in an int32


@numba.njit(cache=True, nogil=True)
def normalise(arcs: np.ndarray) -> np.ndarray:
    """Number the nodes in the order in which their last arc enters, sort the arcs by source, and set the frames."""
    num_nodes = 1
    for arc in arcs:
        num_nodes = max(num_nodes, arc.source + 1, arc.target + 1)
    arcs_to_enter = np.zeros(num_nodes, np.int32)
    number = np.zeros(num_nodes, np.int32)
    frame = np.zeros(num_nodes, np.int32)
    for arc in arcs:
        arcs_to_enter[arc.target] += 1
    next_arc = np.zeros(num_nodes + 1, np.int32)
    last_number = 0
    for arc in arcs:
        arcs_to_enter[arc.target] -= 1
        if arcs_to_enter[arc.target] == 0:
            last_number += 1
            number[arc.target] = last_number
            frame[arc.target] = frame[arc.source] + (arc.label > 0)
        next_arc[number[arc.source] + 1] += 1
    next_arc = np.cumsum(next_arc)
    result = np.empty_like(arcs)
    for arc in arcs:
        index = next_arc[number[arc.source]]
        next_arc[number[arc.source]] += 1
        result[index] = arc
        moved = result[index]
        moved.source = number[arc.source]
        moved.target = number[arc.target]
        moved.frame = frame[arc.source]
    return result


@numba.njit(cache=True)
def fill_from_search(
    arcs: np.ndarray,
    links: tuple[np.ndarray, np.ndarray, np.ndarray],
    ends: np.ndarray,
    final: np.ndarray,
    graph: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Write an arc for each link, with the label, word and score that it has in ``graph``, and one from each end.

    Args:
        arcs: ``[L + E]``, zeroed.
        links: Source token, target token and graph arc, each ``[L]``.
        ends: ``[E]``, the tokens at which paths stop.
        final: ``[E]``, their final scores.
        graph: The graph's ``label``, ``word`` and ``score``.
    """
    source, target, original = links
    label, word, score = graph
    last_token = 0
    for index in range(len(source)):
        arc = arcs[index]
        graph_arc = original[index]
        arc.source = source[index]
        arc.target = target[index]
        arc.label = label[graph_arc]
        arc.word = word[graph_arc]
        arc.graph = score[graph_arc]
        last_token = max(last_token, target[index])
    for token in ends:
        last_token = max(last_token, token)
    for index in range(len(ends)):
        arc = arcs[len(source) + index]
        arc.source = ends[index]
        arc.target = last_token + 1
        arc.graph = final[index]


@numba.njit(cache=True)
def with_acoustics(arcs: np.ndarray, scores: np.ndarray, column: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """A copy of ``arcs`` with new acoustic scores. See ``Lattice.with_acoustics``."""
    result = arcs.copy()
    for arc in result:
        if arc.label:
            arc.acoustic = scores[arc.frame, column[arc.label]] + transition[arc.label]
    return result


@numba.njit(cache=True, nogil=True)
def combine(arcs: np.ndarray, lm_weight: float, insertion_penalty: float) -> np.ndarray:
    """Each arc's score ``[A]``, as ``Weights`` defines it."""
    scores = np.empty(len(arcs))
    for index, arc in enumerate(arcs):
        scores[index] = arc.acoustic * (1 / lm_weight) + arc.graph - insertion_penalty * (arc.word > 0)
    return scores


@numba.njit(cache=True, nogil=True, inline="always")
def _plus(a: float, b: float, add_up: bool) -> float:
    """The sum in the log semiring if ``add_up``, else in the tropical one."""
    high = max(a, b)
    low = min(a, b)
    return high + np.log1p(np.exp(low - high)) if add_up and low > -np.inf else high


@numba.njit(cache=True, nogil=True)
def forward_backward(arcs: np.ndarray, scores: np.ndarray, add_up: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each node's score from the start and to the end: of the sum over paths if ``add_up``, else of the best."""
    forward = np.full(arcs[-1].target + 1, -np.inf)
    backward = np.full(arcs[-1].target + 1, -np.inf)
    forward[0] = backward[-1] = 0
    for index, arc in enumerate(arcs):
        forward[arc.target] = _plus(forward[arc.target], forward[arc.source] + scores[index], add_up)
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        backward[arc.source] = _plus(backward[arc.source], backward[arc.target] + scores[index], add_up)
    return forward, backward


@numba.njit(cache=True, nogil=True)
def expectation(
    arcs: np.ndarray, scores: np.ndarray, values: np.ndarray
) -> tuple[float, np.ndarray, float, np.ndarray]:
    """The fields of ``Expectation``, from each node's mean value so far and still to come."""
    forward, backward = forward_backward(arcs, scores, True)
    so_far = np.zeros(len(forward))
    to_come = np.zeros(len(forward))
    for index, arc in enumerate(arcs):
        arc_given_target = np.exp(forward[arc.source] + scores[index] - forward[arc.target])
        so_far[arc.target] += arc_given_target * (so_far[arc.source] + values[index])
    posteriors = np.empty(len(arcs))
    gradient = np.empty(len(arcs))
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        score_to_end = scores[index] + backward[arc.target]
        value_to_end = values[index] + to_come[arc.target]
        to_come[arc.source] += np.exp(score_to_end - backward[arc.source]) * value_to_end
        posteriors[index] = np.exp(forward[arc.source] + score_to_end - backward[0])
        gradient[index] = posteriors[index] * (so_far[arc.source] + value_to_end - so_far[-1])
    return backward[0], posteriors, so_far[-1], gradient


@numba.njit(cache=True, nogil=True)
def _best_entries(arcs: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best score to each node, and the arc that brings it."""
    forward = np.full(arcs[-1].target + 1, -np.inf)
    entry = np.full(arcs[-1].target + 1, -1, np.int32)
    forward[0] = 0
    for index, arc in enumerate(arcs):
        if entry[arc.target] < 0 or forward[arc.source] + scores[index] > forward[arc.target]:
            forward[arc.target] = forward[arc.source] + scores[index]
            entry[arc.target] = index
    return forward, entry


@numba.njit(cache=True, nogil=True)
def best_path(arcs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The numbers of the arcs of the best path under ``scores`` ``[A]``, in order."""
    entry = _best_entries(arcs, scores)[1]
    path = np.empty(len(entry), np.int64)
    node = len(entry) - 1
    first = len(entry)
    while node > 0:
        first -= 1
        path[first] = entry[node]
        node = arcs[entry[node]].source
    return path[first:]


@numba.njit(cache=True, nogil=True)
def best_alignments(arcs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A mask ``[A]`` of the arcs that ``Lattice.thinned`` keeps.

    The words of the best path through an arc are known by a polynomial hash, which is joined from two parts::

        start ~~~~~~~~~~> source --arc--> target ~~~~~~~~~~> end
        |---- prefix ----|---------------- suffix ----------------|

        hash = prefix * power + suffix,  where power = HASH_BASE ** (the number of words in the suffix)
    """
    forward, entry = _best_entries(arcs, scores)
    num_nodes = len(entry)
    prefix = np.zeros(num_nodes, np.uint64)
    for node in range(1, num_nodes):
        arc = arcs[entry[node]]
        prefix[node] = prefix[arc.source] * HASH_BASE + np.uint64(arc.word) if arc.word else prefix[arc.source]

    # Backwards, find for each word sequence the arc with the best path through it.
    backward = np.full(num_nodes, -np.inf)
    departure = np.full(num_nodes, -1, np.int32)
    suffix = np.zeros(num_nodes, np.uint64)
    power = np.ones(num_nodes, np.uint64)
    backward[-1] = 0
    best_by_words = {np.uint64(0): (0.0, 0)}  # the item only tells Numba the types
    best_by_words.clear()
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        arc_suffix = suffix[arc.target]
        arc_power = power[arc.target]
        score = scores[index] + backward[arc.target]
        if arc.word:
            arc_suffix = arc_suffix + np.uint64(arc.word) * arc_power
            arc_power = arc_power * HASH_BASE
        if score >= backward[arc.source]:
            backward[arc.source] = score
            departure[arc.source] = index
            suffix[arc.source] = arc_suffix
            power[arc.source] = arc_power
        words_hash = prefix[arc.source] * arc_power + arc_suffix
        through = forward[arc.source] + score
        if words_hash not in best_by_words or through > best_by_words[words_hash][0]:
            best_by_words[words_hash] = (through, index)

    # Keep those arcs, and the best ways to and from them.
    keep = np.zeros(len(arcs), np.bool_)
    joined_to_start = np.zeros(num_nodes, np.bool_)
    joined_to_end = np.zeros(num_nodes, np.bool_)
    joined_to_start[0] = joined_to_end[-1] = True
    for _, index in best_by_words.values():
        keep[index] = True
        node = arcs[index].source
        while not joined_to_start[node]:
            joined_to_start[node] = keep[entry[node]] = True
            node = arcs[entry[node]].source
        node = arcs[index].target
        while not joined_to_end[node]:
            joined_to_end[node] = keep[departure[node]] = True
            node = arcs[departure[node]].target
    return keep


@numba.njit(cache=True, nogil=True)
def oracle_errors(arcs: np.ndarray, reference: np.ndarray) -> int:
    """The least edit distance between the words ``reference`` ``[W]`` and those of any path."""
    errors = np.full((arcs[-1].target + 1, len(reference) + 1), UNREACHED, np.int32)
    errors[0] = np.arange(len(reference) + 1)
    for arc in arcs:
        before = errors[arc.source]
        after = errors[arc.target]
        after[0] = min(after[0], before[0] + (arc.word > 0))
        for position in range(1, len(reference) + 1):
            cost = before[position]
            if arc.word:
                insertion = cost + 1
                substitution = before[position - 1] + (arc.word != reference[position - 1])
                deletion = after[position - 1] + 1
                cost = min(insertion, substitution, deletion)
            after[position] = min(after[position], cost)
    return errors[-1, -1]


@numba.njit(cache=True, nogil=True)
def swap_language_model(arcs: np.ndarray, old: Tables, new: Tables | WholeTables, complete: bool) -> np.ndarray:
    """Replace one language model's scores by another's, with a copy of a node for each pair of histories.

    Args:
        arcs: The lattice's arcs, in topological order.
        old: The ``tables`` of the model whose scores it holds.
        new: Those of the model that takes over.
        complete: Whether the paths end a sentence, so that ``</s>`` is scored.

    Returns:
        Arcs in topological order, for ``normalise``.
    """
    end = arcs[-1].target
    numbers = {(0, 0, 0): 0}
    copies = [(0, 0, 0, -1)]  # number, old history, new history, the node's previous copy
    latest_copy = np.full(end + 1, -1)
    latest_copy[0] = 0
    result = np.empty_like(arcs)
    num_arcs = 0
    for arc in arcs:
        copy = latest_copy[arc.source]
        while copy >= 0:
            source, old_history, new_history, copy = copies[copy]
            change = 0.0
            for word, applies in ((np.int64(arc.word), arc.word > 0), (SENTENCE_END, complete and arc.target == end)):
                if applies:
                    old_history, old_score = advance(old, old_history, word)
                    new_history, new_score = advance(new, new_history, word)
                    change += max(new_score, NEVER) - max(old_score, NEVER)
            key = (np.int64(end), 0, 0) if arc.target == end else (np.int64(arc.target), old_history, new_history)
            if key not in numbers:
                numbers[key] = len(copies)
                copies.append((len(copies), old_history, new_history, latest_copy[arc.target]))
                latest_copy[arc.target] = len(copies) - 1
            if num_arcs == len(result):
                result = np.concatenate((result, result))
            result[num_arcs] = arc
            result[num_arcs].source = source
            result[num_arcs].target = numbers[key]
            result[num_arcs].graph = arc.graph + change
            num_arcs += 1
    return result[:num_arcs]
