"""Viterbi beam search by token passing, in Numba over flat arrays, with the GIL released.

A token is a graph node at a frame, and a link is an arc between two tokens. Links are recorded in topological
order, each with its *slack*: how far it falls short of the best link into the same token. A path is as much worse
than the best as its slacks add up to, so one backward sweep prunes the lattice. The sweep also runs whenever the
record is nearly full, which keeps memory proportional to the lattice and not to the search.

Tokens are numbered through the whole utterance. Those of the current frame have the numbers from ``base`` on, and
token ``base + i`` is at index ``i`` of ``Tokens``. A link goes through three stages::

    stage     after                its ``target`` holds    its ``slack`` holds
    offered   _offer               a graph node            the score of the path
    arrived   _arrive              a token                 the score of the path
    closed    _scores_to_slacks    a token                 the slack

Indices are cast to unsigned types in the inner loops, which spares Numba's test for negative ones.
"""

from typing import NamedTuple

import numba
import numpy as np

from tandem.models.mixture_kernels import score_mixture
from tandem.search.prefetch import prefetch

ARC = np.dtype([("target", "i4"), ("column", "i4"), ("score", "f4")])
LINK = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("slack", "f4")])
HISTOGRAM_BINS = 256  # of the histogram that enforces max_active
HISTOGRAM_MARGIN = np.float32(1e-6)  # keeps its range above 0 when all tokens score alike
BEAM_DELTA = np.float32(0.5)  # as in Kaldi: added to the beam for new tokens when max_active or min_active has set it
PREFETCH_DISTANCE = 8  # tokens between the stages of prefetching
ACOUSTIC_FLOOR = np.float32(-1e5)  # of a scaled score: further down, rounding would swallow the beam
LOG_ZERO = np.float32(-np.inf)
MAX_DEPTH = 127  # the most that an int8 holds: a longer chain of epsilon arcs is taken for a cycle
SWEEP_ABOVE = 0.75  # the record of links is pruned when it is fuller than this,
GROW_ABOVE = 0.5  # and doubled if it is then still fuller than this
NO_ROOM = -1  # in place of a number of links: the record is too small for them


class Packed(NamedTuple):
    """A graph in which each node's emitting arcs come before its epsilon arcs."""

    bounds: np.ndarray  # [2 N + 1]: node n has emitting arcs from bounds[2n] and epsilon arcs from bounds[2n + 1]
    arcs: np.ndarray  # [A] of ARC
    original: np.ndarray  # [A], the arc's number in the graph
    depth: np.ndarray  # [N], 0 without epsilon arcs, else greater than that of any node with an epsilon arc to it
    deepest: int  # the greatest depth
    widest: int  # the most arcs at one node
    final: np.ndarray  # [N], -inf where a path cannot end


class Mixtures(NamedTuple):
    """The Gaussian mixtures from which the search computes just the log-likelihoods that it needs."""

    inputs: np.ndarray  # [T, F], as in ``Deferred``
    weights: np.ndarray  # [G, F], a row for each component
    first: np.ndarray  # [columns], the first component of each column's mixture
    size: np.ndarray  # [columns], its number of components


NO_MIXTURES = Mixtures(
    inputs=np.empty((0, 0), np.float32),
    weights=np.empty((0, 0), np.float32),
    first=np.empty(0, np.int64),
    size=np.empty(0, np.int64),
)


class Tokens(NamedTuple):
    """The tokens of the current frame, as a sparse set that need not be cleared between frames.

    Node ``n`` has a token if ``slot[n]`` is below the number of tokens and ``node[slot[n]] == n``.
    """

    slot: np.ndarray  # [N], the index of each node's token, or anything if it has none
    node: np.ndarray  # [N + 1], each token's node
    score: np.ndarray  # [N + 1], that of the best path to each token, less the best score of the frame before
    queue: np.ndarray  # [N + 1], room to list the tokens that are to be expanded


class Acoustics(NamedTuple):
    """The acoustic scores of the current frame."""

    scaled: np.ndarray  # [columns], log-likelihoods times the acoustic scale
    scored_at: np.ndarray  # [columns], the frame for which each mixture was last computed
    scratch: np.ndarray  # for ``score_mixture``


@numba.njit(cache=True, nogil=True)
def pack(
    offsets: np.ndarray, target: np.ndarray, label: np.ndarray, column: np.ndarray, score: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, int]:
    """Lay a graph out for the search. Returns the fields of ``Packed``, except ``final``.

    Args:
        offsets: ``[N + 1]``, each node's first arc.
        target: ``[A]``, the node to which each arc leads.
        label: ``[A]``, each arc's input label, 0 for epsilon.
        column: ``[labels]``, the column of the score matrix that each label reads.
        score: ``[A]``, the part of each arc's score that does not depend on the frame.
    """
    num_nodes = len(offsets) - 1
    bounds = np.empty(2 * num_nodes + 1, np.int32)
    depth = np.zeros(num_nodes, np.int8)
    arcs = np.empty(len(target), ARC)
    original = np.empty(len(target), np.int32)
    num_arcs = 0
    widest = 0
    for node in range(num_nodes):
        widest = max(widest, offsets[node + 1] - offsets[node])
        for is_epsilon in range(2):
            bounds[2 * node + is_epsilon] = num_arcs
            for arc in range(offsets[node], offsets[node + 1]):
                if (label[arc] == 0) == is_epsilon:
                    arcs[num_arcs].target = target[arc]
                    arcs[num_arcs].column = column[label[arc]]
                    arcs[num_arcs].score = score[arc]
                    original[num_arcs] = arc
                    depth[node] = is_epsilon
                    num_arcs += 1
    bounds[-1] = num_arcs
    _deepen(depth, bounds, arcs)
    return bounds, arcs, original, depth, np.int64(depth.max()), widest


@numba.njit(cache=True, nogil=True)
def _deepen(depth: np.ndarray, bounds: np.ndarray, arcs: np.ndarray) -> None:
    """Raise ``depth``, which starts as 1 at the nodes with epsilon arcs, until it is as ``Packed`` describes."""
    changed = True
    while changed:
        changed = False
        for node in range(len(depth)):
            for arc in range(bounds[2 * node + 1], bounds[2 * node + 2]):
                if 0 < depth[arcs[arc].target] <= depth[node]:
                    if depth[node] == MAX_DEPTH:
                        raise ValueError("The graph has a cycle of arcs that take no frame.")
                    depth[arcs[arc].target] = depth[node] + 1
                    changed = True


@numba.njit(cache=True, nogil=True)
def beam_search(
    graph: Packed,
    scores: np.ndarray,
    mixtures: Mixtures,
    acoustic_scale: np.float32,
    beam: np.float32,
    lattice_beam: np.float32,
    max_active: int,
    min_active: int,
    capacity: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Search one utterance.

    Args:
        graph: What is searched.
        scores: Log-likelihoods ``[T, columns]``. With ``mixtures``, the search writes those that it needs.
        mixtures: What to compute them from, or ``NO_MIXTURES`` if ``scores`` holds them all.
        acoustic_scale: Multiplies the log-likelihoods.
        beam: Tokens that score further than this below the frame's best are dropped.
        lattice_beam: Links whose best path scores further than this below the best path are dropped from the lattice.
        max_active: The beam narrows so that at most this many tokens survive a frame.
        min_active: The beam widens so that at least this many tokens survive a frame.
        capacity: How many links the record holds at first.

    Returns:
        The surviving links, the tokens where paths end, their final scores, and whether they are at final nodes
        after the last frame. If they are not, every token of the last frame that was reached may end a path.
    """
    num_frames = len(scores)
    tokens = _start_token(len(graph.final))
    score = tokens.score
    acoustics = _blank_acoustics(scores.shape[1], mixtures)
    acoustic = acoustics.scaled
    all_scores_known = len(mixtures.first) == 0
    links = np.empty(min(capacity, len(graph.arcs) * (num_frames + 1)) + graph.widest + 1, LINK)
    num_tokens = 1  # of this frame
    base = 0  # the number of this frame's first token
    num_links = 0
    first_link = 0  # of those into this frame
    cutoff = LOG_ZERO  # a link into this frame must score above it
    reached_end = False

    for frame in range(num_frames + 1):
        # Complete this frame's tokens and links, as Kaldi's ProcessNonemitting does.
        first_epsilon_link = num_links
        while True:
            num_tokens, num_links = _follow_epsilon(graph, tokens, num_tokens, base, cutoff, links, first_epsilon_link)
            if num_links != NO_ROOM:
                break
            links = np.concatenate((links, links))
        num_links = _scores_to_slacks(links, first_link, num_links, score, base, lattice_beam)
        if frame == num_frames:
            reached_end = True
            break
        if num_links > SWEEP_ABOVE * len(links):
            links, num_links, base = _make_room(links, num_links, base, num_tokens, lattice_beam)

        # Choose the tokens that go on, and score the frame for them.
        best = np.argmax(score[:num_tokens])
        active_beam = _active_beam(score[:num_tokens], score[best], beam, max_active, min_active)
        if all_scores_known:
            _read_frame(scores, frame, acoustic_scale, acoustic)
        else:
            _score_frame(
                graph, tokens, num_tokens, best, active_beam, mixtures, scores, frame, acoustic_scale, acoustics
            )

        # Pass them to the next frame, as Kaldi's ProcessEmitting does.
        first_link = num_links
        while True:
            num_links, cutoff = _follow_emitting(
                graph, tokens, num_tokens, base, best, active_beam, beam, acoustic, links, first_link
            )
            if num_links != NO_ROOM:
                break
            links = np.concatenate((links, links))
        if num_links == first_link:  # a dead end: this frame's tokens are all there is
            break
        base += num_tokens
        num_tokens, num_links = _arrive(links, first_link, num_links, cutoff, tokens, 0, base)

    return _finish(graph, tokens, num_tokens, base, links, num_links, lattice_beam, reached_end)


@numba.njit(cache=True, nogil=True)
def _start_token(num_nodes: int) -> Tokens:
    """Room for a token at every node, with one token at the start node."""
    slot = np.empty(num_nodes, np.uint32)
    node = np.empty(num_nodes + 1, np.int32)
    score = np.empty(num_nodes + 1, np.float32)
    queue = np.empty(num_nodes + 1, np.uint32)
    slot[0] = 0
    node[0] = 0
    score[0] = 0
    return Tokens(slot, node, score, queue)


@numba.njit(cache=True, nogil=True)
def _blank_acoustics(num_columns: int, mixtures: Mixtures) -> Acoustics:
    """Room for the scores of a frame, none of which is computed yet."""
    scaled = np.empty(num_columns, np.float32)
    scored_at = np.full(num_columns, -1)
    scratch = np.empty(len(mixtures.weights) + 3, np.float32)  # score_mixture writes in groups of four
    return Acoustics(scaled, scored_at, scratch)


@numba.njit(cache=True, nogil=True)
def _follow_epsilon(
    graph: Packed, tokens: Tokens, num_tokens: int, base: int, cutoff: np.float32, links: np.ndarray, num_links: int
) -> tuple[int, int]:
    """Follow epsilon arcs, depth by depth, so that a token is complete before it is expanded.

    Returns the token count, and the link count or ``NO_ROOM``. A second try finds the same tokens.
    """
    bounds = graph.bounds
    arcs = graph.arcs
    depth = graph.depth
    node = tokens.node
    score = tokens.score
    queue = tokens.queue
    num_seen = 0
    num_queued = 0
    for level in range(1, graph.deepest + 1):
        for token in range(num_seen, num_tokens):
            queue[np.uint64(num_queued)] = token
            num_queued += depth[np.uint32(node[token])] > 0
        num_seen = num_tokens
        first_link = num_links
        num_postponed = 0
        for index in range(num_queued):
            if index + 2 * PREFETCH_DISTANCE < num_queued:
                prefetch(bounds, 2 * node[queue[index + 2 * PREFETCH_DISTANCE]])
                prefetch(arcs, bounds[np.uint32(2 * node[queue[index + PREFETCH_DISTANCE]] + 1)])
            source = queue[index]
            if depth[np.uint32(node[source])] > level:
                queue[num_postponed] = source
                num_postponed += 1
                continue
            if num_links + graph.widest >= len(links):
                return num_tokens, NO_ROOM
            bound = np.uint64(2 * node[source] + 1)
            for arc in range(np.uint64(bounds[bound]), np.uint64(bounds[bound + np.uint64(1)])):
                path_score = score[source] + arcs[arc].score
                num_links = _offer(links, num_links, base + source, arcs[arc].target, arc, path_score, cutoff)
        num_queued = num_postponed
        if num_links > first_link:
            num_tokens, num_links = _arrive(links, first_link, num_links, cutoff, tokens, num_tokens, base)
    return num_tokens, num_links


@numba.njit(cache=True, nogil=True)
def _scores_to_slacks(
    links: np.ndarray, first_link: int, num_links: int, score: np.ndarray, base: int, lattice_beam: np.float32
) -> int:
    """Give this frame's links their slacks, and drop those beyond the lattice beam. Returns the link count."""
    num_kept = np.uint64(first_link)
    for index in range(np.uint64(first_link), np.uint64(num_links)):
        slack = score[np.uint32(links[index].target - base)] - links[index].slack
        links[num_kept] = links[index]
        links[num_kept].slack = slack
        num_kept += np.uint64(slack <= lattice_beam)
    return np.int64(num_kept)


@numba.njit(cache=True, nogil=True)
def _make_room(
    links: np.ndarray, num_links: int, base: int, num_tokens: int, lattice_beam: np.float32
) -> tuple[np.ndarray, int, int]:
    """Prune the record, and double it if that frees too little. Returns it, the link count and the new ``base``."""
    extra_cost = np.zeros(num_tokens, np.float32)  # any of this frame's tokens may yet be on the best path
    num_links, base = _sweep(links, num_links, base, extra_cost, lattice_beam)
    if num_links > GROW_ABOVE * len(links):
        links = np.concatenate((links, links))
    return links, num_links, base


@numba.njit(cache=True, nogil=True)
def _active_beam(
    score: np.ndarray, best_score: np.float32, beam: np.float32, max_active: int, min_active: int
) -> np.float32:
    """How far below the best a token may be and still go on, as in Kaldi's GetCutoff.

    That is ``beam``, widened to keep ``min_active`` tokens or narrowed to keep about ``max_active``.
    """
    if len(score) <= min_active:
        return np.float32(np.inf)
    num_in_beam = 0
    for token_score in score:
        num_in_beam += best_score - token_score <= beam
    if num_in_beam < min_active:
        rank = len(score) - min_active
        return best_score - np.partition(score, rank)[rank]
    if num_in_beam <= max_active:
        return beam
    score_range = min(beam, best_score - score.min()) + HISTOGRAM_MARGIN
    histogram = np.zeros(HISTOGRAM_BINS + 1, np.int32)
    bins_per_unit = np.float32(HISTOGRAM_BINS) / score_range
    for token_score in score:
        histogram[np.uint32(min((best_score - token_score) * bins_per_unit, np.float32(HISTOGRAM_BINS)))] += 1
    bins_kept = np.searchsorted(np.cumsum(histogram), max_active, side="right")
    return np.float32(max(bins_kept, 1) / bins_per_unit)


@numba.njit(cache=True, nogil=True)
def _read_frame(scores: np.ndarray, frame: int, acoustic_scale: np.float32, scaled: np.ndarray) -> None:
    """Fill ``scaled`` from a row of log-likelihoods that are all known."""
    for column in range(len(scaled)):
        scaled[column] = max(ACOUSTIC_FLOOR, acoustic_scale * scores[frame, column])


@numba.njit(cache=True, nogil=True)
def _score_frame(
    graph: Packed, tokens: Tokens, num_tokens: int, best: int, active_beam: np.float32,
    mixtures: Mixtures, scores: np.ndarray, frame: int, acoustic_scale: np.float32, acoustics: Acoustics,
) -> None:  # fmt: skip
    """Compute, once each, the mixtures on the arcs of the tokens that go on, into ``scores`` and ``acoustics``."""
    bounds = graph.bounds
    arcs = graph.arcs
    node = tokens.node
    score = tokens.score
    inputs, weights, first, size = mixtures
    scaled, scored_at, scratch = acoustics
    frame_inputs = inputs[frame]
    for token in range(num_tokens):
        if score[token] - score[best] < -active_beam:
            continue
        for arc in range(bounds[2 * node[token]], bounds[2 * node[token] + 1]):
            column = arcs[arc].column
            if scored_at[column] != frame:
                scores[frame, column] = score_mixture(frame_inputs, weights, first[column], size[column], scratch)[0]
                scaled[column] = max(ACOUSTIC_FLOOR, acoustic_scale * scores[frame, column])
                scored_at[column] = frame


@numba.njit(cache=True, nogil=True)
def _follow_emitting(
    graph: Packed, tokens: Tokens, num_tokens: int, base: int, best: int, active_beam: np.float32, beam: np.float32,
    acoustic: np.ndarray, links: np.ndarray, num_links: int,
) -> tuple[int, np.float32]:  # fmt: skip
    """Offer the emitting arcs of the tokens within ``active_beam`` of the token ``best``.

    Returns the link count or ``NO_ROOM``, and the next frame's cutoff, which rises with the best score offered.
    """
    bounds = graph.bounds
    arcs = graph.arcs
    node = tokens.node
    score = tokens.score
    queue = tokens.queue
    adaptive_beam = active_beam if active_beam == beam else active_beam + BEAM_DELTA
    best_score = score[best]  # new scores are relative to it, so they stay where float32 is precise
    cutoff = LOG_ZERO
    for arc in range(bounds[2 * node[best]], bounds[2 * node[best] + 1]):
        cutoff = max(cutoff, arcs[arc].score + acoustic[arcs[arc].column] - adaptive_beam)
    num_queued = 0
    for token in range(num_tokens):
        queue[np.uint64(num_queued)] = token
        num_queued += score[np.uint64(token)] - best_score >= -active_beam
    for index in range(num_queued):
        if index + 2 * PREFETCH_DISTANCE < num_queued:
            prefetch(bounds, 2 * node[queue[index + 2 * PREFETCH_DISTANCE]])
            prefetch(arcs, bounds[np.uint32(2 * node[queue[index + PREFETCH_DISTANCE]])])
        if num_links + graph.widest >= len(links):
            return NO_ROOM, cutoff
        source = queue[index]
        bound = np.uint64(2 * node[source])
        source_score = score[source] - best_score
        best_offer = LOG_ZERO
        for arc in range(np.uint64(bounds[bound]), np.uint64(bounds[bound + np.uint64(1)])):
            path_score = source_score + arcs[arc].score + acoustic[np.uint32(arcs[arc].column)]
            num_links = _offer(links, num_links, base + source, arcs[arc].target, arc, path_score, cutoff)
            best_offer = max(best_offer, path_score)
        cutoff = max(cutoff, best_offer - adaptive_beam)
    return num_links, cutoff


@numba.njit(cache=True, nogil=True, inline="always")
def _offer(
    links: np.ndarray, num_links: int, source: int, target: int, arc: int, path_score: np.float32, cutoff: np.float32
) -> int:
    """Note a link from the token ``source`` to the node ``target``. Returns the link count.

    The link counts only if it scores above ``cutoff``. Whether it does is unpredictable, so here and in ``_arrive``
    arithmetic takes the place of branches.
    """
    link = links[np.uint64(num_links)]
    link.source = source
    link.target = target
    link.arc = arc
    link.slack = path_score
    return num_links + (path_score > cutoff)


@numba.njit(cache=True, nogil=True)
def _arrive(
    links: np.ndarray, first_link: int, num_links: int, cutoff: np.float32, tokens: Tokens, num_tokens: int, base: int
) -> tuple[int, int]:
    """Find or add the token of each offered link that is still above ``cutoff``. Returns the token and link counts."""
    slot = tokens.slot
    node = tokens.node
    score = tokens.score
    num_kept = np.uint64(first_link)
    for index in range(np.uint64(first_link), np.uint64(num_links)):
        stays = links[index].slack > cutoff
        links[num_kept] = links[index]
        num_kept += np.uint64(stays)
    next_free = np.uint32(num_tokens)
    for index in range(np.uint64(first_link), num_kept):
        upcoming = min(index + np.uint64(2 * PREFETCH_DISTANCE), num_kept - np.uint64(1))
        prefetch(slot, links[upcoming].target)
        link = links[index]
        target = np.uint32(link.target)
        # The next free token is made ready, and is taken only if the node has none.
        node[next_free] = target
        score[next_free] = LOG_ZERO
        candidate = min(slot[target], next_free)
        token = candidate if node[candidate] == link.target else next_free
        best_score = max(score[token], link.slack)
        slot[target] = token
        score[token] = best_score
        link.target = base + token
        next_free = np.uint32(next_free + (token == next_free))
    return np.int64(next_free), np.int64(num_kept)


@numba.njit(cache=True, nogil=True)
def _finish(
    graph: Packed, tokens: Tokens, num_tokens: int, base: int, links: np.ndarray, num_links: int,
    lattice_beam: np.float32, reached_end: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:  # fmt: skip
    """Add the final scores and prune the lattice for the last time. Returns what ``beam_search`` does."""
    final = graph.final[tokens.node[:num_tokens]]
    complete = reached_end and final.max() > LOG_ZERO
    if not complete:
        final[:] = 0
    total = tokens.score[:num_tokens] + final
    extra_cost = total.max() - total
    is_end = (extra_cost <= lattice_beam) & (final > LOG_ZERO)
    extra_cost[~is_end] = np.inf
    num_links, base = _sweep(links, num_links, base, extra_cost, lattice_beam)
    new_number = base + np.cumsum(extra_cost < np.inf) - 1
    return links[:num_links].copy(), new_number[is_end].astype(np.int32), final[is_end], complete


@numba.njit(cache=True, nogil=True)
def _sweep(
    links: np.ndarray, num_links: int, base: int, last_extra_cost: np.ndarray, lattice_beam: np.float32
) -> tuple[int, int]:
    """Keep the links on paths within ``lattice_beam``, and renumber their tokens. Returns the link count and ``base``.

    As in Kaldi, a token's extra cost is how far the best path through it falls short of the best of all.
    ``last_extra_cost`` is what the tokens of the last frame start with, and is updated in place.
    """
    extra_cost = np.full(base + len(last_extra_cost), np.inf, np.float32)
    extra_cost[base:] = last_extra_cost
    first_kept = num_links  # survivors gather at the end of the record
    for index in range(num_links - 1, -1, -1):
        link = links[np.uint64(index)]
        link_cost = extra_cost[np.uint32(link.target)] + link.slack
        if link_cost <= lattice_beam and link_cost < np.inf:
            extra_cost[np.uint32(link.source)] = min(extra_cost[np.uint32(link.source)], link_cost)
            first_kept -= 1
            links[first_kept] = link
    last_extra_cost[:] = extra_cost[base:]

    new_number = np.empty(len(extra_cost), np.int32)
    num_alive = 0
    for token in range(len(extra_cost)):
        new_number[token] = num_alive
        num_alive += extra_cost[token] < np.inf
    num_kept = num_links - first_kept
    for index in range(num_kept):
        links[index] = links[first_kept + index]
        links[index].source = new_number[links[index].source]
        links[index].target = new_number[links[index].target]
    return num_kept, np.int64(new_number[base])
