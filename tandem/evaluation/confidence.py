"""How well words' confidences tell right from wrong."""

from collections.abc import Sequence

import numpy as np

from tandem.evaluation.wer import align_words, tokens

LEAST_PROBABILITY = 1e-7  # as in sclite, so that one certain mistake does not make the measure infinite


def correct_words(
    reference: Sequence[str], hypothesis: Sequence[str], unit: str = "words", case: str = "fold"
) -> list[bool]:
    """For each word of ``hypothesis``, whether all its units align with equal ones of ``reference``."""
    pairs = align_words(tokens(reference, unit), tokens(hypothesis, unit), case)
    verdicts = iter([pair.kind == "correct" for pair in pairs if pair.heard])
    wrong_units = [sum(not next(verdicts, False) for _ in tokens([word], unit)) for word in hypothesis]
    return [count == 0 for count in wrong_units]


def normalised_cross_entropy(confidences: np.ndarray, correct: np.ndarray) -> float | None:
    """NIST's NCE of ``confidences`` ``[N]``: 1 is perfect, and 0 no better than giving every word the mean accuracy.

    It is undefined, and None, if the words are all right or all wrong.
    """
    if correct.all() or not correct.any():
        return None

    def entropy(probabilities: np.ndarray | float) -> float:
        of_outcome = np.where(correct, probabilities, 1 - probabilities)
        return -float(np.log(np.maximum(of_outcome, LEAST_PROBABILITY)).sum())

    return 1 - entropy(confidences) / entropy(float(correct.mean()))
