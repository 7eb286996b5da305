"""The first alignment, made with no model."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from tandem.hmm.hmm import Hmm
from tandem.hmm.lexicon import SILENCE, Lexicon
from tandem.hmm.topology import EXIT

LOUD = 0.3  # of the way from an utterance's quietest frames to its loudest
CLICK_FRAMES = 11  # the width of the median filter that keeps clicks from counting as speech


def flat_start(hmm: Hmm, lexicon: Lexicon, words: Sequence[int], energy: np.ndarray) -> np.ndarray | None:
    """Monophone labels ``[T]``, or None if the utterance has too few frames.

    The quiet ends by ``energy`` ``[T]`` are silence, and the nodes of each word's first variant share the rest
    equally.
    """
    variants = [lexicon.pronunciations[word][0] for word in words]
    spoken = [(phone, index == len(variant)) for variant in variants for index, phone in enumerate(variant, 1)]
    pause = [(SILENCE, False)]
    frames = len(energy)
    if frames == 0:
        return None
    if not spoken:
        return _spread(hmm, pause, frames)
    smooth = median_filter(energy, CLICK_FRAMES, mode="nearest")
    loud = np.flatnonzero(smooth >= smooth.min() + LOUD * np.ptp(smooth))
    least = hmm.topology.silence_states
    for lead, tail in ((max(loud[0], least), max(frames - 1 - loud[-1], least)), (least, least)):
        if (speech := _spread(hmm, spoken, frames - lead - tail)) is not None:
            return np.hstack([_spread(hmm, pause, lead), speech, _spread(hmm, pause, tail)])  # type: ignore[list-item]
    return _spread(hmm, spoken, frames)


def _spread(hmm: Hmm, units: Sequence[tuple[int, bool]], frames: int) -> np.ndarray | None:
    """Equal time for each node of the ``units``, which are phones and whether they end a word."""
    moves = hmm.topology.moves
    paths = {speech: hmm.topology.main_path(speech) for speech in (False, True)}
    visits = [(phone, move, last) for phone, last in units for move in paths[phone != SILENCE]]
    if len(visits) > frames:
        return None
    phone, move, last = np.array(visits).T
    state = hmm.tree.child[hmm.tree.roots[phone, moves.part[moves.source[move]]]]
    first = hmm.label(state, move, last * (moves.target[move] == EXIT))
    edges = np.arange(len(visits) + 1) * frames // len(visits)
    labels = np.repeat(hmm.labels.loop[first], np.diff(edges))
    labels[edges[:-1]] = first
    return labels
