"""Adapting the language model to a speaker, with the words that were recognised in their other utterances."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tandem.decoding.words import WordReader
from tandem.lm.language_model import LanguageModel, advance
from tandem.ngrams.table import NEVER
from tandem.search.lattice import Lattice

LEAST_WORDS = 1.0  # expected in the other utterances; with fewer there is nothing to adapt to


class WordCache:
    """The expected count of each word in one speaker's lattices, which rescales the language model's unigrams.

    A word's n-grams are all multiplied by ``1 - weight + weight * P_cache(w) / P(w)``, where ``P`` is the unigram of
    the language model. An utterance is left out of its own ``P_cache``, or it would only confirm its own errors.
    Words are whole words. The ``P`` of one that is built from pieces is that of its pieces, with no word before them.

    Args:
        lattices: The lattices of all the speaker's utterances.
        reader: Counts their words.
        lm: The model that gives ``P``. A word without a unigram, as in a grammar, keeps its scores.
        weight: The cache's share of the unigram, from 0 to below 1.
    """

    def __init__(self, lattices: Iterable[Lattice], reader: WordReader, lm: LanguageModel, weight: float) -> None:
        self.reader = reader
        self.weight = weight
        self.counts: Counter[str] = Counter()
        for lattice in lattices:
            self.counts.update(reader.expected_counts(reader.whole_words(lattice)))
        root = lm.root
        self.log_unigrams = dict.fromkeys(self.counts, 0.0)
        for word in self.counts:
            history = root
            for entry in reader.lexicon.divide([word]):
                history, score = advance(lm.tables, history, entry)
                self.log_unigrams[word] += score

    def rescored(self, lattice: Lattice) -> Lattice:
        """One of the speaker's lattices, with the log of each word's factor added to its graph scores."""
        whole = self.reader.whole_words(lattice)
        own_counts = self.reader.expected_counts(whole)
        other_words = self.counts.total() - sum(own_counts.values())
        if other_words < LEAST_WORDS:
            return lattice
        log_factors = {
            word: self._log_factor(word, max(self.counts[word] - own_count, 0) / other_words)
            for word, own_count in own_counts.items()
        }
        arcs = whole.lattice.arcs.copy()
        word_arcs = np.flatnonzero(whole.word)
        arcs["graph"][word_arcs] += [log_factors[whole.words[word]] for word in whole.word[word_arcs].tolist()]
        return replace(lattice, arcs=arcs)

    def _log_factor(self, word: str, cache_probability: float) -> float:
        log_unigram = self.log_unigrams[word]
        if log_unigram <= NEVER + 1:
            return 0.0
        return math.log(1 - self.weight + self.weight * cache_probability / math.exp(log_unigram))
