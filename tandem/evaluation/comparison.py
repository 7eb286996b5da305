"""Error rates with bootstrap intervals, alone and against a baseline."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

DRAWS = 2000  # of the bootstrap, and of the permutation test
ROUNDING = 1e-6  # errors: means over seeds are not whole, and equal sums of them must still tie


class Scored(NamedTuple):
    """One utterance's result, as ``utterances.json`` holds it."""

    id: str
    speaker: str
    origin: str
    condition: dict[str, str]
    words: float
    errors: float
    """Both are counts, or their means over seeds."""


class Interval(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


def error_rate(utterances: Sequence[Scored]) -> float:
    """In percent, with no interval; NaN if there are no words."""
    words = sum(utterance.words for utterance in utterances)
    return 100 * sum(utterance.errors for utterance in utterances) / words if words else np.nan


def count_speakers(utterances: Sequence[Scored]) -> int:
    """How many speakers the intervals of these ``utterances`` resample."""
    return len({utterance.speaker for utterance in utterances})


def wer(utterances: Sequence[Scored]) -> Interval:
    """The error rate in percent, with its interval from a bootstrap over speakers and their utterances."""
    counts = [[utterance.words, utterance.errors] for utterance in utterances]
    words, errors = _resampled(utterances, counts).T
    return _interval(100 * errors / np.maximum(words, 1))


def error_ratio(system: Sequence[Scored], baseline: Sequence[Scored]) -> Interval:
    """Errors over the baseline's errors, on the same utterances in the same order."""
    errors, baseline_errors = _resampled(system, _paired_errors(system, baseline)).T
    return _interval(errors / np.where(baseline_errors > 0, baseline_errors, np.nan))


def p_value(system: Sequence[Scored], baseline: Sequence[Scored]) -> float:
    """A paired permutation test of the errors, on the same utterances in the same order.

    It gives the chance of so large a difference, either way, if the two could trade places on any utterance.
    So it speaks of these speakers, and the intervals of others too.
    """
    origin = np.unique([utterance.origin for utterance in system], return_inverse=True)[1]
    differences = np.bincount(origin, [ours.errors - theirs.errors for ours, theirs in zip(system, baseline)])
    signs = np.random.default_rng(0).choice([-1, 1], (DRAWS, np.count_nonzero(differences)))
    permuted = np.abs(signs @ differences[differences != 0])
    return (1 + np.count_nonzero(permuted >= abs(differences.sum()) - ROUNDING)) / (1 + DRAWS)


def baseline_ratio(system: Sequence[Scored], baseline: Sequence[Scored]) -> Interval:
    """Hermansky's figure of merit: the mean over conditions of each condition's ``error_ratio``.

    A condition in which the baseline makes no error has no ratio, and is left out.
    """
    labels = [str(sorted(utterance.condition.items())) for utterance in system]
    condition = np.unique(labels, return_inverse=True)[1]
    counts = np.zeros((len(system), 2, condition.max() + 1))  # [utterances, system or baseline, conditions]
    counts[np.arange(len(system)), :, condition] = _paired_errors(system, baseline)
    sums = _resampled(system, counts.reshape(len(system), -1)).reshape(DRAWS + 1, 2, -1)
    errors, baseline_errors = sums.transpose(1, 0, 2)  # each [DRAWS + 1, conditions]
    ratios = errors / np.where(baseline_errors > 0, baseline_errors, np.inf)
    counted = (baseline_errors > 0).sum(1)
    return _interval(ratios.sum(1) / np.where(counted > 0, counted, np.nan))


def _paired_errors(system: Sequence[Scored], baseline: Sequence[Scored]) -> list[list[float]]:
    return [[ours.errors, theirs.errors] for ours, theirs in zip(system, baseline)]


def _resampled(utterances: Sequence[Scored], counts: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
    """Sums of ``counts`` ``[N, C]``: the real one, then one for each draw.

    A draw takes speakers with replacement, and then utterances with replacement from each speaker that it took.
    Noisy copies of an utterance are drawn together.
    """
    by_speaker: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for utterance, own_counts in zip(utterances, np.asarray(counts, float)):
        by_origin = by_speaker[utterance.speaker]
        by_origin[utterance.origin] = by_origin.get(utterance.origin, 0) + own_counts
    random = np.random.default_rng(0)
    speaker_draws = random.multinomial(len(by_speaker), _uniform(len(by_speaker)), DRAWS)  # [DRAWS, speakers]
    sums = np.zeros((1 + DRAWS, len(counts[0])))
    for speaker, times_drawn in zip(sorted(by_speaker), speaker_draws.T):
        own = np.array([origin_counts for _, origin_counts in sorted(by_speaker[speaker].items())])
        sums[0] += own.sum(0)
        sums[1:] += random.multinomial(times_drawn * len(own), _uniform(len(own))) @ own
    return sums


def _uniform(size: int) -> np.ndarray:
    return np.full(size, 1 / size)


def _interval(values: np.ndarray) -> Interval:
    if np.isnan(values[0]):
        return Interval(np.nan, np.nan, np.nan)
    return Interval(values[0], *np.nanpercentile(values[1:], [2.5, 97.5]))
