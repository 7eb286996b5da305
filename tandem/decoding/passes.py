"""The passes that rescore lattices after the search, in the order in which they are made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tandem.decoding.word_cache import WordCache
from tandem.decoding.words import WordReader
from tandem.lm.language_model import LanguageModel
from tandem.lm.whole_model import WholeModel
from tandem.ngrams import NEVER
from tandem.runtime.threads import Lazy, thread_map
from tandem.search.lattice import Lattice
from tandem.search.nbest import NBest, NeuralRescorer, SentenceScorer

Rescore = Callable[[Lattice], Lattice]


class LatticePass(Protocol):
    """Gives the paths of lattices new graph scores."""

    def for_speaker(self, lattices: Sequence[Lattice]) -> Rescore:
        """The function that rescores each of one speaker's ``lattices``. A pass may first read them all."""


@dataclass(frozen=True)
class NgramPass:
    """Replaces the scores of the graph's n-gram model by those of a larger one."""

    graph_lm: LanguageModel
    rescoring_lm: LanguageModel | WholeModel

    def for_speaker(self, lattices: Sequence[Lattice]) -> Rescore:
        return lambda lattice: lattice.with_language_model(self.graph_lm, self.rescoring_lm)


@dataclass(frozen=True)
class CachePass:
    """Favours the words of the speaker's other lattices. The fields are the arguments of ``WordCache``."""

    reader: WordReader
    graph_lm: LanguageModel
    weight: float

    def for_speaker(self, lattices: Sequence[Lattice]) -> Rescore:
        return WordCache(lattices, self.reader, self.graph_lm, self.weight).rescored


@dataclass(frozen=True)
class NeuralPass:
    """Leaves only the best word sequences of a lattice, rescored by a model of whole sentences.

    Args:
        reader: Finds those sequences, and spells them.
        ngram_lm: The model whose scores the lattices hold.
        neural: The model of sentences, the length of the lists, and the weights.
    """

    reader: WordReader
    ngram_lm: LanguageModel | WholeModel
    neural: NeuralRescorer

    def for_speaker(self, lattices: Sequence[Lattice]) -> Rescore:
        return self._rescored

    def _rescored(self, lattice: Lattice) -> Lattice:
        nbest = self.reader.nbest(lattice, self.neural.count)
        measures = sentence_measures(nbest, self.reader, self.neural.scorer, self.ngram_lm)
        return nbest.rescored(measures, self.neural.weights)


def lattice_passes(
    reader: WordReader,
    graph_lm: Callable[[], LanguageModel],
    rescoring_lm: LanguageModel | WholeModel | None,
    cache_weight: float,
    neural: NeuralRescorer | None = None,
) -> list[LatticePass]:
    """The passes that a system makes, in order.

    Args:
        reader: Has the lattices' lexicon, and the weights of their search.
        graph_lm: Gives the graph's language model. It is called only if there is a pass.
        rescoring_lm: A larger n-gram model, or None.
        cache_weight: The share of the unigram that goes to each speaker's words, or 0.
        neural: A neural language model with its settings, or None.
    """
    passes: list[LatticePass] = []
    if rescoring_lm:
        passes.append(NgramPass(graph_lm(), rescoring_lm))
    if cache_weight:
        passes.append(CachePass(reader, graph_lm(), cache_weight))
    if neural:
        passes.append(NeuralPass(reader, rescoring_lm or graph_lm(), neural))
    return passes


def after_pass(lattice_pass: LatticePass, lattices: Sequence[Lattice], speakers: Sequence[range]) -> Sequence[Lattice]:
    """Make one pass over ``lattices``. Each result is computed on access, so that none need be held.

    Args:
        lattice_pass: The pass to make.
        lattices: The lattice of each utterance.
        speakers: The numbers of each speaker's utterances. The ranges follow each other from 0.
    """

    def for_speaker(utterances: range) -> Rescore:
        return lattice_pass.for_speaker(Lazy(lattices.__getitem__, utterances))

    by_speaker = list(thread_map(for_speaker, speakers, "count words"))
    rescorers = [rescore for rescore, utterances in zip(by_speaker, speakers) for _ in utterances]
    return Lazy(lambda index: rescorers[index](lattices[index]), range(len(lattices)))


def sentence_measures(
    nbest: NBest, reader: WordReader, scorer: SentenceScorer, ngram_lm: LanguageModel | WholeModel
) -> np.ndarray:
    """For each of ``N`` paths ``[N, 3]``: its log-probability under ``scorer`` and ``ngram_lm``, and its length."""
    paths = nbest.words
    if len(paths) == 1:  # there is nothing to choose
        return np.zeros((1, 3))
    sentences = list(map(reader.spelt, paths))
    by_ngrams = [max(ngram_lm.score(numbers), NEVER * (len(numbers) + 1)) for numbers in paths]
    return np.stack([scorer(sentences), by_ngrams, list(map(len, sentences))], axis=1)
