import numpy as np
import pytest
from scipy.stats import binomtest

from tandem.evaluation.comparison import Scored, baseline_ratio, count_speakers, error_ratio, p_value, wer


def scored(errors, snr="0", words=10):
    return [Scored(f"{n}_{snr}", "ann", str(n), {"snr": snr}, words, int(count)) for n, count in enumerate(errors)]


def test_the_interval_matches_the_binomial_and_copies_do_not_narrow_it():
    errors = np.random.default_rng(0).binomial(10, 0.2, 1000)
    interval = wer(scored(errors))
    assert interval.value == pytest.approx(errors.mean() * 10)
    assert interval.high - interval.low == pytest.approx(2 * 1.96 * 100 * np.sqrt(0.2 * 0.8 / 10_000), rel=0.1)
    assert wer(scored(errors) + scored(errors, "5")) == pytest.approx(interval)


def test_the_baseline_ratio_is_a_mean_of_ratios_without_the_errorless_conditions():
    baseline = scored([1] * 50, "20") + scored([8] * 50, "0") + scored([0] * 50, "clean")
    system = scored([1] * 50, "20") + scored([2] * 50, "0") + scored([1] * 50, "clean")
    assert baseline_ratio(system, baseline) == pytest.approx([(1 + 0.25) / 2] * 3)
    assert error_ratio(system, baseline).value == pytest.approx(4 / 9)
    assert np.isnan(baseline_ratio(system[100:], baseline[100:]).value)


def test_the_permutation_test_is_the_sign_test_when_differences_are_single_errors():
    def scored(errors):
        return [Scored(str(index), "s", str(index), {}, 5, own) for index, own in enumerate(errors)]

    system, baseline = scored([1] * 8 + [0] * 17 + [2] * 20), scored([0] * 8 + [1] * 17 + [2] * 20)
    assert p_value(system, baseline) == pytest.approx(binomtest(8, 25).pvalue, abs=0.02)
    assert p_value(system, system) == 1


def speakers_with(rates, random, utterances=30):
    """Each of the `rates` is a speaker's chance of an error in each of an utterance's ten words."""
    return [
        Scored(f"{speaker}_{n}", str(speaker), f"{speaker}_{n}", {}, 10, int(errors))
        for speaker, rate in enumerate(rates)
        for n, errors in enumerate(random.binomial(10, rate, utterances))
    ]


def test_the_interval_has_the_variance_between_speakers_and_within_them():
    random = np.random.default_rng(0)
    utterances = speakers_with(random.uniform(0.1, 0.3, 40), random)
    rates = 10.0 * np.array([utterance.errors for utterance in utterances]).reshape(40, 30)
    variance = rates.mean(1).var() / 40 + rates.var(1).mean() / rates.size
    interval = wer(utterances)
    assert interval.high - interval.low == pytest.approx(2 * 1.96 * np.sqrt(variance), rel=0.07)
    assert count_speakers(utterances) == 40


def test_a_gain_that_one_speaker_makes_alone_is_not_clear_of_zero():
    baseline = speakers_with([0.3] * 4, np.random.default_rng(0))
    system = [scored._replace(errors=0) if scored.speaker == "0" else scored for scored in baseline]
    assert error_ratio(system, baseline).high == 1
    as_one_speaker = [[scored._replace(speaker="ann") for scored in side] for side in (system, baseline)]
    assert error_ratio(*as_one_speaker).high < 0.9
