"""The linear interpolation of two back-off models, as SRILM's ``-mix-lm`` makes it."""

import math

import numba
import numpy as np

from tandem.ngrams.table import NEVER, Level, NgramTable
from tandem.ngrams.trie import Trie, log_probability, normalise, suffixes


def mixed(first: NgramTable, second: NgramTable, weight: float) -> NgramTable:
    """A model in which the n-grams of either have the mixture's probability, and all others back off.

    Args:
        first: A model of any order.
        second: A model of any order, with the same ``words``.
        weight: The share of ``second``, between 0 and 1.
    """
    levels = []
    for order in range(1, max(first.order, second.order) + 1):
        ngrams = np.concatenate([table.ngrams(order).words for table in (first, second) if order <= table.order])
        of_first = _log_probabilities(first.trie, ngrams) + np.float32(math.log1p(-weight))
        of_second = _log_probabilities(second.trie, ngrams) + np.float32(math.log(weight))
        score = np.logaddexp(of_first, of_second).clip(min=NEVER)
        levels.append(Level(ngrams, score, np.zeros_like(score)))
    table = NgramTable.of(first.words, levels)
    if table.order > 1:
        normalise(table.trie, suffixes(table.trie))
    return table


@numba.njit(cache=True, nogil=True)
def _log_probabilities(trie: Trie, ngrams: np.ndarray) -> np.ndarray:
    """The log-probability ``[K]`` of the last word of each of ``ngrams`` ``[K, n]`` after the others."""
    scores = np.empty(len(ngrams), np.float32)
    for row in range(len(ngrams)):
        scores[row] = log_probability(trie, ngrams[row])
    return scores
