"""Where the words of a transcript lie in its speech, if they were spoken, and how sure that is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tandem.hmm.hmm import Hmm, Spans
from tandem.lexicon.lexicon import SILENCE
from tandem.search.aligner import AlignedPath

EVEN_RATIO = -4.0  # nats in 10 ms against free phones, at which a word's confidence is a half


class Placement(NamedTuple):
    """A transcript on ``T`` frames."""

    labels: np.ndarray  # [T]
    words: Spans
    """Those that were found. Each unit is the word's index in the transcript."""
    phones: Spans
    """Those of the words."""
    untranscribed: Spans
    ratios: np.ndarray
    """The log-likelihood ratio ``[T]`` of the path to free phones, in nats for each 10 ms."""
    score: float
    """As in ``TranscriptFit``."""

    @classmethod
    def of(cls, path: AlignedPath, hmm: Hmm) -> "Placement":
        """From a checked path, which has all the words."""
        fit = path.fit
        assert fit
        words = fit.words._replace(unit=np.arange(len(fit.words.unit)))
        phones = spoken_phones(hmm, path.labels, fit.untranscribed)
        return cls(path.labels, words, phones, fit.untranscribed, fit.ratios, fit.score)

    def at_faults(self, transcript_length: int) -> np.ndarray:
        """Whether each frame ``[T]`` is in untranscribed speech, or in a word beside words that were left out.

        The neighbours of unspoken words may hold a part of what was said in their place.
        """
        steps = np.diff(self.words.unit, prepend=-1, append=transcript_length)
        beside_unspoken = chosen(self.words, (steps[:-1] > 1) | (steps[1:] > 1))
        mask = np.full(len(self.labels), transcript_length > 0 and not len(self.words.unit))
        for _, start, end in (*zip(*self.untranscribed), *zip(*beside_unspoken)):
            mask[start:end] = True
        return mask

    def confidences(self) -> np.ndarray:
        """For each word, from 0 to 1: a logistic function of its mean ratio."""
        return 0.5 + 0.5 * np.tanh((span_means(self.ratios, self.words) - EVEN_RATIO) / 2)


def spoken_phones(hmm: Hmm, labels: np.ndarray, untranscribed: Spans) -> Spans:
    """The phones in ``labels`` ``[T]``, without the pauses and the ``untranscribed`` speech."""
    phones = hmm.phone_spans(labels)
    return chosen(phones, (phones.unit != SILENCE) & ~np.isin(phones.start, untranscribed.start))


def chosen(spans: Spans, mask: np.ndarray) -> Spans:
    return Spans(*(column[mask] for column in spans))


def joined(parts: Sequence[Spans], first_frames: Sequence[int]) -> Spans:
    """One or more ``parts``, each of which counts from its own first frame, as spans that count from 0."""
    shifted = [(unit, start + first, end + first) for (unit, start, end), first in zip(parts, first_frames)]
    return Spans(*map(np.concatenate, zip(*shifted)))


def span_means(values: np.ndarray, spans: Spans) -> np.ndarray:
    """The mean of ``values`` ``[T]`` in each span."""
    sums = np.append(0, np.cumsum(values, dtype=np.float64))
    return (sums[spans.end] - sums[spans.start]) / (spans.end - spans.start)
