"""Posteriors of boundaries that must stay in order."""

import numba
import numpy as np


@numba.njit(cache=True, nogil=True)
def boundary_posteriors(scores: np.ndarray, places: np.ndarray, shortest: np.ndarray) -> np.ndarray:
    """Forward-backward over a chain of ``B`` boundaries, each of which takes one of ``K`` places.

    A choice of places scores the sum of their ``scores``, and is allowed if no segment is too short. At least one
    choice must be allowed.

    Args:
        scores: The log-score of each place, ``[B, K]``; minus infinity for a place that is ruled out.
        places: Their frame numbers ``[B, K]``, which do not fall along a row.
        shortest: The fewest frames between each boundary and the next, ``[B - 1]``.

    Returns:
        The posterior of each place, ``[B, K]``.
    """
    count, width = scores.shape
    forward = scores.copy()
    for boundary in range(1, count):
        total = -np.inf  # of the previous boundary's places that are early enough
        earlier = 0
        for place in range(width):
            while earlier < width and places[boundary - 1, earlier] + shortest[boundary - 1] <= places[boundary, place]:
                total = np.logaddexp(total, forward[boundary - 1, earlier])
                earlier += 1
            forward[boundary, place] += total
    backward = np.zeros((count, width))
    for boundary in range(count - 2, -1, -1):
        total = -np.inf  # of the next boundary's places that are late enough
        later = width - 1
        for place in range(width - 1, -1, -1):
            while later >= 0 and places[boundary, place] + shortest[boundary] <= places[boundary + 1, later]:
                total = np.logaddexp(total, scores[boundary + 1, later] + backward[boundary + 1, later])
                later -= 1
            backward[boundary, place] = total
    posteriors = forward + backward
    for boundary in range(count):
        weights = np.exp(posteriors[boundary] - posteriors[boundary].max())
        posteriors[boundary] = weights / weights.sum()
    return posteriors
