"""Error rates with bootstrap intervals, alone and against a baseline."""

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


def wer(utterances: Sequence[Scored]) -> Interval:
    """The error rate in percent, with its interval from a bootstrap over utterances."""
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
    """Sums of ``counts`` ``[N, C]``: the real one, then one for each draw. Noisy copies are drawn together."""
    origins, origin = np.unique([utterance.origin for utterance in utterances], return_inverse=True)
    by_origin = np.zeros((len(origins), len(counts[0])))
    np.add.at(by_origin, origin, counts)
    random = np.random.default_rng(0)
    draws = random.multinomial(len(origins), np.full(len(origins), 1 / len(origins)), DRAWS)
    return np.vstack([np.ones(len(origins)), draws]) @ by_origin


def _interval(values: np.ndarray) -> Interval:
    if np.isnan(values[0]):
        return Interval(np.nan, np.nan, np.nan)
    return Interval(values[0], *np.nanpercentile(values[1:], [2.5, 97.5]))
