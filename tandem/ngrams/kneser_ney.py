"""Estimating n-gram models by interpolated Kneser-Ney smoothing.

The method is that of Chen and Goodman 1998, "An empirical study of smoothing techniques for language modeling".
A text is an array of word numbers, with ``<s>`` and ``</s>`` around each sentence.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np

from tandem.ngrams.table import END, END_NUMBER, NEVER, START, START_NUMBER, NgramTable
from tandem.ngrams.trie import ROOT, Trie, normalise, suffixes

SHARDS = 24  # of first words, counted one after the other, so that sorting takes little memory
FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)  # where a text is too small or too regular for the formula
LEAST_DISCOUNT = 0.1
MOST_DISCOUNT = 0.9  # both bound ``single_discount``, for the sake of tiny corpora
LEAST_WEIGHT = 0.01  # of either text in a mixture
MIXTURE_ITERATIONS = 50  # of EM for that weight

Discounts = Callable[[np.ndarray], Sequence[float]]
"""Takes how many n-grams of an order occur 1, 2, 3 and 4 times. Gives the discounts of 1, 2, and 3 or more."""


def single_discount(frequencies: np.ndarray) -> Sequence[float]:
    """``n1 / (n1 + 2 n2)``, within bounds, for every count."""
    discount = frequencies[0] / max(frequencies[0] + 2 * frequencies[1], 1)
    return [min(max(discount, LEAST_DISCOUNT), MOST_DISCOUNT)] * 3


def modified_discounts(frequencies: np.ndarray) -> Sequence[float]:
    """``k - (k + 1) Y n[k + 1] / n[k]`` for a count ``k``, where ``Y = n1 / (n1 + 2 n2)``."""
    if not frequencies.all():
        return FALLBACK_DISCOUNTS
    counts = np.arange(1, 4)
    ratio = frequencies[0] / (frequencies[0] + 2 * frequencies[1])
    discounts = counts - (counts + 1) * ratio * frequencies[1:] / frequencies[:-1]
    return discounts.tolist() if (discounts > 0).all() else FALLBACK_DISCOUNTS


def estimate(
    sentences: Iterable[Sequence[str]], vocabulary: Iterable[str], order: int, discounts: Discounts = single_discount
) -> NgramTable:
    """A model of ``sentences``, smoothed down to a uniform model.

    Args:
        sentences: Words, without ``<s>`` and ``</s>``.
        vocabulary: Words that the model has even if no sentence does.
        order: The length of the longest n-grams.
        discounts: Chooses the discounts of each order.
    """
    numbers = {word: number for number, word in enumerate(dict.fromkeys([START, END, *vocabulary]))}
    tokens = (numbers.setdefault(word, len(numbers)) for sentence in sentences for word in (START, *sentence, END))
    text = np.fromiter(tokens, np.int32)
    table, (counts,) = count_ngrams(list(numbers), [text], order)
    return smoothed(table, suffixes(table.trie), counts, discounts)


def estimate_numbered(
    words: Sequence[str], text: np.ndarray, order: int, continues: np.ndarray | None = None
) -> NgramTable:
    """The modified Kneser-Ney model of one text. The arguments are those of ``estimate_mixture``."""
    table, (counts,) = count_ngrams(words, [text], order)
    return smoothed(table, suffixes(table.trie), counts, modified_discounts, continues)


def estimate_mixture(
    words: Sequence[str],
    text: np.ndarray,
    transcripts: np.ndarray,
    held_out: np.ndarray,
    order: int,
    continues: np.ndarray | None = None,
) -> tuple[NgramTable, float]:
    """Interpolate the modified Kneser-Ney models of two texts, with the weight that suits ``held_out`` best.

    As in SRILM's ``-mix-lm``, the n-grams of either text get the mixture's probability, and others back off.

    Args:
        words: By number, from ``<s>`` and ``</s>`` on.
        text: Word numbers ``[N]``, int32.
        transcripts: Likewise, of the second text.
        held_out: Likewise, with ``ABSENT`` for unknown words. It is not counted.
        order: The length of the longest n-grams.
        continues: For a model of word pieces, as ``smoothed`` takes it.

    Returns:
        The model, and the weight of ``transcripts``.
    """
    table, counts = count_ngrams(words, [text, transcripts], order)
    suffix = suffixes(table.trie)
    first, second = (smoothed(table, suffix, counts.pop(0), modified_discounts, continues) for _ in range(2))
    weight = mixture_weight(first.log_probabilities(held_out), second.log_probabilities(held_out))
    np.add(first.score, np.float32(math.log1p(-weight)), out=first.score)
    np.add(second.score, np.float32(math.log(weight)), out=second.score)
    np.logaddexp(first.score, second.score, out=first.score)
    if first.order > 1:
        normalise(first.trie, suffix)
    return first, weight


def mixture_weight(first: np.ndarray, second: np.ndarray) -> float:
    """The maximum-likelihood weight of the ``second`` model, by EM, from log-probabilities ``[N]`` or NaNs."""
    odds = np.exp(first - second)[~np.isnan(first)]
    weight = 0.5
    for _ in range(MIXTURE_ITERATIONS if len(odds) else 0):
        weight = float(np.mean(weight / (weight + (1 - weight) * odds)))
    return min(max(weight, LEAST_WEIGHT), 1 - LEAST_WEIGHT)


def count_ngrams(words: Sequence[str], texts: Sequence[np.ndarray], order: int) -> tuple[NgramTable, list[np.ndarray]]:
    """A table of the n-grams of all ``texts``, without scores, and how often each text has each entry ``[E]``.

    Args:
        words: By number, from ``<s>`` and ``</s>`` on.
        texts: The word numbers ``[N]`` of each.
        order: The length of the longest n-grams.
    """
    num_words = len(words)
    tokens = np.concatenate(texts)
    text_ends = np.cumsum([len(text) for text in texts])
    frequency = sum(np.bincount(text, minlength=num_words) for text in texts)
    shard_starts = np.searchsorted(np.cumsum(frequency), np.arange(1, SHARDS) * len(tokens) // SHARDS)

    # For each order, a piece for each shard. Pieces in the order of their first words make a sorted level.
    word: list[list[np.ndarray]] = [[] for _ in range(order)]
    children: list[list[np.ndarray]] = [[] for _ in range(order)]
    counts: list[list[list[np.ndarray]]] = [[[] for _ in range(order)] for _ in texts]
    for low, high in pairwise(sorted({0, num_words, *shard_starts.tolist()})):
        position = np.flatnonzero((tokens >= low) & (tokens < high))  # of the last word of each occurrence
        entry = tokens[position].astype(np.int64) - low
        last_words = np.arange(low, high)
        for level in range(order):
            if level:
                going_on = tokens[position] != END_NUMBER
                position = position[going_on] + 1
                keys, entry = np.unique(entry[going_on] * num_words + tokens[position], return_inverse=True)
                children[level].append(np.bincount(keys // num_words, minlength=len(last_words)).astype(np.int32))
                last_words = keys % num_words
            word[level].append(last_words.astype(np.int32))
            text_index = np.searchsorted(text_ends, position, "right")
            for index, of_text in enumerate(counts):
                occurrences = np.bincount(entry[text_index == index], minlength=len(last_words))
                of_text[level].append(occurrences.astype(np.int32))

    def flat(first: int, levels: list[list[np.ndarray]]) -> list[np.ndarray]:
        pieces = [np.array([first], np.int32), *(piece for level in levels[:order] for piece in level)]
        levels.clear()
        return pieces

    order = sum(any(map(len, level)) for level in word)  # short sentences may have no n-gram of the highest orders
    num_histories = 1 + sum(len(piece) for level in word[: max(order - 1, 1)] for piece in level)
    no_scores = [np.zeros(0, np.float32)]
    no_back_offs = [np.zeros(num_histories, np.float32)]
    table = NgramTable.joined(words, flat(-1, word), no_scores, no_back_offs, flat(num_words, children))
    return table, [np.concatenate(flat(0, of_text)) for of_text in counts]


def smoothed(
    table: NgramTable, suffix: np.ndarray, counts: np.ndarray, discounts: Discounts, continues: np.ndarray | None = None
) -> NgramTable:
    """``table`` with Kneser-Ney probabilities and back-off weights.

    Args:
        table: The n-grams, as ``count_ngrams`` gives them.
        suffix: ``[E]``, as ``suffixes`` gives it.
        counts: ``[E]``, how often each entry occurs, which may be never. The array is overwritten.
        discounts: Chooses the discounts of each order.
        continues: ``[V]``, for a model of word pieces: whether each continues a word. After any history either only
            those can come, or only the others, so the unigrams of each kind add up to 1.
    """
    # Below the highest order an n-gram counts the words that precede it, unless it begins a sentence.
    after_start = 2 + START_NUMBER
    for level, longer in pairwise(table.levels):
        counts[after_start : level.stop] = _preceding_words(suffix[longer], counts[longer], after_start, level.stop)
        after_start = table.offsets[after_start]
    counts[1 + START_NUMBER] = 0
    result = replace(table, score=np.empty(len(counts), np.float32), back_off=np.zeros_like(table.back_off))
    result.score[ROOT] = -math.log(len(table.words) - 1)  # the uniform model, in which <s> has no part
    histories = slice(ROOT, ROOT + 1)
    for level in table.levels:
        frequencies = np.array([np.count_nonzero(counts[level] == count) for count in range(1, 5)])
        discount_by_count = np.array([0, *discounts(frequencies)])
        _interpolate(result.trie, suffix, counts, histories.start, histories.stop, discount_by_count)
        if continues is not None and histories.start == ROOT:
            _normalise_each_kind(result.score[level], continues)
        histories = level
    result.score[[ROOT, 1 + START_NUMBER]] = NEVER
    result.back_off[ROOT] = 0
    return result


def _normalise_each_kind(unigrams: np.ndarray, continues: np.ndarray) -> None:
    """Scale the log-probabilities ``[V]`` in place, of the pieces that continue a word and of the others."""
    unigrams[START_NUMBER] = NEVER
    for kind in (continues, ~continues):
        unigrams[kind] -= np.logaddexp.reduce(unigrams[kind])


@numba.njit(cache=True, nogil=True)
def _preceding_words(suffix: np.ndarray, counts: np.ndarray, start: int, stop: int) -> np.ndarray:
    """For the entries from ``start`` to ``stop``, how many of the n-grams that occur have them as their ``suffix``."""
    preceding = np.zeros(stop - start, np.int32)
    for index in range(len(suffix)):
        preceding[suffix[index] - start] += counts[index] > 0
    return preceding


@numba.njit(cache=True, nogil=True)
def _interpolate(
    trie: Trie, suffix: np.ndarray, counts: np.ndarray, start: int, stop: int, discounts: np.ndarray
) -> None:
    """Set the back-off weights of the histories from ``start`` to ``stop``, and their continuations' scores."""
    for history in range(start, stop):
        total = 0.0
        discounted = 0.0
        for entry in range(trie.offsets[history], trie.offsets[history + 1]):
            total += counts[entry]
            discounted += discounts[min(counts[entry], 3)]
        weight = discounted / total if total else 1.0
        trie.back_off[history] = math.log(weight)
        for entry in range(trie.offsets[history], trie.offsets[history + 1]):
            direct = (counts[entry] - discounts[min(counts[entry], 3)]) / max(total, 1)
            trie.score[entry] = math.log(direct + weight * math.exp(trie.score[suffix[entry]]))
