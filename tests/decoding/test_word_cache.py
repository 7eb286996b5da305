"""The cache of a speaker's words, against sums over all paths."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy.special import softmax
from toy import LEXICON, lattice_paths, spoken_lattice

from tandem.decoding.word_cache import WordCache
from tandem.decoding.words import WordReader
from tandem.lm.language_model import LanguageModel
from tandem.search.lattice import Lattice
from tandem.search.options import Weights

WEIGHTS = Weights(2.0, 0.3)
READER = WordReader(LEXICON, WEIGHTS)
UNIGRAMS = dict(zip(LEXICON.encode(["A", "AB", "BEE", "BE", "CAB"]), [0.4, 0.1, 0.25, 0.05, 0.2]))
BEE, BE = LEXICON.encode(["BEE", "BE"])


def unigram_model(probabilities):
    nodes = np.zeros(len(probabilities), np.int32)
    words, scores = np.array(list(probabilities), np.int32), np.log(list(probabilities.values()))
    return LanguageModel.from_arcs(nodes, nodes, words, scores, np.array([-1]), np.zeros(1))


def one_of(probabilities):
    """A lattice of one word."""
    ones = np.ones(len(probabilities), int)
    return Lattice.of(0 * ones, ones, ones, list(probabilities), np.log(list(probabilities.values())))


@pytest.mark.parametrize("seed", range(3))
def test_each_path_gains_the_factors_of_the_other_utterances(seed):
    own, *others = (spoken_lattice(3 * seed + index, WEIGHTS)[2] for index in range(3))
    counts = Counter()
    for paths in (lattice_paths(lattice, WEIGHTS) for lattice in others):
        for posterior, (_, _, words, _) in zip(softmax([path[0] for path in paths]), paths):
            for word in words:
                counts[word] += posterior
    gains = {word: math.log(0.7 + 0.3 * counts[word] / counts.total() / UNIGRAMS[word]) for word in UNIGRAMS}
    expected = {
        tuple(arcs): score + sum(map(gains.get, words)) for score, _, words, arcs in lattice_paths(own, WEIGHTS)
    }
    rescored = WordCache([own, *others], READER, unigram_model(UNIGRAMS), 0.3).rescored(own)
    found = {tuple(arcs): score for score, _, _, arcs in lattice_paths(rescored, WEIGHTS)}
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_speakers_other_utterances_decide_between_homophones():
    doubtful, clear = one_of({BEE: 0.6, BE: 0.4}), one_of({BE: 1.0})
    cache = WordCache([doubtful, clear, clear], READER, unigram_model(UNIGRAMS), 0.2)
    assert doubtful.best_words(WEIGHTS).tolist() == [BEE]
    assert cache.rescored(doubtful).best_words(WEIGHTS).tolist() == [BE]


def test_nothing_changes_without_other_words_or_without_unigrams():
    doubtful, clear, silent = one_of({BEE: 0.6, BE: 0.4}), one_of({BE: 1.0}), one_of({0: 1.0})
    alone = WordCache([doubtful, silent], READER, unigram_model(UNIGRAMS), 0.2)
    grammar = WordCache([doubtful, clear, clear], READER, unigram_model({0: 1.0}), 0.2)
    for cache, lattice in ((alone, doubtful), (alone, silent), (grammar, doubtful)):
        assert cache.rescored(lattice).arcs.tobytes() == lattice.arcs.tobytes()
