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
    place = first_child_from(trie, entry, word)
    return place if place < trie.offsets[entry + 1] and trie.word[place] == word else ABSENT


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
    """For each of ``tokens`` ``[N]``; NaN for the word ``start``, which begins a sentence, and for ``ABSENT``.

    No history reaches back over either.
    """
    scores = np.full(len(tokens), np.nan)
    first = 0
    for place in range(len(tokens)):
        if tokens[place] == start or tokens[place] == ABSENT:
            first = place + (tokens[place] == ABSENT)
        else:
            scores[place] = log_probability(trie, tokens[max(first, place + 1 - order) : place + 1])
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
    own = lower = 1.0
    for entry in range(trie.offsets[history], trie.offsets[history + 1]):
        own -= math.exp(trie.score[entry])
        lower -= math.exp(lower_order_score(trie, suffix, history, entry))
    return max(own, NO_MASS), max(lower, NO_MASS)


@numba.njit(cache=True, nogil=True)
def normalise(trie: Trie, suffix: np.ndarray) -> None:
    """Set the back-off weights so that each history's probabilities sum to one."""
    for history in range(1, len(trie.back_off)):
        own, lower = unlisted_mass(trie, suffix, history)
        trie.back_off[history] = math.log(own / lower)
