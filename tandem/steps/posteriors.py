"""The lattice posteriors of the recognised words, from which confidences are made."""

from typing import ClassVar

from tandem.steps.base import Runner
from tandem.steps.decoding import FromFinalLattices


class WordPosteriors(FromFinalLattices):
    """For each utterance, the posterior of each word that ``Hypotheses`` finds under the same weights."""

    kind: ClassVar[str] = "word_posteriors"

    def build(self, runner: Runner) -> list[list[float]]:
        from tandem.runtime.threads import thread_map

        lattices = self.final_lattices(runner)
        weights = self.weights

        def posteriors(index: int) -> list[float]:
            return lattices[index].confidences(weights).tolist()

        return list(thread_map(posteriors, range(len(lattices)), "posteriors"))
