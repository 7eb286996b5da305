"""An n-gram table of any size, queried by a lexicon's word numbers. It rescores lattices, and makes no graph."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from tandem.formats.archive import persistent
from tandem.lexicon.lexicon import UNKNOWN, Lexicon
from tandem.lm import language_model
from tandem.lm.language_model import SENTENCE_END
from tandem.ngrams.table import END_NUMBER, NEVER, START_NUMBER, NgramTable
from tandem.ngrams.trie import ABSENT, ROOT, Trie, child


class WholeTables(NamedTuple):
    """``WholeModel``'s fields, as compiled code takes them."""

    trie: Trie
    numbers: np.ndarray
    added: np.ndarray
    order: int


@persistent
@dataclass(frozen=True)
class WholeModel:
    """A language model that reads an n-gram table in place. Its methods are those of ``LanguageModel``."""

    table: NgramTable
    numbers: np.ndarray  # [W], each word's number in the table, or ABSENT
    added: np.ndarray  # [W], the unigram log-probability of a word that the table lacks, or -inf

    @classmethod
    def of(cls, table: NgramTable, lexicon: Lexicon, source: object = "The language model") -> "WholeModel":
        numbers = language_model.table_numbers(table, lexicon, source)
        return cls(table, numbers, np.full(len(numbers), -np.inf, np.float32))

    @property
    def root(self) -> int:
        return 1 + START_NUMBER

    @property
    def size(self) -> int:
        return self.table.size

    def vocabulary(self) -> set[int]:
        return set(np.flatnonzero((self.numbers != ABSENT) | (self.added > -np.inf)).tolist()) - {SENTENCE_END}

    def renumbered(self, old: Lexicon, new: Lexicon) -> "WholeModel":
        """A word that ``new`` adds gets its n-grams, if the table has any."""
        added = self.added[old.encode(new.words)]
        added[: UNKNOWN + 1] = -np.inf
        return replace(WholeModel.of(self.table, new), added=added)

    def with_words(self, words: Sequence[int], log_probability: float) -> "WholeModel":
        added = self.added.copy()
        added[list(words)] = log_probability
        return replace(self, added=added)

    @cached_property
    def tables(self) -> WholeTables:
        return WholeTables(self.table.trie, self.numbers, self.added, self.table.order)

    def score(self, words: Iterable[int]) -> float:
        numbers = np.array([*words, SENTENCE_END], np.int64)
        return float(word_scores(self.tables, numbers, np.ones(len(numbers), bool), self.root).sum())


def advance(tables: Any, node: int, word: int) -> tuple[int, float]:
    """In compiled code, the history after ``word`` and its log-probability, for the tables of either kind of model."""
    raise NotImplementedError("Only compiled code can call this.")


@overload(advance)
def _advance_for(tables: Any, node: int, word: int) -> Any:
    chosen = _advance if getattr(tables, "instance_class", None) is WholeTables else language_model.advance

    def call(tables: Any, node: int, word: int) -> tuple[int, float]:
        return chosen(tables, node, word)

    return call


@numba.njit(cache=True, nogil=True)
def word_scores(tables: Any, words: np.ndarray, known: np.ndarray, root: int) -> np.ndarray:
    """The log-probability ``[N]`` of each word of a text.

    Args:
        tables: Those of a ``LanguageModel`` or a ``WholeModel``.
        words: ``[N]``, the lexicon's numbers, with ``SENTENCE_END`` after each sentence.
        known: ``[N]``. A word that is not known scores 0, and leads to ``root``.
        root: The model's node of the empty history.
    """
    scores = np.zeros(len(words))
    node = 0
    for position in range(len(words)):
        if known[position]:
            node, scores[position] = advance(tables, node, words[position])
        if words[position] == SENTENCE_END or not known[position]:
            node = 0 if known[position] else root
    return scores


@numba.njit(cache=True, nogil=True)
def _advance(tables: WholeTables, node: int, word: int) -> tuple[int, float]:
    """A node is a history's entry, but with the root and ``<s>`` exchanged, so that node 0 starts a sentence.

    A history that nothing continues is left at once, and its back-off weight joins the score.
    """
    trie = tables.trie
    number = tables.numbers[word]
    start_entry = 1 + START_NUMBER
    entry = start_entry - node if node <= start_entry else node
    history_words = np.empty(tables.order, np.int32)
    first = tables.order
    while entry != ROOT:
        first -= 1
        history_words[first] = trie.word[entry]
        entry = int(np.searchsorted(trie.offsets, entry, side="right")) - 1

    score = 0.0
    scored = False
    for start in range(first, tables.order + 1):
        history = ROOT
        for earlier in history_words[start:]:
            history = child(trie, history, earlier)
        found = ABSENT if number == ABSENT else child(trie, history, number)
        if found == ABSENT:
            # An added word is possible everywhere, even where a grammar forbids backing off.
            if not scored and history != ABSENT and (number != ABSENT or trie.back_off[history] > NEVER + 1):
                score += trie.back_off[history]
            continue
        if not scored:
            score = score + trie.score[found]
            scored = True
        if found < len(trie.back_off) and number != END_NUMBER:
            if trie.offsets[found] < trie.offsets[found + 1]:
                return found, score
            score += trie.back_off[found]
    return start_entry, score if scored else score + tables.added[word]
