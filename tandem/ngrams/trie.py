"""The compiled loops over an ``NgramTable``'s arrays."""

import math
from typing import NamedTuple

import numba
import numpy as np

ROOT = 0
"""The entry of the empty history."""
ABSENT = -1
NO_MASS = 1e-6  # less probability than this is rounding, in sums of float32 values


class Trie(NamedTuple):
    """See ``NgramTable``."""

    word: np.ndarray
    score: np.ndarray
    back_off: np.ndarray
    offsets: np.ndarray


@numba.njit(cache=True, nogil=True, inline="always")
def first_child_from(trie: Trie, entry: int, word: int) -> int:
    """The first continuation of the history ``entry`` whose word is not below ``word``, or the end of them."""
    low = np.int64(trie.offsets[entry])
    high = np.int64(trie.offsets[entry + 1])
    while low < high:
        middle = (low + high) >> 1
        if trie.word[middle] < word:
            low = middle + 1
        else:
            high = middle
    return low


@numba.njit(cache=True, nogil=True, inline="always")
def child(trie: Trie, entry: int, word: int) -> int:
    """The entry that continues ``entry`` with ``word``, or ``ABSENT``."""
    if entry == ROOT:
        return 1 + word
    if entry == ABSENT or entry >= len(trie.back_off):
        return ABSENT
    found = first_child_from(trie, entry, word)
    return found if found < trie.offsets[entry + 1] and trie.word[found] == word else ABSENT


@numba.njit(cache=True, nogil=True)
def log_probability(trie: Trie, ngram: np.ndarray) -> float:
    """Of the last word of ``ngram`` after the others. An entry whose score is NaN counts as absent."""
    score = 0.0
    for start in range(len(ngram)):
        history = ROOT
        for word in ngram[start:-1]:
            history = child(trie, history, word)
        found = child(trie, history, ngram[-1])
        if found != ABSENT and not math.isnan(trie.score[found]):
            return score + trie.score[found]
        if ROOT < history < len(trie.back_off):
            score += trie.back_off[history]
    return -np.inf


@numba.njit(cache=True, nogil=True)
def log_probabilities(trie: Trie, tokens: np.ndarray, order: int, start: int) -> np.ndarray:
    """The log-probability ``[N]`` of each word of a text after those before it.

    Args:
        trie: The n-gram model that scores the text.
        tokens: ``[N]``, word numbers. ``start`` and ``ABSENT`` score NaN, and no history reaches back over either.
        order: The length of the model's longest n-grams.
        start: The number of ``<s>``.
    """
    scores = np.full(len(tokens), np.nan)
    history_start = 0
    for position in range(len(tokens)):
        if tokens[position] == start or tokens[position] == ABSENT:
            history_start = position + (tokens[position] == ABSENT)
        else:
            scores[position] = log_probability(trie, tokens[max(history_start, position + 1 - order) : position + 1])
    return scores


@numba.njit(cache=True, nogil=True)
def suffixes(trie: Trie) -> np.ndarray:
    """For each entry ``[E]``, that of its longest proper suffix."""
    suffix = np.zeros(len(trie.word), np.int32)
    for history in range(1, len(trie.back_off)):
        for entry in range(trie.offsets[history], trie.offsets[history + 1]):
            shorter = np.int64(history)
            found = ABSENT
            while found == ABSENT:
                shorter = np.int64(suffix[shorter])
                found = child(trie, shorter, trie.word[entry])
            suffix[entry] = found
    return suffix


@numba.njit(cache=True, nogil=True, inline="always")
def lower_order_score(trie: Trie, suffix: np.ndarray, history: int, entry: int) -> float:
    """The log-probability of the word of ``entry`` after its ``history`` without the first word."""
    score = 0.0
    shorter = suffix[history]
    while not trie.offsets[shorter] <= suffix[entry] < trie.offsets[shorter + 1]:
        score += trie.back_off[shorter]
        shorter = suffix[shorter]
    return score + trie.score[suffix[entry]]


@numba.njit(cache=True, nogil=True, inline="always")
def unlisted_mass(trie: Trie, suffix: np.ndarray, history: int) -> tuple[float, float]:
    """The probability of the words that ``history`` does not list: after it, and after it without its first word."""
    mass = 1.0
    lower_mass = 1.0
    for entry in range(trie.offsets[history], trie.offsets[history + 1]):
        mass -= math.exp(trie.score[entry])
        lower_mass -= math.exp(lower_order_score(trie, suffix, history, entry))
    return max(mass, NO_MASS), max(lower_mass, NO_MASS)


@numba.njit(cache=True, nogil=True)
def normalise(trie: Trie, suffix: np.ndarray) -> None:
    """Set the back-off weights so that each history's probabilities sum to one."""
    for history in range(1, len(trie.back_off)):
        mass, lower_mass = unlisted_mass(trie, suffix, history)
        trie.back_off[history] = math.log(mass / lower_mass)
