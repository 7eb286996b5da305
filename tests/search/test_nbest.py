"""N-best lists against all of a lattice's paths, and the tuning of their rescoring."""

import numpy as np
import pytest
from toy import LEXICON, lattice_paths, spoken_lattice

from tandem.decoding.neural_tuning import ScoredList, tune_neural_weights
from tandem.decoding.passes import NeuralPass
from tandem.decoding.words import WordReader
from tandem.lm.language_model import LanguageModel
from tandem.ngrams import estimate
from tandem.search.nbest import NBest, NeuralRescorer, NeuralWeights
from tandem.search.options import Weights

WEIGHTS = Weights(2.0, 0.3)


def best_of_each_sequence(lattice):
    best = {}
    for score, _, words, _ in lattice_paths(lattice, WEIGHTS):
        best.setdefault(words, score)
    return best


@pytest.mark.parametrize("seed", range(3))
def test_the_list_holds_the_best_word_sequences_once_each(seed):
    lattice = spoken_lattice(seed, WEIGHTS)[2]
    expected = best_of_each_sequence(lattice)
    assert len(expected) > 3
    for count in (1, 3, 10_000):
        best = NBest.of(lattice, WEIGHTS, count)
        assert best.scores(WEIGHTS) == pytest.approx(list(expected.values())[:count], abs=1e-4)
        assert best.scores(WEIGHTS) == pytest.approx([expected[tuple(words)] for words in best.words], abs=1e-4)
        assert len(set(map(tuple, best.words))) == len(best.words)


@pytest.mark.parametrize("seed", range(3))
def test_rescoring_adds_the_weighted_scores_to_each_sequence(seed):
    def scorer(sentences):
        return np.array([-len("".join(words)) for words in sentences], float)

    lattice = spoken_lattice(seed, WEIGHTS)[2]
    ngrams = LanguageModel.of(estimate([["BE", "A"]], LEXICON.numbers, 2), LEXICON)
    neural = NeuralRescorer(scorer, 10_000, NeuralWeights(0.7, 0.4, 1.5))
    rescored = NeuralPass(WordReader(LEXICON, WEIGHTS), ngrams, neural).for_speaker([lattice])(lattice)
    expected = {
        words: score + 0.7 * scorer([LEXICON.decode(words)])[0] - 0.4 * ngrams.score(words) + 1.5 * len(words)
        for words, score in best_of_each_sequence(lattice).items()
    }
    assert best_of_each_sequence(rescored) == pytest.approx(expected, abs=1e-3)
    assert expected[tuple(rescored.best_words(WEIGHTS))] == pytest.approx(max(expected.values()))


def test_tuning_trusts_a_model_only_if_it_helps():
    random = np.random.default_rng(0)

    def lists(first_pass_noise, neural_noise):
        for _ in range(200):
            errors = random.permutation(6)
            measures = random.normal(size=(6, 3))
            measures[:, 0] = -5 * errors + neural_noise * random.normal(size=6)
            yield ScoredList(-errors + first_pass_noise * random.normal(size=6), measures, errors)

    assert tune_neural_weights(lists(3, 1)).neural > 0.6
    assert tune_neural_weights(lists(0, 100)) == NeuralWeights(0, 0, 0)
