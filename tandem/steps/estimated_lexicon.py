"""Probabilities of pronunciations and pauses, learnt from the training data."""

from typing import TYPE_CHECKING, ClassVar

from tandem.steps.base import Runner, Step
from tandem.steps.roles import Aligned, Pronunciations

if TYPE_CHECKING:
    from tandem.lexicon.lexicon import Lexicon


class EstimatedLexicon(Step["Lexicon"]):
    """A lexicon with probabilities of pronunciations and pauses, estimated from an alignment.

    Args:
        lexicon: The lexicon that gets the probabilities. Its words keep their numbers.
        alignment: Shows which pronunciations were spoken, and where the pauses are.
    """

    kind: ClassVar[str] = "estimated_lexicon"
    lexicon: Pronunciations
    alignment: Aligned

    def build(self, runner: Runner) -> "Lexicon":
        from tandem.hmm.variant_probabilities import spoken_variants, with_estimated_probabilities

        alignment = runner.get(self.alignment)
        aligned_with = runner.get(self.alignment.words)
        spoken = (
            spoken_variants(alignment.hmm, aligned_with, alignment[index], aligned_with.encode(utterance.words))
            for index, utterance in enumerate(runner.get(self.alignment.utterances).utterances)
            if alignment[index][:1].any() and not alignment.has_gaps(index)  # the path follows the transcript
        )
        return with_estimated_probabilities(runner.get(self.lexicon), spoken)
