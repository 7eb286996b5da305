"""The labels of a lattice's best path, and how sure the lattice is of each."""

from typing import NamedTuple

import numpy as np

from tandem.hmm.hmm import Hmm
from tandem.search.lattice import Lattice
from tandem.search.options import Weights


class RecognisedFrames(NamedTuple):
    """The best path's ``labels`` ``[T]``, and the ``confidences`` ``[T]`` of their phones, from 0 to 1."""

    labels: np.ndarray
    confidences: np.ndarray


def recognised_frames(lattice: Lattice, hmm: Hmm, weights: Weights) -> RecognisedFrames:
    """A frame's confidence is the posterior of all paths that have the best path's phone there.

    So a wrong word counts against only those of its phones that are in doubt. Where most words are new, that leaves
    far more to learn from than a confidence of whole words would.

    Args:
        lattice: The lattice of one utterance.
        hmm: The HMM whose labels it has.
        weights: The LM weight and the insertion penalty, under which its paths compete.
    """
    labels = lattice.best_frames(weights)["label"]
    takes_a_frame = lattice.arcs["label"] > 0
    frames = lattice.arcs["frame"][takes_a_frame]
    phones = hmm.labels.phone[lattice.arcs["label"][takes_a_frame]]
    posteriors = lattice.finite_posteriors(weights)[takes_a_frame]
    agrees = phones == hmm.labels.phone[labels][frames]
    confidences = np.bincount(frames[agrees], posteriors[agrees], minlength=len(labels))
    return RecognisedFrames(labels, confidences.clip(0, 1).astype(np.float32))
