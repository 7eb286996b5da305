"""Turning words' lattice posteriors into the probabilities that they are right."""

from dataclasses import dataclass

import numpy as np

from tandem.formats.archive import persistent

CERTAINTY = 1e-4  # a posterior is kept this far from 0 and 1: pruning, not the evidence, has made it certain
PRIOR_WEIGHT = 1.0  # pulls the slope towards 1, which decides it where all posteriors are alike
DIGITS = 4  # decimal places of the fitted values


@persistent
@dataclass(frozen=True)
class Calibration:
    """Platt scaling: the log-odds of a word being right are ``slope`` times those of its posterior, plus ``offset``."""

    slope: float  # 0 or more
    offset: float  # in log-odds

    @classmethod
    def fit(cls, posteriors: np.ndarray, correct: np.ndarray) -> "Calibration":
        """Logistic regression on words' ``posteriors`` ``[N]`` and whether each was ``correct`` ``[N]``.

        The targets are softened as Platt (1999) does, so the fit is finite even if no word was wrong.
        """
        from scipy.optimize import minimize

        num_right = int(np.sum(correct))
        num_wrong = len(correct) - num_right
        targets = np.where(correct, (num_right + 1) / (num_right + 2), 1 / (num_wrong + 2))
        log_odds = _log_odds(posteriors)

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            slope, offset = point
            predicted = slope * log_odds + offset
            cross_entropy = np.sum(np.logaddexp(0, predicted) - targets * predicted)
            value = cross_entropy + PRIOR_WEIGHT / 2 * (slope - 1) ** 2
            residual = _probability(predicted) - targets
            return value, np.array([residual @ log_odds + PRIOR_WEIGHT * (slope - 1), residual.sum()])

        slope, offset = minimize(loss, np.zeros(2), jac=True, method="L-BFGS-B", bounds=[(0, None), (None, None)]).x
        return cls(round(float(slope), DIGITS), round(float(offset), DIGITS))

    def __call__(self, posteriors: np.ndarray) -> np.ndarray:
        """The probability ``[N]`` that each word is right, from its lattice posterior."""
        return _probability(self.slope * _log_odds(posteriors) + self.offset)


def _log_odds(posteriors: np.ndarray) -> np.ndarray:
    clipped = np.clip(posteriors, CERTAINTY, 1 - CERTAINTY)
    return np.log(clipped / (1 - clipped))


def _probability(log_odds: np.ndarray) -> np.ndarray:
    """As ``scipy.special.expit``, whose import would add a twentieth to a short ``tandem transcribe``."""
    return np.exp(-np.logaddexp(0, -log_odds))
