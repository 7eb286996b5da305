"""Choosing the weights of neural rescoring on a fixed grid."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d

from tandem.decoding.tuning import TOLERANCE
from tandem.search.nbest import NeuralWeights

MODEL_WEIGHTS = np.arange(11) / 10
WORD_BONUSES = np.arange(-8, 9) / 2
SMOOTHING = np.array([1, 2, 1]) / 4


class ScoredList(NamedTuple):
    """An utterance's ``N`` best word sequences."""

    scores: np.ndarray  # [N], before rescoring
    measures: np.ndarray  # [N, 3], as ``sentence_measures`` gives them
    errors: np.ndarray  # [N]


def tune_neural_weights(lists: Iterable[ScoredList]) -> NeuralWeights:
    """The weights with the fewest errors, after averaging counts with their neighbours as ``tune`` does.

    No rescoring at all wins unless it has more errors.
    """
    grid = np.stack(np.meshgrid(MODEL_WEIGHTS, MODEL_WEIGHTS, WORD_BONUSES, indexing="ij"), axis=-1)
    errors = np.zeros(grid.shape[:-1])
    signed_grid = grid * [1, -1, 1]  # the n-gram model's score is subtracted
    for nbest in lists:
        rescored = nbest.scores + signed_grid @ nbest.measures.T
        errors += nbest.errors[np.argmax(rescored, axis=-1)]
    smooth = errors
    for axis in range(errors.ndim):
        smooth = correlate1d(smooth, SMOOTHING, axis, mode="nearest")
    good = smooth <= smooth.min() + TOLERANCE * np.sqrt(smooth.min())
    # Among near equals, the point nearest their middle is the safest.
    good_points = np.argwhere(good)
    distances = np.square(good_points - good_points.mean(0)).sum(1)
    best = tuple(good_points[np.argmin(distances)])
    unchanged = (0, 0, int(np.argmax(WORD_BONUSES == 0)))
    return NeuralWeights(*grid[best if errors[best] < errors[unchanged] else unchanged].tolist())
