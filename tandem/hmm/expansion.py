"""From a graph over phones to a graph over HMM labels, with cross-word triphone context: H and C of HCLG."""

import numba
import numpy as np

from tandem.fst.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import EXIT, Moves
from tandem.hmm.tree import CONTEXT_COLUMNS, LEAF, LEFT, PHONE, POSITION, RIGHT, Nodes
from tandem.lexicon.lexicon import POSITIONS, SILENCE, WORD_END

FIRST_MARKER = 1 << 30
"""Labels from here on are disambiguation symbols. They take no frame and pass through expansion."""
SHARE_ABOVE = 12  # phones that may follow a node: with fewer, sharing HMMs among them saves less than it costs

ARC = np.dtype([("source", "i4"), ("target", "i4"), ("label", "i4"), ("word", "i4"), ("score", "f4")])
FOLLOWER = np.dtype([("right", "i4"), ("target", "i4"), ("word", "i4"), ("score", "f4")])
"""An arc of the result that has yet to get the HMM of the owed phone, with the class of the phone to its right."""


def expand_phones(phones: Graph, hmm: Hmm) -> Graph:
    """Replace each phone by its HMM in context, without self-loops.

    A phone's HMM depends on the next phone, so it is emitted one arc late: a node of the result remembers the
    phone that is still owed, and the one before it::

        phones   K               AE          T           (the end)
        result   FIRST_MARKER    sil-K+AE    K-AE+T      AE-T+sil

    The first phone's arc, on which nothing is owed yet, gets ``FIRST_MARKER``, so that disambiguation symbols before
    and after that phone stay distinct.

    Only the contexts that the tree tells apart are built. Left neighbours of one class share a node. Where many phones
    may follow, those of one class share an HMM, and epsilon arcs lead from its end to each of them.

    Args:
        phones: Its labels are those of ``positioned``, epsilon, or disambiguation symbols.
        hmm: Gives the tree and the topology.
    """
    tree = hmm.tree
    arcs, num_nodes, reaches_end = _expand(
        phones.offsets, phones.target, phones.label, phones.word, phones.score, phones.final,
        tree.nodes, tree.left_classes, tree.right_classes, hmm.topology.moves,
    )  # fmt: skip
    final = np.full(num_nodes, -np.inf, np.float32)
    final[0] = phones.final[0]
    final[1] = 0 if reaches_end else -np.inf
    return Graph.of(arcs["source"], arcs["target"], arcs["label"], arcs["word"], arcs["score"], final)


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
    left_classes: np.ndarray,
    right_classes: np.ndarray,
    moves: Moves,
) -> tuple[np.ndarray, int, bool]:
    """The arcs as ``ARC``, the node count, and whether node 1, the end, is reached."""
    num_phones = len(tree.roots)
    num_labels = 1 + num_phones * POSITIONS
    arcs = np.empty(1024 + 8 * len(targets), ARC)  # usually enough, and only the pages that are written take memory
    num_arcs = 0
    followers = np.empty(np.diff(offsets).max() + 1, FOLLOWER)
    numbers = {0: 0}
    queue = [(0, 0, SILENCE, 0)]  # new node, old node, left phone, owed label
    num_nodes = 2
    reaches_end = False
    context = np.zeros(CONTEXT_COLUMNS, np.int32)
    inner_node = np.empty(len(moves.part), np.int64)
    while queue:
        source, node, left, owed = queue.pop()
        phone, position = divmod(max(owed - 1, 0), POSITIONS)
        while num_arcs + (offsets[node + 1] - offsets[node] + 1) * (2 * len(moves.source) + 1) > len(arcs):
            arcs = np.concatenate((arcs, arcs))

        # Find the target of each arc. Those that emit no phone are finished at once.
        num_followers = 0
        for arc in range(offsets[node], offsets[node + 1]):
            label = np.int64(labels[arc])
            is_phone = 0 < label < FIRST_MARKER
            right = (label - 1) // POSITIONS
            new_left, new_owed = (np.int64(left_classes[right, phone]), label) if is_phone else (left, owed)
            key = (targets[arc] * num_phones + new_left) * num_labels + new_owed
            if key not in numbers:
                numbers[key] = num_nodes
                queue.append((num_nodes, np.int64(targets[arc]), new_left, new_owed))
                num_nodes += 1
            if is_phone and owed > 0:
                _note(followers[num_followers], right_classes[phone, right], numbers[key], words[arc], scores[arc])
                num_followers += 1
            else:
                marker = FIRST_MARKER if is_phone else label
                num_arcs = _add(arcs, num_arcs, source, numbers[key], marker, words[arc], scores[arc])
        if owed > 0 and final[node] > -np.inf:  # one more arc, to the end, emits the owed phone
            _note(followers[num_followers], right_classes[phone, SILENCE], 1, 0, final[node])
            num_followers += 1
            reaches_end = True

        # Emit the HMM of the owed phone, once for each follower or for each class of them.
        shares = num_followers > SHARE_ABOVE
        if shares:
            followers[:num_followers] = followers[np.argsort(followers["right"][:num_followers], kind="mergesort")]
        context[PHONE] = phone
        context[LEFT] = left
        context[POSITION] = position
        end = 0
        while end < num_followers:
            first = end
            end += 1
            while shares and end < num_followers and followers[end].right == followers[first].right:
                end += 1
            if end > first + 1:
                num_arcs = _join(arcs, num_arcs, followers[first:end], num_nodes)
                num_nodes += 1
            context[RIGHT] = followers[first].right
            num_arcs, num_nodes = _add_hmm(
                arcs, num_arcs, num_nodes, source, followers[first], context, tree, moves, inner_node
            )
    return arcs[:num_arcs], num_nodes, reaches_end


@numba.njit(cache=True, nogil=True, inline="always")
def _note(follower: np.void, right: int, target: int, word: int, score: float) -> None:
    follower["right"] = right
    follower["target"] = target
    follower["word"] = word
    follower["score"] = score


@numba.njit(cache=True, nogil=True, inline="always")
def _add(arcs: np.ndarray, num_arcs: int, source: int, target: int, label: int, word: int, score: float) -> int:
    """Append an arc, and return the new count."""
    arc = arcs[num_arcs]
    arc.source = source
    arc.target = target
    arc.label = label
    arc.word = word
    arc.score = score
    return num_arcs + 1


@numba.njit(cache=True, nogil=True)
def _join(arcs: np.ndarray, num_arcs: int, followers: np.ndarray, junction: int) -> int:
    """Lead from the new node ``junction`` to all ``followers``, and make the first of them an arc to that node.

    That arc gets their total score, so that the search knows it early. Returns the new count of arcs.
    """
    total = -np.inf
    for follower in followers:
        total = np.logaddexp(total, follower.score)
    for follower in followers:
        num_arcs = _add(arcs, num_arcs, junction, follower.target, 0, follower.word, follower.score - total)
    _note(followers[0], followers[0].right, junction, 0, total)
    return num_arcs


@numba.njit(cache=True, nogil=True, inline="always")
def _add_hmm(
    arcs: np.ndarray, num_arcs: int, num_nodes: int, source: int, follower: np.void,
    context: np.ndarray, tree: Nodes, moves: Moves, inner_node: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Add the HMM of ``context`` from ``source`` to the target of ``follower``. Returns the arc and node counts.

    ``inner_node`` is room for the graph node of each node of the topology.
    """
    num_moves = len(moves.source)
    speech = context[PHONE] != SILENCE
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
        question = tree.roots[context[PHONE], moves.part[move_source]]
        while tree.column[question] != LEAF:
            question = tree.child[question] + tree.answers[question, context[tree.column[question]]]
        ends_word = move_target == EXIT and context[POSITION] & WORD_END > 0
        label = 1 + 2 * (tree.child[question] * num_moves + move) + ends_word  # as Hmm.label
        following = np.int64(follower["target"]) if move_target == EXIT else inner_node[move_target]
        if moves.entry[move_source]:
            num_arcs = _add(arcs, num_arcs, source, following, label, follower["word"], follower["score"])
        if inner_node[move_source] >= 0:
            num_arcs = _add(arcs, num_arcs, inner_node[move_source], following, label, 0, 0.0)
    return num_arcs, num_nodes
