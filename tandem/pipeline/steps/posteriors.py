"""The lattice posteriors of the recognised words, from which confidences are made."""

from typing import ClassVar

from pydantic import PositiveFloat

from tandem.pipeline.runner import Runner
from tandem.pipeline.steps.decoding import FromLattices


class WordPosteriors(FromLattices):
    """For each utterance, the posterior of each word that ``Hypotheses`` finds under the same weights."""

    kind: ClassVar[str] = "word_posteriors"
    lm_weight: PositiveFloat
    insertion_penalty: float

    def build(self, runner: Runner) -> list[list[float]]:
        from tandem.parallel import thread_map
        from tandem.search.options import Weights

        lattices = self.rescored(runner, self.lattices)
        weights = Weights(self.lm_weight, self.insertion_penalty)
        return list(thread_map(lambda i: lattices[i].confidences(weights).tolist(), range(len(lattices)), "posteriors"))
