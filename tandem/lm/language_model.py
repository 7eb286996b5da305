"""A back-off n-gram model as an automaton over a lexicon's word numbers."""

import logging
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

from tandem.errors import TandemError, some
from tandem.formats.archive import persistent
from tandem.fst.graph import Graph
from tandem.lexicon.lexicon import NOT_WORDS, UNKNOWN, Lexicon
from tandem.ngrams.table import END, END_NUMBER, NEVER, START_NUMBER, NgramTable
from tandem.ngrams.trie import ABSENT, ROOT, suffixes

log = logging.getLogger(__name__)

SENTENCE_END = 0
"""The word number under which the automaton scores ``</s>``."""

Tables = tuple[np.ndarray, ...]


@persistent
@dataclass(frozen=True)
class LanguageModel:
    """G, with its back-off arcs kept apart. Nodes are histories, and node 0 starts a sentence."""

    arcs: Graph  # one for each n-gram; those of a node are sorted by word
    shorter: np.ndarray  # [nodes], the history to back off to; -1 for the empty one
    back_off: np.ndarray  # [nodes], the natural log of the back-off weight

    @classmethod
    def of(cls, table: NgramTable, lexicon: Lexicon, source: object = "The language model") -> "LanguageModel":
        """Keep the n-grams that the lexicon can say. ``source`` names the model in errors."""
        numbers = table_numbers(table, lexicon, source)
        in_lexicon = np.full(len(table.words), ABSENT, np.int32)
        in_lexicon[numbers[numbers != ABSENT]] = np.flatnonzero(numbers != ABSENT)
        word = in_lexicon[table.word]
        parent = table.parents()
        suffix = suffixes(table.trie)
        start = 1 + START_NUMBER
        usable = word != ABSENT
        usable[[ROOT, start]] = True
        for level in table.levels[1:]:
            usable[level] &= usable[parent[level]] & (word[parent[level]] != SENTENCE_END)
        usable[[ROOT, start]] = False
        entries = np.flatnonzero(usable)
        continued = np.zeros(len(word), bool)
        continued[parent[entries]] = True
        histories = np.append([start, ROOT], np.flatnonzero(continued[start + 1 :]) + start + 1)

        # An n-gram that nothing continues leads to the node of its suffix, and pays its back-off weight on the way.
        back_off = np.pad(table.back_off, (0, len(word) - len(table.back_off)))
        node = np.full(len(word), -1, np.int32)
        passing_back_off = np.zeros(len(word), np.float32)
        node[histories] = np.arange(len(histories))
        for level in table.levels:
            passing = np.flatnonzero(node[level] < 0) + level.start
            node[passing] = node[suffix[passing]]
            passing_back_off[passing] = back_off[passing] + passing_back_off[suffix[passing]]
        ends_sentence = word[entries] == SENTENCE_END
        shorter = node[suffix[histories]]
        shorter[node[ROOT]] = -1
        return cls.from_arcs(
            node[parent[entries]],
            np.where(ends_sentence, node[ROOT], node[entries]),
            word[entries],
            table.score[entries] + np.where(ends_sentence, 0, passing_back_off[entries]),
            shorter,
            back_off[histories] + passing_back_off[suffix[histories]],
        )

    @classmethod
    def from_arcs(
        cls,
        source: np.ndarray,
        target: np.ndarray,
        word: np.ndarray,
        score: np.ndarray,
        shorter: np.ndarray,
        back_off: np.ndarray,
    ) -> "LanguageModel":
        """From arcs ``[A]`` in any order. Of several with one source and one word, the likeliest stays.

        Args:
            source: ``[A]``, the history of each n-gram.
            target: ``[A]``, the history after it.
            word: ``[A]``, its last word, or ``SENTENCE_END``.
            score: ``[A]``, that word's log-probability.
            shorter: ``[N]``, the history that each node backs off to, or -1.
            back_off: ``[N]``, the log-weight of backing off from each node.
        """
        order = np.lexsort((-score, word, source))
        repeated = (np.diff(source[order], prepend=-1) == 0) & (np.diff(word[order], prepend=-1) == 0)
        kept = order[~repeated]
        arcs = Graph.of(source[kept], target[kept], word[kept], word[kept], score[kept], np.zeros(len(shorter)))
        return cls(arcs, shorter.astype(np.int32), back_off.astype(np.float32))

    @property
    def root(self) -> int:
        """The node of the empty history."""
        return int(np.argmax(self.shorter < 0))

    @property
    def size(self) -> int:
        """The number of n-grams."""
        return len(self.arcs.word)

    def vocabulary(self) -> set[int]:
        """The words that can follow some history."""
        return set(np.unique(self.arcs.word[self.arcs.score > NEVER + 1]).tolist()) - {SENTENCE_END}

    def renumbered(self, old: Lexicon, new: Lexicon) -> "LanguageModel":
        """The model over the word numbers of ``new``, without the words that it lacks."""
        numbers = np.array(new.encode(old.words))
        numbers[SENTENCE_END] = SENTENCE_END
        arcs = self.arcs
        word = numbers[arcs.word]
        kept = word != UNKNOWN
        return self.from_arcs(
            arcs.source[kept], arcs.target[kept], word[kept], arcs.score[kept], self.shorter, self.back_off
        )

    def with_words(self, words: Sequence[int], log_probability: float) -> "LanguageModel":
        """The model with a unigram for each of ``words``. Other words keep their probabilities.

        A history that cannot back off, as in a grammar, takes the words itself, so they are possible everywhere.
        """
        roots = np.flatnonzero((self.shorter < 0) | (self.back_off <= NEVER + 1))
        nodes = np.repeat(roots, len(words))
        arcs = self.arcs
        return self.from_arcs(
            np.append(arcs.source, nodes),
            np.append(arcs.target, nodes),
            np.append(arcs.word, np.tile(np.array(words, np.int32), len(roots))),
            np.append(arcs.score, np.full(len(nodes), log_probability)),
            self.shorter,
            self.back_off,
        )

    @cached_property
    def tables(self) -> Tables:
        """The arrays that ``advance`` takes."""
        return self.arcs.offsets, self.arcs.word, self.arcs.target, self.arcs.score, self.shorter, self.back_off

    def score(self, words: Iterable[int]) -> float:
        """The log-probability of a sentence, its end included."""
        node = 0
        total = 0.0
        for word in (*words, SENTENCE_END):
            node, score = advance(self.tables, node, word)
            total += score
        return total

    def graph(self, back_off_label: int) -> Graph:
        """G as a graph, in which backing off is an arc, labelled ``back_off_label``, that may always be taken."""
        arcs = self.arcs
        source = self.arcs.source
        ends_sentence = arcs.word == SENTENCE_END
        final = np.full(arcs.num_nodes, -np.inf)
        final[source[ends_sentence]] = arcs.score[ends_sentence]
        keep = ~ends_sentence & (arcs.score > NEVER + 1)
        backing_off = np.flatnonzero((self.shorter >= 0) & (self.back_off > NEVER + 1))
        return Graph.of(
            np.append(source[keep], backing_off),
            np.append(arcs.target[keep], self.shorter[backing_off]),
            np.append(arcs.word[keep], np.full(len(backing_off), back_off_label)),
            np.append(arcs.word[keep], np.zeros(len(backing_off), np.int32)),
            np.append(arcs.score[keep], self.back_off[backing_off]),
            final,
        )


@numba.njit(cache=True, nogil=True)
def advance(tables: Tables, node: int, word: int) -> tuple[int, float]:
    """The history after ``word``, and the word's log-probability; -inf if the model lacks it."""
    offsets, words, targets, scores, shorter, back_off = tables
    score = 0.0
    while node >= 0:
        arc = offsets[node] + np.searchsorted(words[offsets[node] : offsets[node + 1]], word)
        if arc < offsets[node + 1] and words[arc] == word:
            return targets[arc], score + scores[arc]
        score += back_off[node]
        node = shorter[node]
    return 0, -np.inf


def table_numbers(table: NgramTable, lexicon: Lexicon, source: object) -> np.ndarray:
    """The number in ``table`` of each word of ``lexicon`` ``[W]``, or ``ABSENT``.

    ``SENTENCE_END`` has that of ``</s>``. A word that is not there as it is written is looked up in any letter case.
    """
    numbers = np.full(len(lexicon.words), ABSENT, np.int32)
    predicted = table.predicted
    other_case: dict[int, int] = {}
    for number in np.flatnonzero(predicted).tolist():
        if (word := table.words[number]) in lexicon.numbers:
            numbers[lexicon.numbers[word]] = number
        elif lexicon.knows(word):
            other_case[number] = lexicon.encode([word])[0]
    exact = numbers != ABSENT
    for number, in_lexicon in other_case.items():
        if numbers[in_lexicon] == ABSENT:
            numbers[in_lexicon] = number
        elif not exact[in_lexicon]:
            raise TandemError(
                f"{source}: both {table.words[numbers[in_lexicon]]} and {table.words[number]} could be the lexicon's "
                f"{lexicon.words[in_lexicon]}. "
                "Give the lexicon both, or estimate the model from text in one letter case."
            )
    if not predicted[END_NUMBER] or (numbers == ABSENT).all():
        raise TandemError(f"{source}: has no {END}, or no word of the lexicon. Give a model of the same language.")
    numbers[SENTENCE_END] = END_NUMBER
    return numbers


def report_mismatch(table: NgramTable, lexicon: Lexicon, source: object, expected: Container[str] = ()) -> None:
    """Warn of the words that only one of the two has, but not of those ``expected`` to be missing from ``table``."""
    numbers = table_numbers(table, lexicon, source)
    unused = table.predicted
    unused[numbers[numbers != ABSENT]] = False
    words = (table.words[number] for number in np.flatnonzero(unused).tolist())
    if lost := sorted(word for word in words if word.lower() not in NOT_WORDS):
        log.warning(f"{len(lost)} words of the language model have no pronunciation and are left out: {some(lost)}")
    absent = (word for word, number in lexicon.numbers.items() if numbers[number] == ABSENT)
    if lost := sorted(word for word in absent if word not in expected):
        log.warning(f"{len(lost)} words of the lexicon are not in the language model: {some(lost)}")
