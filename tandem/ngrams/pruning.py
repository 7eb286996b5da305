"""Entropy pruning (Stolcke 1998, "Entropy-based pruning of backoff language models")."""

import math

import numba
import numpy as np

from tandem.ngrams.table import END_NUMBER, START_NUMBER, NgramTable
from tandem.ngrams.trie import Trie, lower_order_score, normalise, suffixes, unlisted_mass


def pruned(table: NgramTable, size: int) -> NgramTable:
    """``table`` without the n-grams whose loss changes it least, and with new back-off weights.

    Args:
        table: It is not changed.
        size: The most n-grams to keep. All unigrams stay, even if they are more.
    """
    if table.size <= size or table.order == 1:
        return table
    loss = relative_entropies(table)
    _raise_to_continuations(table.offsets, loss)
    first_bigram = table.levels[0].stop
    num_dropped = table.size - max(size, len(table.words))
    threshold = np.partition(loss[first_bigram:], num_dropped - 1)[num_dropped - 1]
    kept = loss > threshold
    kept[:first_bigram] = True
    del loss

    entries = np.flatnonzero(kept)
    order = sum(bool(kept[level].any()) for level in table.levels)
    histories = entries[entries < table.levels[max(order - 2, 0)].stop]
    offsets = np.append(np.searchsorted(entries, table.offsets[histories]), len(entries)).astype(np.int32)
    result = NgramTable(
        table.words, table.word[entries], table.score[entries], np.zeros(len(histories), np.float32), offsets
    )
    normalise(result.trie, suffixes(result.trie))
    return result


def relative_entropies(table: NgramTable) -> np.ndarray:
    """For each entry ``[E]`` above the unigrams, how far the model would move, in nats, if it alone were dropped."""
    history_scores = np.zeros(len(table.back_off), np.float32)
    history_scores[table.levels[0]] = table.score[table.levels[0]]
    history_scores[1 + START_NUMBER] = table.score[1 + END_NUMBER]  # as many sentences start as end
    return _relative_entropies(table.trie, suffixes(table.trie), history_scores)


@numba.njit(cache=True, nogil=True)
def _relative_entropies(trie: Trie, suffix: np.ndarray, history_scores: np.ndarray) -> np.ndarray:
    """``history_scores`` has the log-probabilities of the unigrams, and gets those of longer histories."""
    loss = np.zeros(len(trie.word), np.float32)
    for history in range(1, len(trie.back_off)):
        unlisted, lower_unlisted = unlisted_mass(trie, suffix, history)
        back_off = math.log(unlisted / lower_unlisted)
        for entry in range(trie.offsets[history], trie.offsets[history + 1]):
            score = np.float64(trie.score[entry])
            lower = lower_order_score(trie, suffix, history, entry)
            if entry < len(history_scores):
                history_scores[entry] = history_scores[history] + score
            new_back_off = math.log((unlisted + math.exp(score)) / (lower_unlisted + math.exp(lower)))
            change = math.exp(score) * (lower + new_back_off - score) + unlisted * (new_back_off - back_off)
            loss[entry] = -math.exp(history_scores[history]) * change
    return loss


@numba.njit(cache=True, nogil=True)
def _raise_to_continuations(offsets: np.ndarray, loss: np.ndarray) -> None:
    """A history has to stay as long as any n-gram that continues it."""
    for history in range(len(offsets) - 2, 0, -1):
        for entry in range(offsets[history], offsets[history + 1]):
            loss[history] = max(loss[history], loss[entry])
