"""The CPU engine: token passing in Numba over flat arrays, with the GIL released.

A token is a graph node at a frame, and a link is an arc between two tokens. Links are recorded in topological
order, each with its *slack*: how far it falls short of the best link into the same token. A path is as much worse
than the best as its slacks add up to, so one backward sweep prunes the lattice. The sweep also runs whenever the
record is full, which keeps memory proportional to the lattice and not to the search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np
import torch
from torch import Tensor

from tandem.models.mixture_kernels import score_mixture
from tandem.models.mixtures import Deferred
from tandem.search.engine import Expectation, Task
from tandem.search.lattice import Lattice
from tandem.search.lattice_kernels import expectation
from tandem.search.options import Beams, Weights
from tandem.search.prefetch import prefetch

ARC = np.dtype([("target", "i4"), ("column", "i4"), ("score", "f4")])
LINK = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("slack", "f4")])
LINKS_BETWEEN_SWEEPS = 1 << 20
BINS = 256  # of the histogram that enforces max_active
BEAM_MARGIN = 0.5  # Kaldi's beam_delta: how much wider than the last cut new tokens are let in
AHEAD = 8  # tokens between the stages of prefetching
LOWEST = np.float32(-1e5)  # of a scaled score: further down, rounding would swallow the beam
WORST = np.float32(-np.inf)


class Packed(NamedTuple):
    """A graph in which each node's emitting arcs come before its empty ones."""

    bounds: np.ndarray  # [2 N + 1]: node n has emitting arcs from bounds[2n] and empty ones from bounds[2n + 1]
    arcs: np.ndarray  # [A] of ARC
    original: np.ndarray  # [A], the arc's number in the graph
    depth: np.ndarray  # [N], 0 without empty arcs, else greater than that of any node with an empty arc to it
    deepest: int
    widest: int  # the most arcs at one node
    final: np.ndarray


class Mixtures(NamedTuple):
    """Deferred scores: the mixture of a column has the components from ``first`` to ``first + size``."""

    inputs: np.ndarray
    weights: np.ndarray
    first: np.ndarray
    size: np.ndarray


NO_MIXTURES = Mixtures(*[np.empty((0, 0), np.float32)] * 2, *[np.empty(0, np.int64)] * 2)


class NativeEngine:
    name = "native"
    batch_size = 1

    def prepare(self, task: Task, device: torch.device) -> tuple[Task, Packed]:
        graph = task.graph
        packed = _pack(graph.offsets, graph.target, graph.label, task.column, task.arc_scores())
        # numpy, unlike Numba, asks for huge pages, which a large graph's scattered reads need.
        return task, Packed(*(array.copy() for array in packed[:4]), *packed[4:], graph.final)

    def search(
        self, prepared: Sequence[tuple[Task, Packed]], scores: Sequence[Tensor | Deferred], beams: Beams
    ) -> list[Lattice]:
        lattices = []
        for (task, packed), given in zip(prepared, scores):
            matrix, mixtures = _unpack(given)
            links, ends, final, complete = _search(
                packed, matrix.numpy(), mixtures, np.float32(1 / task.weights.lm_weight), np.float32(beams.beam),
                np.float32(beams.lattice_beam), beams.max_active, beams.min_active, LINKS_BETWEEN_SWEEPS,
            )  # fmt: skip
            arcs = (links["source"], links["target"], packed.original[links["arc"]])
            lattices.append(task.lattice(arcs, ends, final if complete else None, matrix))
        return lattices

    def posteriors(
        self, lattices: Sequence[Lattice], weights: Weights, device: torch.device
    ) -> list[tuple[float, np.ndarray]]:
        return [lattice.posteriors(weights) for lattice in lattices]

    def expectations(
        self,
        arcs: Sequence[np.ndarray],
        scores: Sequence[np.ndarray],
        values: Sequence[np.ndarray],
        device: torch.device,
    ) -> list[Expectation]:
        return [Expectation(*expectation(*own)) for own in zip(arcs, scores, values)]


def _unpack(scores: Tensor | Deferred) -> tuple[Tensor, Mixtures]:
    """The score matrix, and the mixtures from which the search is to fill it, if any."""
    if isinstance(scores, Deferred):
        if scores.states is not None and scores.inputs.device.type == "cpu":
            offsets = scores.offsets.numpy()
            states = scores.states.numpy()
            first = offsets[states]
            size = offsets[states + 1] - offsets[states]
            mixtures = Mixtures(scores.inputs.numpy(), scores.weights.numpy(), first, size)
            return torch.empty(len(scores.inputs), len(states)), mixtures
        scores = scores.dense()
    return scores.float().cpu().contiguous(), NO_MIXTURES


@numba.njit(cache=True, nogil=True)
def _pack(
    offsets: np.ndarray, target: np.ndarray, label: np.ndarray, column: np.ndarray, score: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, int]:
    size = len(offsets) - 1
    bounds = np.empty(2 * size + 1, np.int32)
    depth = np.zeros(size, np.int8)
    arcs = np.empty(len(target), ARC)
    original = np.empty(len(target), np.int32)
    count = widest = 0
    for node in range(size):
        widest = max(widest, offsets[node + 1] - offsets[node])
        for empty in range(2):
            bounds[2 * node + empty] = count
            for arc in range(offsets[node], offsets[node + 1]):
                if (label[arc] == 0) == empty:
                    arcs[count].target = target[arc]
                    arcs[count].column = column[label[arc]]
                    arcs[count].score = score[arc]
                    original[count] = arc
                    depth[node] = empty
                    count += 1
    bounds[-1] = count
    changed = True
    while changed:
        changed = False
        for node in range(size):
            for arc in range(bounds[2 * node + 1], bounds[2 * node + 2]):
                if 0 < depth[arcs[arc].target] <= depth[node]:
                    if depth[node] == 127:
                        raise ValueError("The graph has a cycle of arcs that take no frame.")
                    depth[arcs[arc].target] = depth[node] + 1
                    changed = True
    return bounds, arcs, original, depth, np.int64(depth.max()), widest


@numba.njit(cache=True, nogil=True)
def _search(
    graph: Packed,
    scores: np.ndarray,
    mixtures: Mixtures,
    scale: np.float32,
    beam: np.float32,
    lattice_beam: np.float32,
    max_active: int,
    min_active: int,
    capacity: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """The surviving links, the tokens where paths end, their final scores, and whether they are final nodes."""
    size = len(graph.final)
    # The tokens of a frame are a sparse set: node[slot[n]] == n says that n is a member, so nothing is cleared.
    slot = np.empty(size, np.uint32)
    node = np.empty(size + 1, np.int32)
    score = np.empty(size + 1, np.float32)
    work = np.empty(size + 1, np.uint32)
    acoustic = np.empty(scores.shape[1], np.float32)
    scored_at = np.full(scores.shape[1], -1)
    scratch = np.empty(len(mixtures.weights) + 3, np.float32)
    links = np.empty(min(capacity, len(graph.arcs) * (len(scores) + 1)) + graph.widest + 1, LINK)
    node[0] = 0
    score[0] = 0
    slot[0] = 0
    base, count, used, frame_start = 0, 1, 0, 0  # this frame's tokens are numbered from base
    cut = WORST
    reached = 0

    for frame in range(len(scores) + 1):
        while True:
            before = used
            count, used = _follow_empty(graph, slot, node, score, count, base, cut, work, links, used)
            if used >= 0:
                break
            links = np.concatenate((links, links))
            used = before
        used = _close_frame(links, frame_start, used, score, base, lattice_beam)
        if frame == len(scores):
            reached = frame
            break
        if 4 * used > 3 * len(links):
            used, base = _sweep(links, used, base, np.zeros(count, np.float32), lattice_beam)
            if 2 * used > len(links):
                links = np.concatenate((links, links))
        best = np.argmax(score[:count])
        width = _width(score[:count], score[best], beam, max_active, min_active)
        if len(mixtures.first) == 0:
            for column in range(len(acoustic)):
                acoustic[column] = max(LOWEST, scale * scores[frame, column])
        else:
            inputs = mixtures.inputs[frame]
            for token in range(count):
                if score[token] - score[best] < -width:
                    continue
                for arc in range(graph.bounds[2 * node[token]], graph.bounds[2 * node[token] + 1]):
                    column = graph.arcs[arc].column
                    if scored_at[column] != frame:
                        first = mixtures.first[column]
                        size = mixtures.size[column]
                        scores[frame, column] = score_mixture(inputs, mixtures.weights, first, size, scratch)[0]
                        acoustic[column] = max(LOWEST, scale * scores[frame, column])
                        scored_at[column] = frame
        frame_start = used
        while True:
            used, cut = _follow_emitting(
                graph, acoustic, node[:count], score, best, width, beam, base, work, links, frame_start
            )
            if used >= 0:
                break
            links = np.concatenate((links, links))
        if used == frame_start:  # a dead end: this frame's tokens are all there is
            break
        base += count
        count, used = _arrive(links, frame_start, used, cut, slot, node, score, 0, base)

    final = graph.final[node[:count]]
    complete = reached == len(scores) and final.max() > WORST
    if not complete:
        final[:] = 0
    total = score[:count] + final
    shortfall = total.max() - total
    ends = (shortfall <= lattice_beam) & (final > WORST)
    shortfall[~ends] = np.inf
    used, base = _sweep(links, used, base, shortfall, lattice_beam)
    number = base + np.cumsum(shortfall < np.inf) - 1
    return links[:used].copy(), number[ends].astype(np.int32), final[ends], complete


@numba.njit(cache=True, nogil=True)
def _width(score: np.ndarray, best: np.float32, beam: np.float32, max_active: int, min_active: int) -> np.float32:
    """How far below the best a token may be and still go on."""
    if len(score) <= min_active:
        return np.float32(np.inf)
    inside = 0
    for value in score:
        inside += best - value <= beam
    if inside < min_active:
        return best - np.partition(score, len(score) - min_active)[len(score) - min_active]
    if inside <= max_active:
        return beam
    span = min(beam, best - score.min()) + np.float32(1e-6)
    histogram = np.zeros(BINS + 1, np.int32)
    per_unit = np.float32(BINS) / span
    for value in score:
        histogram[np.uint32(min((best - value) * per_unit, np.float32(BINS)))] += 1
    return np.float32(max(np.searchsorted(np.cumsum(histogram), max_active, side="right"), 1) / per_unit)


@numba.njit(cache=True, nogil=True, inline="always")
def _offer(links: np.ndarray, used: int, source: int, target: int, arc: int, value: np.float32, cut: np.float32) -> int:
    """Note a link, for now with its target node and its score. It counts only if it makes the ``cut``.

    Whether it does is unpredictable, so here and in ``_arrive`` arithmetic takes the place of branches.
    """
    link = links[np.uint64(used)]
    link.source = source
    link.target = target
    link.arc = arc
    link.slack = value
    return used + (value > cut)


@numba.njit(cache=True, nogil=True)
def _arrive(
    links: np.ndarray, first: int, used: int, cut: np.float32,
    slot: np.ndarray, node: np.ndarray, score: np.ndarray, count: int, base: int,
) -> tuple[int, int]:  # fmt: skip
    """Give the offered links that still make the ``cut`` their tokens. Returns the token and link counts."""
    kept = np.uint64(first)
    for index in range(np.uint64(first), np.uint64(used)):
        stays = links[index].slack > cut
        links[kept] = links[index]
        kept += np.uint64(stays)
    size = np.uint32(count)
    for index in range(np.uint64(first), kept):
        prefetch(slot, links[min(index + np.uint64(2 * AHEAD), kept - np.uint64(1))].target)
        link = links[index]
        target = np.uint32(link.target)
        node[size], score[size] = target, WORST  # the next free token, which is taken if the node has none
        known = min(slot[target], size)
        token = known if node[known] == link.target else size
        slot[target], score[token], link.target = token, max(score[token], link.slack), base + token
        size = np.uint32(size + (token == size))
    return np.int64(size), np.int64(kept)


@numba.njit(cache=True, nogil=True)
def _follow_emitting(
    graph: Packed, acoustic: np.ndarray, node: np.ndarray, score: np.ndarray, best: int, width: np.float32,
    beam: np.float32, base: int, alive: np.ndarray, links: np.ndarray, used: int,
) -> tuple[int, np.float32]:  # fmt: skip
    """Offer the arcs that take a frame. Returns the link count, or -1 if they do not fit, and the score cut-off."""
    bounds = graph.bounds
    arcs = graph.arcs
    admit = width if width == beam else width + np.float32(BEAM_MARGIN)
    top, cut = score[best], WORST  # new scores are relative to the top, so they stay where float32 is precise
    for arc in range(bounds[2 * node[best]], bounds[2 * node[best] + 1]):
        cut = max(cut, arcs[arc].score + acoustic[arcs[arc].column] - admit)
    count = 0
    for token in range(len(node)):
        alive[np.uint64(count)] = token
        count += score[token] - top >= -width
    for index in range(count):
        if index + 2 * AHEAD < count:
            prefetch(bounds, 2 * node[alive[index + 2 * AHEAD]])
            prefetch(arcs, bounds[np.uint32(2 * node[alive[index + AHEAD]])])
        if used + graph.widest >= len(links):
            return -1, cut
        token = alive[index]
        at = np.uint64(2 * node[token])
        here = score[token] - top
        highest = WORST
        for arc in range(np.uint64(bounds[at]), np.uint64(bounds[at + np.uint64(1)])):
            value = here + arcs[arc].score + acoustic[np.uint32(arcs[arc].column)]
            used = _offer(links, used, base + token, arcs[arc].target, arc, value, cut)
            highest = max(highest, value)
        cut = max(cut, highest - admit)
    return used, cut


@numba.njit(cache=True, nogil=True)
def _follow_empty(
    graph: Packed, slot: np.ndarray, node: np.ndarray, score: np.ndarray, count: int, base: int, cut: np.float32,
    waiting: np.ndarray, links: np.ndarray, used: int,
) -> tuple[int, int]:  # fmt: skip
    """Follow arcs that take no frame, depth by depth, so that a token is complete before it is expanded.

    Returns the token count and the link count, -1 if they do not fit. A second try finds the same tokens.
    """
    bounds = graph.bounds
    arcs = graph.arcs
    depth = graph.depth
    listed = pending = 0
    for level in range(1, graph.deepest + 1):
        for token in range(listed, count):
            waiting[np.uint64(pending)] = token
            pending += depth[np.uint32(node[token])] > 0
        listed = count
        first = used
        later = 0
        for index in range(pending):
            if index + 2 * AHEAD < pending:
                prefetch(bounds, 2 * node[waiting[index + 2 * AHEAD]])
                prefetch(arcs, bounds[np.uint32(2 * node[waiting[index + AHEAD]] + 1)])
            own = waiting[index]
            if depth[np.uint32(node[own])] > level:
                waiting[later] = own
                later += 1
                continue
            if used + graph.widest >= len(links):
                return count, -1
            at = np.uint64(2 * node[own] + 1)
            for arc in range(np.uint64(bounds[at]), np.uint64(bounds[at + np.uint64(1)])):
                used = _offer(links, used, base + own, arcs[arc].target, arc, score[own] + arcs[arc].score, cut)
        pending = later
        if used > first:
            count, used = _arrive(links, first, used, cut, slot, node, score, count, base)
    return count, used


@numba.njit(cache=True, nogil=True)
def _close_frame(
    links: np.ndarray, first: int, used: int, score: np.ndarray, base: int, lattice_beam: np.float32
) -> int:
    """Turn the scores of this frame's links into slacks, and drop those beyond the lattice beam."""
    kept = np.uint64(first)
    for index in range(np.uint64(first), np.uint64(used)):
        slack = score[np.uint32(links[index].target - base)] - links[index].slack
        links[kept] = links[index]
        links[kept].slack = slack
        kept += np.uint64(slack <= lattice_beam)
    return np.int64(kept)


@numba.njit(cache=True, nogil=True)
def _sweep(links: np.ndarray, used: int, base: int, shortfall: np.ndarray, lattice_beam: np.float32) -> tuple[int, int]:
    """Keep the links on paths within ``lattice_beam``, and renumber their tokens. Returns ``used`` and ``base``.

    ``shortfall`` says how far behind each token of the last frame starts, and is updated in place.
    """
    behind = np.full(base + len(shortfall), np.inf, np.float32)
    behind[base:] = shortfall
    first = used
    for index in range(used - 1, -1, -1):
        link = links[np.uint64(index)]
        value = behind[np.uint32(link.target)] + link.slack
        if value <= lattice_beam and value < np.inf:
            behind[np.uint32(link.source)] = min(behind[np.uint32(link.source)], value)
            first -= 1
            links[first] = link
    shortfall[:] = behind[base:]
    number = np.empty(len(behind), np.int32)
    alive = 0
    for token in range(len(behind)):
        number[token] = alive
        alive += behind[token] < np.inf
    for index in range(used - first):
        links[index] = links[first + index]
        links[index].source, links[index].target = number[links[index].source], number[links[index].target]
    return used - first, np.int64(number[base])
