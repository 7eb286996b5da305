"""Choosing the LM weight and the insertion penalty on a grid that follows the minimum."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import correlate

from tandem.search.options import Weights

USUAL_WEIGHT = 16.0  # the LM weight at the grid's origin
SEARCH_STEP = 2 ** (1 / 2)  # the ratio of neighbouring LM weights at which dev is decoded
WEIGHT_STEP = 2 ** (1 / 6)  # and of those on the grid, at which its lattices are rescored
PENALTY_STEP = 0.5
# The part of the grid that is looked at, in steps from the start.
START_RADIUS = 4
WIDEN_BY = 3
MAX_RADIUS = 30
SMOOTHING = np.outer([1, 2, 1], [1, 2, 1]) / 16
TOLERANCE = 0.1  # of the standard deviation of an error count


def search_weight(lm_weight: float) -> float:
    """The nearest of the LM weights at which dev is decoded."""
    return round(SEARCH_STEP ** round(math.log(lm_weight, SEARCH_STEP)), 3)


def tune(errors: Callable[[Sequence[Weights]], Sequence[float]], start: Weights) -> Weights:
    """The grid point with the fewest ``errors``. The grid is fixed, and ``start`` only says where to look first.

    The part that is looked at widens on any side where the best point lies on its edge. Counts are averaged with
    their neighbours first, because on a small dev set the lowest is mostly luck. Among near equals, the point
    nearest to ``USUAL_WEIGHT`` and no penalty wins: under a flat language model the weight and the penalty trade
    off exactly, and noise would lead the search far along that ridge.

    Args:
        errors: Gives the number of errors on dev under each of several weights.
        start: The search begins at the grid point nearest to these.
    """

    def weights_at(point: tuple[int, int]) -> Weights:
        return Weights(round(USUAL_WEIGHT * WEIGHT_STEP ** point[0], 3), PENALTY_STEP * point[1])

    steps = (math.log(start.lm_weight / USUAL_WEIGHT, WEIGHT_STEP), start.insertion_penalty / PENALTY_STEP)
    centre = np.round(steps).astype(int)
    errors_at: dict[tuple[int, int], float] = {}
    low = centre - START_RADIUS
    high = centre + START_RADIUS
    while True:
        points = [(row, column) for row in range(low[0], high[0] + 1) for column in range(low[1], high[1] + 1)]
        missing = [point for point in points if point not in errors_at]
        errors_at.update(zip(missing, errors([weights_at(point) for point in missing])))
        grid = np.reshape([errors_at[point] for point in points], high - low + 1)
        smooth = correlate(grid.astype(float), SMOOTHING, mode="nearest").ravel()
        good = smooth <= smooth.min() + TOLERANCE * np.sqrt(smooth.min())
        best = min((point for point, close in zip(points, good) if close), key=lambda point: np.hypot(*point))
        widen_down = (low == best) & (low > centre - MAX_RADIUS)
        widen_up = (high == best) & (high < centre + MAX_RADIUS)
        if not (widen_down.any() or widen_up.any()):
            return weights_at(best)
        low = low - WIDEN_BY * widen_down
        high = high + WIDEN_BY * widen_up
