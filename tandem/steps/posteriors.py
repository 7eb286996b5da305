"""The lattice posteriors of the recognised words, from which confidences are made."""

from typing import ClassVar

from tandem.steps.base import Runner
from tandem.steps.decoding import FromFinalLattices


class WordPosteriors(FromFinalLattices[list[list[float]]]):
    """For each utterance, the posterior of each word that ``Hypotheses`` finds under the same weights."""

    kind: ClassVar[str] = "word_posteriors"

    def build(self, runner: Runner) -> list[list[float]]:
        from tandem.decoding.hypotheses import word_posteriors

        return word_posteriors(self.reader(runner), self.final_lattices(runner))
