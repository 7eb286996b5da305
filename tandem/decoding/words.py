"""Reading words off lattices. No other code turns a graph's word numbers into words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tandem.audio.timed import Timed, timed_units
from tandem.audio.timeline import Timeline
from tandem.evaluation.references import plain_words
from tandem.hmm.clock import USUAL_CLOCK, Clock
from tandem.hmm.hmm import Hmm, Spans
from tandem.lexicon.lexicon import Lexicon
from tandem.search.lattice import Lattice
from tandem.search.nbest import NBest
from tandem.search.options import Weights


@dataclass(frozen=True)
class WordReader:
    """Turns paths into words, for hypotheses, tuning, confidences, N-best lists and the cache.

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
        return self.lexicon.decode(numbers)

    def best_words(self, lattice: Lattice) -> list[str]:
        return self.spelt(lattice.best_words(self.weights))

    def posteriors(self, lattice: Lattice) -> list[float]:
        """The posterior of each of the ``best_words``."""
        return lattice.confidences(self.weights, self.clock.step).tolist()

    def timed_words(self, lattice: Lattice, hmm: Hmm, timeline: Timeline) -> list[Timed]:
        """The ``best_words``, with their times in seconds and with their posteriors as confidences.

        Args:
            lattice: The lattice of an utterance, or of one piece of a long recording.
            hmm: The HMM whose labels the lattice has.
            timeline: Maps the lattice's times to the recording's.
        """
        path = lattice.best_path(self.weights)
        spans = hmm.word_spans(path.labels, path.words)
        # A partial path may end inside its last word, which then takes the frames that are left.
        unfinished_words = len(path.words) - len(spans.end)
        bounds = np.linspace(spans.end.max(initial=0), len(path.labels), unfinished_words + 1).astype(int)
        spans = Spans(path.words, np.append(spans.start, bounds[:-1]), np.append(spans.end, bounds[1:]))
        words = timed_units(self.spelt(path.words), spans, self.clock.step, self.clock.offset)
        words = timeline.between(words).restore(words)
        return [word._replace(confidence=posterior) for word, posterior in zip(words, self.posteriors(lattice))]

    def nbest(self, lattice: Lattice, count: int) -> NBest:
        """The paths of the ``count`` best word sequences."""
        return NBest.of(lattice, self.weights, count)

    def expected_counts(self, lattice: Lattice) -> dict[int, float]:
        """How often each word number occurs, on average over all paths."""
        word_arcs = np.flatnonzero(lattice.arcs["word"])
        if not len(word_arcs):
            return {}
        words, word_of_arc = np.unique(lattice.arcs["word"][word_arcs], return_inverse=True)
        posteriors = lattice.finite_posteriors(self.weights)[word_arcs].clip(0, 1)
        return dict(zip(words.tolist(), np.bincount(word_of_arc, posteriors).tolist()))

    def oracle_errors(self, lattice: Lattice, reference: Sequence[str]) -> int:
        """The word errors of the path that is nearest to ``reference``."""
        return lattice.oracle_errors(self.lexicon.encode(plain_words(reference)))
