"""The compiled loops behind ``Lattice``. ``arcs`` is always its record array, and the end is the last arc's target."""

import numba
import numpy as np

from tandem.hmm.language_model import SENTENCE_END, Tables
from tandem.hmm.ngrams import NEVER
from tandem.hmm.whole_model import WholeTables, advance

HASH_BASE = np.uint64(0x9E3779B97F4A7C15)


@numba.njit(cache=True, nogil=True)
def normalise(arcs: np.ndarray) -> np.ndarray:
    """Number the nodes in the order in which their last arc enters, sort the arcs by source, and set the frames."""
    size = 1
    for arc in arcs:
        size = max(size, arc.source + 1, arc.target + 1)
    waiting = np.zeros(size, np.int32)
    number = np.zeros(size, np.int32)
    frame = np.zeros(size, np.int32)
    for arc in arcs:
        waiting[arc.target] += 1
    place = np.zeros(size + 1, np.int32)
    count = 0
    for arc in arcs:
        waiting[arc.target] -= 1
        if waiting[arc.target] == 0:
            count += 1
            number[arc.target], frame[arc.target] = count, frame[arc.source] + (arc.label > 0)
        place[number[arc.source] + 1] += 1
    place = np.cumsum(place)
    result = np.empty_like(arcs)
    for arc in arcs:
        index = place[number[arc.source]]
        place[number[arc.source]] += 1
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
    """Write an arc for each link, with the label, word and score that it has in ``graph``, and one from each end."""
    (source, target, original) = links
    (label, word, score) = graph
    last = 0
    for index in range(len(source)):
        arc = arcs[index]
        own = original[index]
        arc.source = source[index]
        arc.target = target[index]
        arc.label = label[own]
        arc.word = word[own]
        arc.graph = score[own]
        last = max(last, target[index])
    for token in ends:
        last = max(last, token)
    for index in range(len(ends)):
        arc = arcs[len(source) + index]
        arc.source = ends[index]
        arc.target = last + 1
        arc.graph = final[index]


@numba.njit(cache=True)
def with_acoustics(arcs: np.ndarray, scores: np.ndarray, column: np.ndarray, transition: np.ndarray) -> np.ndarray:
    result = arcs.copy()
    for arc in result:
        if arc.label:
            arc.acoustic = scores[arc.frame, column[arc.label]] + transition[arc.label]
    return result


@numba.njit(cache=True, nogil=True)
def combine(arcs: np.ndarray, lm_weight: float, insertion_penalty: float) -> np.ndarray:
    scores = np.empty(len(arcs))
    for index, arc in enumerate(arcs):
        scores[index] = arc.acoustic * (1 / lm_weight) + arc.graph - insertion_penalty * (arc.word > 0)
    return scores


@numba.njit(cache=True, nogil=True, inline="always")
def _plus(a: float, b: float, add_up: bool) -> float:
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
        share = np.exp(forward[arc.source] + scores[index] - forward[arc.target])
        so_far[arc.target] += share * (so_far[arc.source] + values[index])
    posteriors = np.empty(len(arcs))
    gradient = np.empty(len(arcs))
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        rest = scores[index] + backward[arc.target]
        value = values[index] + to_come[arc.target]
        to_come[arc.source] += np.exp(rest - backward[arc.source]) * value
        posteriors[index] = np.exp(forward[arc.source] + rest - backward[0])
        gradient[index] = posteriors[index] * (so_far[arc.source] + value - so_far[-1])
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
    """The numbers of its arcs, in order."""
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
    """A mask of arcs. Word sequences are compared by a polynomial hash, joined from a prefix and a suffix."""
    forward, entry = _best_entries(arcs, scores)
    size = len(entry)
    prefix = np.zeros(size, np.uint64)
    for node in range(1, size):
        arc = arcs[entry[node]]
        prefix[node] = prefix[arc.source] * HASH_BASE + np.uint64(arc.word) if arc.word else prefix[arc.source]
    backward = np.full(size, -np.inf)
    departure = np.full(size, -1, np.int32)
    suffix = np.zeros(size, np.uint64)
    power = np.ones(size, np.uint64)
    backward[-1] = 0
    champions = {np.uint64(0): (0.0, 0)}
    champions.clear()
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        rest = suffix[arc.target]
        shift = power[arc.target]
        score = scores[index] + backward[arc.target]
        if arc.word:
            rest = rest + np.uint64(arc.word) * shift
            shift = shift * HASH_BASE
        if score >= backward[arc.source]:
            backward[arc.source] = score
            departure[arc.source] = index
            suffix[arc.source] = rest
            power[arc.source] = shift
        key = prefix[arc.source] * shift + rest
        through = forward[arc.source] + score
        if key not in champions or through > champions[key][0]:
            champions[key] = (through, index)
    keep = np.zeros(len(arcs), np.bool_)
    led_in = np.zeros(size, np.bool_)
    led_out = np.zeros(size, np.bool_)
    led_in[0] = led_out[-1] = True
    for _, index in champions.values():
        keep[index] = True
        node = arcs[index].source
        while not led_in[node]:
            led_in[node] = keep[entry[node]] = True
            node = arcs[entry[node]].source
        node = arcs[index].target
        while not led_out[node]:
            led_out[node] = keep[departure[node]] = True
            node = arcs[departure[node]].target
    return keep


@numba.njit(cache=True, nogil=True)
def oracle_errors(arcs: np.ndarray, reference: np.ndarray) -> int:
    errors = np.full((arcs[-1].target + 1, len(reference) + 1), 1 << 30, np.int32)
    errors[0] = np.arange(len(reference) + 1)
    for arc in arcs:
        before = errors[arc.source]
        after = errors[arc.target]
        after[0] = min(after[0], before[0] + (arc.word > 0))
        for done in range(1, len(reference) + 1):
            cost = before[done]
            if arc.word:
                cost = min(cost + 1, before[done - 1] + (arc.word != reference[done - 1]), after[done - 1] + 1)
            after[done] = min(after[done], cost)
    return errors[-1, -1]


@numba.njit(cache=True, nogil=True)
def swap_language_model(arcs: np.ndarray, old: Tables, new: Tables | WholeTables, complete: bool) -> np.ndarray:
    """Arcs in topological order over nodes (lattice node, old history, new history)."""
    end = arcs[-1].target
    numbers = {(0, 0, 0): 0}
    copies = [(0, 0, 0, -1)]  # number, old history, new history, the node's previous copy
    latest = np.full(end + 1, -1)
    latest[0] = 0
    result = np.empty_like(arcs)
    count = 0
    for arc in arcs:
        copy = latest[arc.source]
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
                copies.append((len(copies), old_history, new_history, latest[arc.target]))
                latest[arc.target] = len(copies) - 1
            if count == len(result):
                result = np.concatenate((result, result))
            result[count] = arc
            result[count].source = source
            result[count].target = numbers[key]
            result[count].graph = arc.graph + change
            count += 1
    return result[:count]
