import numpy as np
import pytest
from scipy.special import expit, logit

from tandem.decoding.calibration import Calibration
from tandem.evaluation.confidence import correct_words, normalised_cross_entropy


def test_the_fit_finds_the_true_curve_and_nce_is_that_of_the_log_loss():
    log_loss = pytest.importorskip("sklearn.metrics").log_loss
    random = np.random.default_rng(0)
    posteriors = expit(random.normal(2, 2.5, 20_000))
    correct = random.random(len(posteriors)) < expit(0.4 * logit(posteriors) - 0.5)
    calibration = Calibration.fit(posteriors, correct)
    assert (calibration.slope, calibration.offset) == pytest.approx((0.4, -0.5), abs=0.04)
    confidences = calibration(posteriors)
    expected = 1 - log_loss(correct, confidences) / log_loss(correct, np.full(len(correct), correct.mean()))
    assert normalised_cross_entropy(confidences, correct) == pytest.approx(expected)
    assert normalised_cross_entropy(posteriors, correct) < 0 < expected


def test_a_dev_set_without_errors_gives_the_rule_of_succession():
    correct = np.ones(18, bool)
    assert Calibration.fit(np.ones(18), correct)(np.ones(1)) == pytest.approx([19 / 20], abs=0.005)
    assert normalised_cross_entropy(np.ones(18), correct) is None


def test_a_word_is_correct_if_all_its_units_are():
    assert correct_words(["a", "b", "c", "d"], ["x", "A", "c", "d"]) == [False, True, True, True]
    assert correct_words(["ab", "cde"], ["abc", "dx"], "characters") == [True, False]
