"""A back-off n-gram model as an automaton over a lexicon's word numbers."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

from tandem.archive import persistent
from tandem.errors import some
from tandem.hmm.graph import Graph
from tandem.hmm.lexicon import NOT_WORDS, UNKNOWN, Lexicon
from tandem.hmm.ngrams import END, NEVER, START, Ngrams

log = logging.getLogger(__name__)

SENTENCE_END = 0
"""The word number under which the automaton scores ``</s>``."""

Tables = tuple[np.ndarray, ...]


@persistent
@dataclass(frozen=True)
class LanguageModel:
    """Nodes are histories, and node 0 starts a sentence. Each node's arcs are sorted by word."""

    arcs: Graph
    shorter: np.ndarray  # [nodes], the history to back off to; -1 for the empty one
    back_off: np.ndarray  # [nodes]

    @classmethod
    def of(cls, ngrams: Ngrams, lexicon: Lexicon) -> "LanguageModel":
        """Keep the n-grams that the lexicon can say, and report the words that it cannot."""
        numbers = {**lexicon.numbers, END: SENTENCE_END}
        vocabulary = {ngram[0] for ngram in ngrams if len(ngram) == 1}
        if lost := sorted(word for word in vocabulary - set(numbers) if word.lower() not in NOT_WORDS):
            log.warning(f"{len(lost)} words of the language model have no pronunciation and are left out: {some(lost)}")
        if lost := sorted(set(lexicon.numbers) - vocabulary):
            log.warning(f"{len(lost)} words of the lexicon are not in the language model: {some(lost)}")
        usable = {
            ngram: values[0]
            for ngram, values in ngrams.items()
            if ngram != (START,)
            and END not in ngram[:-1]
            and all(word in numbers for word in ngram[ngram[0] == START :])
        }
        nodes = {(START,): 0, (): 1}
        for ngram in list(usable):
            while (ngram := ngram[:-1]) not in nodes:
                nodes[ngram] = len(nodes)
                if ngram not in usable:  # pruning may keep an n-gram and drop the one that leads to its history
                    usable[ngram] = _backed_off(ngrams, ngram)

        def settle(history: tuple[str, ...]) -> tuple[int, float]:
            """The node for a history, and the back-off weights of longer histories that predict nothing."""
            score = 0.0
            while history not in nodes:
                score += ngrams.get(history, (0, 0))[1]
                history = history[1:]
            return nodes[history], score

        order = max(map(len, ngrams), default=1)
        table = np.empty((len(usable), 4))
        for row, (ngram, score) in enumerate(usable.items()):
            target, extra = (1, 0.0) if ngram[-1] == END else settle(ngram[len(ngram) == order :])
            table[row] = nodes[ngram[:-1]], target, numbers[ngram[-1]], score + extra
        table = table[np.argsort(table[:, 2], kind="stable")]
        source, targets, words = table[:, :3].T.astype(np.int32)
        shorter, back_off = np.full(len(nodes), -1, np.int32), np.zeros(len(nodes), np.float32)
        for history, node in nodes.items():
            if history:
                shorter[node], extra = settle(history[1:])
                back_off[node] = extra + (ngrams.get(history, (0, 0))[1] if order > 1 else 0)
        return cls(Graph.of(source, targets, words, words, table[:, 3], np.zeros(len(nodes))), shorter, back_off)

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
        """From arcs ``[A]`` in any order. Of several with one source and one word, the likeliest stays."""
        order = np.lexsort((-score, word, source))
        repeated = (np.diff(source[order], prepend=-1) == 0) & (np.diff(word[order], prepend=-1) == 0)
        kept = order[~repeated]
        arcs = Graph.of(source[kept], target[kept], word[kept], word[kept], score[kept], np.zeros(len(shorter)))
        return cls(arcs, shorter.astype(np.int32), back_off.astype(np.float32))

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
        node, total = 0, 0.0
        for word in (*words, SENTENCE_END):
            node, score = advance(self.tables, node, word)
            total += score
        return total

    def graph(self, back_off_label: int) -> Graph:
        """An acceptor in which backing off is an arc, labelled ``back_off_label``, that may always be taken."""
        arcs, source = self.arcs, self.arcs.source
        ends = arcs.word == SENTENCE_END
        final = np.full(arcs.num_nodes, -np.inf)
        final[source[ends]] = arcs.score[ends]
        keep = ~ends & (arcs.score > NEVER + 1)
        longer = np.flatnonzero((self.shorter >= 0) & (self.back_off > NEVER + 1))
        return Graph.of(
            np.append(source[keep], longer),
            np.append(arcs.target[keep], self.shorter[longer]),
            np.append(arcs.word[keep], np.full(len(longer), back_off_label)),
            np.append(arcs.word[keep], np.zeros(len(longer), np.int32)),
            np.append(arcs.score[keep], self.back_off[longer]),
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


def _backed_off(ngrams: Ngrams, ngram: tuple[str, ...]) -> float:
    if ngram in ngrams:
        return ngrams[ngram][0]
    return ngrams.get(ngram[:-1], (0, 0))[1] + _backed_off(ngrams, ngram[1:]) if ngram else NEVER
