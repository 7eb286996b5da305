"""Reading words off lattices. No other code turns a graph's word numbers into words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tandem.audio.timed import Timed, timed_units
from tandem.audio.timeline import Timeline
from tandem.evaluation.references import plain_words
from tandem.hmm.clock import USUAL_CLOCK, Clock
from tandem.hmm.hmm import Hmm, Spans
from tandem.lexicon.lexicon import Lexicon
from tandem.lexicon.pieces import PieceLexicon
from tandem.search.lattice import Lattice
from tandem.search.nbest import NBest
from tandem.search.options import Weights
from tandem.search.whole_words import WholeWords, WordJoiner
from tandem.search.word_lattice import WordLattice


@dataclass(frozen=True)
class WordReader:
    """Turns paths into words, for hypotheses, tuning, confidences, N-best lists and the cache.

    The lattices may have word pieces. All that is read off them is in whole words.

    Args:
        lexicon: The lexicon whose word numbers the lattices have.
        weights: The LM weight and the insertion penalty, under which paths compete.
        clock: The times of the lattices' frames.
    """

    lexicon: Lexicon
    weights: Weights
    clock: Clock = USUAL_CLOCK

    def spelt(self, numbers: Iterable[int]) -> list[str]:
        """The words of a path that has the word ``numbers``."""
        return self.lexicon.join(numbers)

    def whole_words(self, lattice: Lattice) -> WholeWords:
        """``lattice``, with the whole word that each arc stands for."""
        if isinstance(self.lexicon, PieceLexicon):
            return self._joiner(lattice, self.weights)
        return WholeWords(lattice, lattice.arcs["word"], self.lexicon.words)

    def best_words(self, lattice: Lattice) -> list[str]:
        of_words, names = self._of_words(lattice)
        return [names[number] for number in of_words.best_words(self.weights)]

    def posteriors(self, lattice: Lattice) -> list[float]:
        """The posterior of each of the ``best_words``."""
        return self._of_words(lattice)[0].confidences(self.weights, self.clock.step).tolist()

    def timed_words(self, lattice: Lattice, hmm: Hmm, timeline: Timeline) -> list[Timed]:
        """The ``best_words``, with their times in seconds and with their posteriors as confidences.

        Args:
            lattice: The lattice of an utterance, or of one piece of a long recording.
            hmm: The HMM whose labels the lattice has.
            timeline: Maps the lattice's times to the recording's.
        """
        of_words, names = self._of_words(lattice)
        path = of_words.best_path(self.weights)
        spans = hmm.word_spans(path.labels, path.words)
        # A partial path may end inside its last word, which then takes the frames that are left.
        unfinished_words = len(path.words) - len(spans.end)
        bounds = np.linspace(spans.end.max(initial=0), len(path.labels), unfinished_words + 1).astype(int)
        spans = Spans(path.words, np.append(spans.start, bounds[:-1]), np.append(spans.end, bounds[1:]))
        words = timed_units([names[number] for number in path.words], spans, self.clock.step, self.clock.offset)
        words = timeline.between(words).restore(words)
        posteriors = of_words.confidences(self.weights, self.clock.step).tolist()
        return [word._replace(confidence=posterior) for word, posterior in zip(words, posteriors)]

    def word_lattice(self, lattice: Lattice, hmm: Hmm) -> WordLattice:
        """The lattice with one arc for each word or pause. ``hmm`` is the HMM whose labels it has."""
        of_words, names = self._of_words(lattice)
        words = WordLattice.of(of_words, hmm, self.weights, self.lexicon.silence_probability)
        return replace(words, words=names) if isinstance(self.lexicon, PieceLexicon) else words

    def nbest(self, lattice: Lattice, count: int) -> NBest:
        """The paths of the ``count`` best word sequences. Two ways to divide a word into pieces are one sequence."""
        whole = self.whole_words(lattice)
        return NBest(whole.lattice, NBest.of(whole.relabelled(self.weights), self.weights, count).paths)

    def expected_counts(self, whole: WholeWords) -> dict[str, float]:
        """How often each word occurs, on average over all paths."""
        word_arcs = np.flatnonzero(whole.word)
        if not len(word_arcs):
            return {}
        numbers, word_of_arc = np.unique(whole.word[word_arcs], return_inverse=True)
        posteriors = whole.lattice.finite_posteriors(self.weights)[word_arcs].clip(0, 1)
        words = [whole.words[number] for number in numbers.tolist()]
        return dict(zip(words, np.bincount(word_of_arc, posteriors).tolist()))

    def oracle_errors(self, lattice: Lattice, reference: Sequence[str]) -> int:
        """The word errors of the path that is nearest to ``reference``."""
        of_words, names = self._of_words(lattice)
        vocabulary = replace(self.lexicon, words=names) if isinstance(self.lexicon, PieceLexicon) else self.lexicon
        return of_words.oracle_errors(vocabulary.encode(plain_words(reference)))

    def _of_words(self, lattice: Lattice) -> tuple[Lattice, Sequence[str]]:
        """A lattice with whole words on its arcs, and the name of each word number."""
        whole = self.whole_words(lattice)
        return whole.relabelled(self.weights), whole.words

    @cached_property
    def _joiner(self) -> WordJoiner:
        return WordJoiner(self.lexicon)
