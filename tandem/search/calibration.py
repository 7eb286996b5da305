"""Turning words' lattice posteriors into the probabilities that they are right."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tandem.formats.archive import persistent

CERTAINTY = 1e-4  # a posterior is kept this far from 0 and 1: pruning, not the evidence, has made it certain
PRIOR_WEIGHT = 1.0  # pulls the slope towards 1, which decides it where all posteriors are alike


@persistent
@dataclass(frozen=True)
class Calibration:
    """Platt scaling: the log-odds of a word being right are ``slope`` times those of its posterior, plus ``offset``."""

    slope: float
    offset: float

    @classmethod
    def fit(cls, posteriors: np.ndarray, correct: np.ndarray) -> "Calibration":
        """Logistic regression on words' ``posteriors`` ``[N]`` and whether each was ``correct`` ``[N]``.

        The targets are softened as Platt (1999) does, so the fit is finite even if no word was wrong.
        """
        from scipy.optimize import minimize

        right = int(np.sum(correct))
        wrong = len(correct) - right
        targets = np.where(correct, (right + 1) / (right + 2), 1 / (wrong + 2))
        log_odds = _log_odds(posteriors)

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            slope, offset = point
            predicted = slope * log_odds + offset
            value = np.sum(np.logaddexp(0, predicted) - targets * predicted) + PRIOR_WEIGHT / 2 * (slope - 1) ** 2
            excess = expit(predicted) - targets
            return value, np.array([excess @ log_odds + PRIOR_WEIGHT * (slope - 1), excess.sum()])

        slope, offset = minimize(loss, np.zeros(2), jac=True, method="L-BFGS-B", bounds=[(0, None), (None, None)]).x
        return cls(round(float(slope), 4), round(float(offset), 4))

    def __call__(self, posteriors: np.ndarray) -> np.ndarray:
        return expit(self.slope * _log_odds(posteriors) + self.offset)


def _log_odds(posteriors: np.ndarray) -> np.ndarray:
    return logit(np.clip(posteriors, CERTAINTY, 1 - CERTAINTY))
