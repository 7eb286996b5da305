"""The first alignment, made with no model."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import EXIT
from tandem.lexicon.lexicon import SILENCE, Lexicon

LOUD = 0.3  # of the way from an utterance's quietest frames to its loudest
CLICK_FRAMES = 11  # the width of the median filter that keeps clicks from counting as speech


def flat_start(hmm: Hmm, lexicon: Lexicon, words: Sequence[int], energy: np.ndarray) -> np.ndarray | None:
    """Align one utterance evenly. Its quiet ends are silence, and the HMM nodes of its words share the rest equally.

    Args:
        hmm: The monophone HMM whose labels the alignment gets.
        lexicon: Each word's first variant is used.
        words: The transcript, as the lexicon's numbers.
        energy: ``[T]``, how loud each frame is.

    Returns:
        Labels ``[T]``, or None if the utterance has too few frames.
    """
    variants = [lexicon.pronunciations[word][0] for word in words]
    spoken = [(phone, index == len(variant)) for variant in variants for index, phone in enumerate(variant, 1)]
    pause = [(SILENCE, False)]
    num_frames = len(energy)
    if num_frames == 0:
        return None
    if not spoken:
        return _spread(hmm, pause, num_frames)
    smooth = median_filter(energy, CLICK_FRAMES, mode="nearest")
    loud = np.flatnonzero(smooth >= smooth.min() + LOUD * np.ptp(smooth))
    shortest_pause = hmm.topology.silence_states
    quiet_lead = max(loud[0], shortest_pause)
    quiet_tail = max(num_frames - 1 - loud[-1], shortest_pause)
    for lead, tail in ((quiet_lead, quiet_tail), (shortest_pause, shortest_pause)):
        if (speech := _spread(hmm, spoken, num_frames - lead - tail)) is not None:
            return np.hstack([_spread(hmm, pause, lead), speech, _spread(hmm, pause, tail)])  # type: ignore[list-item]
    return _spread(hmm, spoken, num_frames)


def _spread(hmm: Hmm, units: Sequence[tuple[int, bool]], num_frames: int) -> np.ndarray | None:
    """Equal time for each node of the ``units``, which are phones and whether they end a word."""
    moves = hmm.topology.moves
    paths = {speech: hmm.topology.main_path(speech) for speech in (False, True)}
    visits = [(phone, move, ends_word) for phone, ends_word in units for move in paths[phone != SILENCE]]
    if len(visits) > num_frames:
        return None
    phone, move, ends_word = np.array(visits).T
    state = hmm.tree.child[hmm.tree.roots[phone, moves.part[moves.source[move]]]]
    first_label = hmm.label(state, move, ends_word * (moves.target[move] == EXIT))
    edges = np.arange(len(visits) + 1) * num_frames // len(visits)
    labels = np.repeat(hmm.labels.loop[first_label], np.diff(edges))
    labels[edges[:-1]] = first_label
    return labels
