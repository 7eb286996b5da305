"""Choosing the weights that give the fewest errors on a dev set."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tandem.corpora.utterances import Utterance
from tandem.decoding.neural_tuning import ScoredList, tune_neural_weights
from tandem.decoding.rounds import TunedWeights, pilot_stride, tune_after_pilot, tune_in_rounds
from tandem.decoding.tuning import tune
from tandem.decoding.words import WordReader
from tandem.evaluation.scorer import Scorer
from tandem.runtime.threads import thread_map
from tandem.search.lattice import Lattice
from tandem.search.nbest import NBest, NeuralWeights
from tandem.search.options import Weights

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tuner:
    """Tunes the LM weight and the insertion penalty first, and any neural model's weights after them.

    Args:
        reader: Spells the words of paths. Tuning starts from its weights.
        utterances: The dev set, with its transcripts.
        unit: What errors are counted in: ``words``, ``characters`` or ``both``.
    """

    reader: WordReader
    utterances: Sequence[Utterance]
    unit: str

    def weights(self, decode: Callable[[Weights, int], Sequence[Lattice]]) -> TunedWeights:
        """Choose the LM weight and the insertion penalty.

        Args:
            decode: Searches one utterance in so many under the given weights, starting with the first, and makes all
                passes but the neural one.
        """

        def best_after(searched: Weights, every: int = 1) -> Weights:
            part = replace(self, utterances=self.utterances[::every])
            return part._best_weights(decode(searched, every), searched)

        stride = pilot_stride(sum(utterance.seconds for utterance in self.utterances))
        if stride == 1:
            return tune_in_rounds(self.reader.weights, best_after)
        return tune_after_pilot(self.reader.weights, partial(best_after, every=stride), best_after)

    def neural_weights(self, lists: Sequence[NBest], measures: Sequence[np.ndarray], name: str) -> NeuralWeights:
        """Choose how a neural model's scores are mixed with the others, which keep the reader's weights.

        Args:
            lists: The ``N`` best paths of each utterance.
            measures: Their ``sentence_measures``, ``[N, 3]`` for each utterance.
            name: The neural model's name, for the warning that it does not help.
        """

        def scored(index: int) -> ScoredList:
            nbest = lists[index]
            errors = np.array(self._errors(index, nbest.words))
            return ScoredList(nbest.scores(self.reader.weights), measures[index], errors)

        weights = tune_neural_weights(thread_map(scored, range(len(lists)), "tune"))
        if not weights.neural:
            log.warning(f"{name} does not help on dev, and gets the weight 0.")
        return weights

    def _best_weights(self, lattices: Sequence[Lattice], start: Weights) -> Weights:
        def total_errors(grid: Sequence[Weights]) -> list[float]:
            def utterance_errors(index: int) -> list[float]:
                lattice = lattices[index]
                return self._errors(index, (lattice.best_words(weights).tolist() for weights in grid))

            return np.sum(list(thread_map(utterance_errors, range(len(lattices)), "tune")), axis=0).tolist()

        return tune(total_errors, start)

    def _errors(self, index: int, paths: Iterable[Sequence[int]]) -> list[float]:
        """The errors of each of some ``paths`` of one utterance, which are given by their word numbers."""
        scorer = Scorer(self.unit, self.reader.lexicon.case)
        reference = self.utterances[index].words
        sequences = list(map(tuple, paths))
        errors = {numbers: scorer.cost(reference, self.reader.spelt(numbers)) for numbers in set(sequences)}
        return [errors[numbers] for numbers in sequences]
