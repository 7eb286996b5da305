"""Estimating the probabilities of pronunciations, and of pauses around them, from alignments.

The method is that of Chen et al. 2015, "Pronunciation and silence probability modeling for ASR", with the constants
of Kaldi's ``dict_dir_add_pronprobs.sh``.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import Lexicon, variant_name

VARIANT_PRIOR = 1.0  # occurrences that are added to each variant
PAUSE_PRIOR = 2.0  # occurrences' worth of the overall probability of a pause
CORRECTION_PRIOR = 2.0  # pulls the corrections of rare words towards 1
DIGITS = 4  # decimal places of the estimates


class Spoken(NamedTuple):
    """One occurrence of a word."""

    variant: str
    """As ``variant_name`` gives it."""
    pause_before: bool
    pause_after: bool


def spoken_variants(hmm: Hmm, lexicon: Lexicon, labels: np.ndarray, words: Sequence[int]) -> list[Spoken]:
    """How each of ``words`` was said in one utterance's ``labels`` ``[T]``."""
    phones = hmm.phone_spans(labels)
    spans = hmm.word_spans(labels, np.array(words, int))
    pauses = (np.append(spans.start, len(labels)) > np.append(0, spans.end)).tolist()
    spoken = []
    for index, (word, start, end) in enumerate(zip(*spans)):
        word_phones = phones.unit[np.searchsorted(phones.start, start) : np.searchsorted(phones.start, end)]
        name = variant_name(lexicon.words[word], [hmm.phones[phone] for phone in word_phones])
        spoken.append(Spoken(name, pauses[index], pauses[index + 1]))
    return spoken


def with_estimated_probabilities(lexicon: Lexicon, utterances: Iterable[Sequence[Spoken]]) -> Lexicon:
    """``lexicon`` with probabilities for the words of ``utterances``. Other words keep any that they have."""
    said = [utterance for utterance in utterances if utterance]
    counts = Counter(word.variant for utterance in said for word in utterance)
    pauses_after = Counter(word.variant for utterance in said for word in utterance if word.pause_after)
    overall = (pauses_after.total() + 1) / (counts.total() + 2)

    def pause_after(variant: str) -> float:
        return (pauses_after[variant] + PAUSE_PRIOR * overall) / (counts[variant] + PAUSE_PRIOR)

    # A correction is the pauses before a word, over those that the words before it would have led one to expect.
    pauses_before: Counter[str] = Counter()
    expected: dict[str, float] = dict.fromkeys(counts, 0.0)
    for utterance in said:
        pause_probability = overall
        for word in utterance:
            pauses_before[word.variant] += word.pause_before
            expected[word.variant] += pause_probability
            pause_probability = pause_after(word.variant)

    probabilities = dict(lexicon.probabilities or {})
    for text, variants in lexicon.entries().items():
        names = [variant_name(text, variant) for variant in variants]
        commonest = max(counts[name] for name in names)
        for name in names if commonest else ():
            pauses = pauses_before[name]
            predicted = expected.get(name, 0.0)
            values = (
                (counts[name] + VARIANT_PRIOR) / (commonest + VARIANT_PRIOR),
                pause_after(name),
                (pauses + CORRECTION_PRIOR) / (predicted + CORRECTION_PRIOR),
                (counts[name] - pauses + CORRECTION_PRIOR) / (counts[name] - predicted + CORRECTION_PRIOR),
            )
            probabilities[name] = [round(value, DIGITS) for value in values]
    return replace(lexicon, silence_probability=round(overall, DIGITS), probabilities=probabilities)
