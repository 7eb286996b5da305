"""A back-off n-gram model in four flat arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from tandem.formats.archive import persistent
from tandem.ngrams.trie import ABSENT, ROOT, Trie, log_probabilities, log_probability

START = "<s>"
END = "</s>"
START_NUMBER = 0
END_NUMBER = 1
LN_10 = math.log(10)
NEVER = -99 * LN_10  # ARPA's stand-in for the log of zero
MOST_NGRAMS = 2_000_000_000  # entries have 32-bit numbers
CHUNK = 1 << 22  # n-grams that are looked up at once


class Level(NamedTuple):
    """The ``K`` n-grams of one order ``n``, in any sequence."""

    words: np.ndarray  # [K, n]
    score: np.ndarray  # [K]
    back_off: np.ndarray  # [K]


@persistent
@dataclass(frozen=True)
class NgramTable:
    """A trie of ``E`` entries, breadth first: the empty history, each word, the bigrams, and so on.

        entry    0    1    2     3   4  | 5      6    7       the bigrams <s> A, A </s> and A B
        word     -    <s>  </s>  A   B  | A      </s> B
        offsets  1    5    6     6   8    8

    An n-gram of the highest order takes 8 bytes. The ``H`` others can be histories, and take 16. The history of every
    n-gram is an entry too. Scores are natural logs.
    """

    memory_mapped: ClassVar[bool] = True

    words: Sequence[str]
    """By number, from ``<s>`` and ``</s>`` on."""
    word: np.ndarray  # [E], the n-gram's last word
    score: np.ndarray  # [E], of that word after the others
    back_off: np.ndarray  # [H]
    offsets: np.ndarray  # [H + 1], each history's first continuation; those are sorted by word

    @classmethod
    def of(cls, words: Sequence[str], levels: list[Level]) -> "NgramTable":
        """From the n-grams of order 1, 2 and so on. ``levels`` is emptied on the way, to free its memory.

        Of an n-gram that is given twice, the last counts. A word with no unigram gets ``NEVER``, and a history that is
        not listed gets the probability that backing off gives it.
        """
        while len(levels) > 1 and not len(levels[-1].score):
            levels.pop()
        num_words = len(words)
        unigrams = levels.pop(0)
        word = [np.arange(-1, num_words, dtype=np.int32)]
        score = [np.full(1 + num_words, NEVER, np.float32)]
        back_off = [np.zeros(1 + num_words, np.float32)]
        score[0][1 + unigrams.words[:, 0]] = unigrams.score
        back_off[0][1 + unigrams.words[:, 0]] = unigrams.back_off if levels else 0
        children = [np.array([num_words], np.int32)]
        prefixes = [level.words[:, 0].copy() for level in levels]  # indices into the entries of the last order
        num_histories = num_words
        while levels:
            level, keys = _sorted_level(levels, prefixes, num_words)
            word.append((keys % num_words).astype(np.int32))
            score.append(level.score)
            if levels:
                back_off.append(level.back_off)
            children.append(np.bincount(keys // num_words, minlength=num_histories).astype(np.int32))
            num_histories = len(keys)
        table = cls.joined(words, word, score, back_off, children)
        for entry in np.flatnonzero(np.isnan(table.score)).tolist():
            table.score[entry] = max(log_probability(table.trie, table.ngram(entry)), NEVER)
        return table

    @classmethod
    def joined(cls, words: Sequence[str], *columns: list[np.ndarray]) -> "NgramTable":
        """From pieces of ``word``, ``score``, ``back_off``, and each history's number of continuations."""
        arrays = []
        for pieces in columns:
            arrays.append(np.concatenate(pieces))
            pieces.clear()
        word, score, back_off, children = arrays
        offsets = np.ones(len(back_off) + 1, np.int32)
        offsets[1 : len(children) + 1] = children
        offsets[len(children) + 1 :] = 0
        return cls(words, word, score, back_off, np.cumsum(offsets, out=offsets))

    @classmethod
    def from_mapping(cls, ngrams: Mapping[tuple[str, ...], tuple[float, float]]) -> "NgramTable":
        """From the natural logs of each n-gram's probability and back-off weight."""
        words = list(dict.fromkeys([START, END, *(word for ngram in ngrams for word in ngram)]))
        numbers = {word: number for number, word in enumerate(words)}
        levels = []
        for order in range(1, max(map(len, ngrams)) + 1):
            of_order = [ngram for ngram in ngrams if len(ngram) == order]
            rows = np.array([[numbers[word] for word in ngram] for ngram in of_order], np.int32).reshape(-1, order)
            values = np.array([ngrams[ngram] for ngram in of_order], np.float32).reshape(-1, 2)
            levels.append(Level(rows, values[:, 0], values[:, 1]))
        return cls.of(words, levels)

    @cached_property
    def trie(self) -> Trie:
        return Trie(self.word, self.score, self.back_off, self.offsets)

    @cached_property
    def levels(self) -> list[slice]:
        """The entries of order 1, 2 and so on."""
        levels = [slice(1, 1 + len(self.words))]
        while (start := levels[-1].stop) < len(self.word):
            levels.append(slice(start, int(self.offsets[start])))
        return levels

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def size(self) -> int:
        """The number of n-grams."""
        return len(self.word) - 1

    @property
    def predicted(self) -> np.ndarray:
        """Whether each word ``[V]`` has a unigram above ``NEVER``, or ends a longer n-gram."""
        predicted = self.score[self.levels[0]] > NEVER + 1
        if not predicted[END_NUMBER:].all():
            predicted[self.word[self.levels[0].stop :]] = True
        return predicted

    def parents(self) -> np.ndarray:
        """The history of each entry ``[E]``. The root is its own."""
        histories = np.arange(len(self.back_off), dtype=np.int32)
        return np.append(np.int32(ROOT), np.repeat(histories, np.diff(self.offsets)))

    def ngram(self, entry: int) -> np.ndarray:
        """The word numbers of an entry."""
        words = []
        while entry != ROOT:
            words.append(self.word[entry])
            entry = int(np.searchsorted(self.offsets, np.int32(entry), "right")) - 1
        return np.array(words[::-1], np.int32)

    def ngrams(self, order: int, start: int = 0, stop: int | None = None) -> Level:
        """The n-grams of one ``order`` with their scores, or only those from the ``start``-th to the ``stop``-th."""
        level = self.levels[order - 1]
        chosen = range(level.start, level.stop)[start:stop]
        entries = np.arange(chosen.start, chosen.stop, dtype=np.int32)
        score = self.score[entries]
        back_off = self.back_off[entries] if order < self.order else np.zeros_like(score)
        words = np.empty((len(entries), order), np.int32)
        for column in reversed(range(order)):
            words[:, column] = self.word[entries]
            entries = np.searchsorted(self.offsets, entries, "right").astype(np.int32) - 1
        return Level(words, score, back_off)

    def tokens(self, sentences: Iterable[Iterable[str]]) -> np.ndarray:
        """Word numbers ``[N]``, with ``<s>`` and ``</s>`` around each sentence, and ``ABSENT`` for unknown words."""
        numbers = {word: number for number, word in enumerate(self.words)}
        words = (word for sentence in sentences for word in (START, *sentence, END))
        return np.array([numbers.get(word, ABSENT) for word in words], np.int32)

    def log_probabilities(self, tokens: np.ndarray) -> np.ndarray:
        """Of each of ``tokens`` ``[N]`` after those before it; NaN for ``<s>`` and ``ABSENT``."""
        return log_probabilities(self.trie, tokens, self.order, START_NUMBER)


def _sorted_level(levels: list[Level], prefixes: list[np.ndarray], num_words: int) -> tuple[Level, np.ndarray]:
    """Take the first of ``levels`` and sort it, adding with a score of NaN the histories that longer n-grams need.

    Returns it with its keys, ``prefix * num_words + last word``, and moves the other ``prefixes`` on by a word.
    """
    level = levels.pop(0)
    column = level.words.shape[1] - 1
    keys = prefixes.pop(0).astype(np.int64) * num_words + level.words[:, column]
    score = level.score
    back_off = level.back_off
    del level
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    is_last = np.append(keys[1:] != keys[:-1], np.ones(min(len(keys), 1), bool))
    if not is_last.all():
        keys = keys[is_last]
        order = order[is_last]
    score = score[order]
    back_off = back_off[order]
    del order

    chunks = [
        (prefix[start : start + CHUNK], longer.words[start : start + CHUNK, column])
        for prefix, longer in zip(prefixes, levels)
        for start in range(0, len(prefix), CHUNK)
    ]
    while True:
        indices = []
        unlisted = [keys[:0]]
        for prefix, following in chunks:
            wanted = prefix.astype(np.int64) * num_words + following
            indices.append(np.searchsorted(keys, wanted).astype(np.int32))
            unlisted.append(wanted[keys.take(indices[-1], mode="clip") != wanted] if len(keys) else wanted)
        if not len(missing := np.unique(np.concatenate(unlisted))):
            break
        gaps = np.searchsorted(keys, missing)
        keys = np.insert(keys, gaps, missing)
        score = np.insert(score, gaps, np.nan)
        back_off = np.insert(back_off, gaps, 0)
    for (prefix, _), index in zip(chunks, indices):
        prefix[:] = index
    return Level(np.empty((0, column + 1), np.int32), score, back_off), keys
