"""Carrying an alignment over to an HMM with another clock, topology or tree."""

from functools import cache

import numpy as np

from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import EXIT, Topology
from tandem.hmm.tree import PART, PHONE, POSITION
from tandem.lexicon.lexicon import SILENCE, WORD_END


def converted_labels(labels: np.ndarray, source: Hmm, target: Hmm, num_frames: int) -> np.ndarray | None:
    """One utterance's alignment under ``target``, with the same phones at the nearest times that it allows.

    Args:
        labels: The alignment ``[T]`` under ``source``.
        source: The HMM that the labels refer to.
        target: An HMM with the same phones, and any clock, topology and tree.
        num_frames: The utterance's number of frames on the clock of ``target``.

    Returns:
        Labels ``[num_frames]``, or None if the phones need more frames than that.
    """
    phones = source.phone_spans(labels)
    contexts = source.contexts(labels)[phones.start]
    wanted_starts = target.clock.nearest_edges(source.clock.edges(phones.start))
    return labels_of_phones(contexts, wanted_starts, target, num_frames)


def labels_of_phones(contexts: np.ndarray, starts: np.ndarray, target: Hmm, num_frames: int) -> np.ndarray | None:
    """The labels ``[num_frames]`` of an utterance's phones, or None if they need more frames than that.

    A phone that is too short for the topology takes frames from its neighbours. Within a phone, the nodes share the
    frames equally.

    Args:
        contexts: ``[P, 5]``, each phone with its neighbours and its position in the word.
        starts: ``[P]``, the frame at which each should start.
        target: The HMM whose labels are given.
        num_frames: The length of the utterance.
    """
    paths = [_paths(target.topology, speech=bool(phone != SILENCE)) for phone in contexts[:, PHONE]]
    fewest_frames = np.array([len(by_length[0]) for by_length in paths])
    if fewest_frames.sum() > num_frames:
        return None
    edges = _with_room(starts, fewest_frames, num_frames)

    visits = []  # of nodes: the phone's number in the utterance, the move that leaves the node, and its first frame
    for number, (start, length) in enumerate(zip(edges.tolist(), np.diff(edges).tolist())):
        path = next(path for path in reversed(paths[number]) if len(path) <= length)
        visits += [(number, move, start + index * length // len(path)) for index, move in enumerate(path)]
    phone_number, move, first_frame = np.array(visits).T

    moves = target.topology.moves
    contexts = contexts[phone_number]
    contexts[:, PART] = moves.part[moves.source[move]]
    ends_word = (moves.target[move] == EXIT) & (contexts[:, POSITION] & WORD_END > 0)
    first_labels = target.label(target.tree.leaves(contexts), move, ends_word)
    converted = np.repeat(target.labels.loop[first_labels], np.diff(first_frame, append=num_frames))
    converted[first_frame] = first_labels
    return converted


def _with_room(starts: np.ndarray, fewest_frames: np.ndarray, num_frames: int) -> np.ndarray:
    """The edges ``[P + 1]`` of phones that should begin at ``starts`` ``[P]`` and need ``fewest_frames`` ``[P]``."""
    needed_before = np.append(0, fewest_frames.cumsum())
    spare_frames = num_frames - needed_before[-1]
    # Each phone has room exactly if the spare frames before the edges never fall.
    spare_before = (np.append(starts, num_frames) - needed_before).clip(0, spare_frames)
    spare_before[0] = 0
    pushed_later = np.maximum.accumulate(spare_before)
    pushed_earlier = np.minimum.accumulate(spare_before[::-1])[::-1]
    return needed_before + (pushed_later + pushed_earlier) // 2


@cache
def _paths(topology: Topology, speech: bool) -> list[list[int]]:
    """Forward paths through a phone as lists of moves: one for each possible number of nodes, from the shortest."""
    moves = topology.moves
    from_node: dict[int, dict[int, list[int]]] = {EXIT: {0: []}}  # the ways to the exit, by their lengths
    for node in np.flatnonzero(moves.speech == speech)[::-1].tolist():
        is_forward = (moves.source == node) & ((moves.target > node) | (moves.target == EXIT))
        from_node[node] = {
            length + 1: [move, *rest]
            for move in np.flatnonzero(is_forward).tolist()
            for length, rest in from_node[moves.target[move]].items()
        }
    entries = np.flatnonzero(moves.entry & (moves.speech == speech))[::-1].tolist()
    by_length = {length: path for node in entries for length, path in from_node[node].items()}
    return [by_length[length] for length in sorted(by_length)]
