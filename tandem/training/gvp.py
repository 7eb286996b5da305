"""Training a GVP-HMM from a conventional one."""

import copy
import logging
from dataclasses import dataclass

import numpy as np

from tandem.distributed.sharding import sharded_map
from tandem.distributed.statistics import total
from tandem.errors import TandemError
from tandem.models.base import EmStatistics
from tandem.models.gmm import Gmm
from tandem.models.gvp import Gvp, StateFit, Trajectories
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.training.alignment import CHUNK, AlignedFrames
from tandem.training.viterbi import Recipe
from tandem.transforms.cmvn import VARIANCE_FLOOR, mean_and_variance

log = logging.getLogger(__name__)

FRAMES_PER_COEFFICIENT = 4  # with fewer, trajectories of a fixed degree do worse than the GMM that they start from
FIRM_RIDGE = 1.0  # frames: from here on, the prior holds such trajectories back


@dataclass(frozen=True)
class GvpRecipe(Recipe[Gvp]):
    """Starts a GVP-HMM from a GMM, and fits its trajectories.

    Args:
        base: The conventional model. In a frame, the dimensions that it models are followed by the factors and the SNR.
        design: The degrees of the trajectories.
        static: How many of the last dimensions of ``base`` get no trajectory.
    """

    base: Gmm
    design: Trajectories
    static: int = 0

    def start(self, data: AlignedFrames) -> Gvp:
        dim = self.base.means.shape[1]
        if self.static >= dim:
            raise TandemError(f"model.static={self.static} leaves none of the {dim} dimensions a trajectory. Lower it.")
        mean, variance = mean_and_variance(frames[:, dim:] for frames in data.frames.tensors)
        deviation = variance.clamp(min=VARIANCE_FLOOR).sqrt()
        model = Gvp.from_gmm(self.base, self.design, mean, deviation, self.static).to(data.device)
        if self.design.bic_penalty is None and self.design.ridge < FIRM_RIDGE:
            _warn_of_overfitting(model, data)
        return model

    def iterate(self, model: Gvp, data: AlignedFrames, iteration: int) -> EmStatistics:
        """Run EM state by state, since the statistics of all at once would take gigabytes.

        States are independent, so the rank that accumulates a state also fits it, and sends only its polynomials.
        """
        rows_of = np.split(data.rows_by_state, data.counts.cumsum(0).tolist())
        seen_states = [state for state, rows in enumerate(rows_of) if len(rows)]
        old_model = copy.deepcopy(model)

        def fit_state(state: int) -> tuple[StateFit, EmStatistics]:
            rows = rows_of[state]
            chunks = (rows[start : start + CHUNK] for start in range(0, len(rows), CHUNK))
            with DEVICE_MEMORY.turn(data.device):
                statistics = total(old_model.accumulate_state(data.take(chunk)[0], state) for chunk in chunks)
                fit = old_model.fit_state(state, statistics.states[state])
            return fit, EmStatistics(statistics.frames, statistics.log_likelihood)

        summaries = []
        for fit, summary in sharded_map(fit_state, seen_states, "trajectories"):
            model.adopt([fit])
            summaries.append(summary)
        if not (model.means.isfinite().all() and model.scales.isfinite().all()):
            raise TandemError("A GVP trajectory could not be fitted. Raise model.ridge, or lower model.mean_degree.")
        return total(summaries)


def _warn_of_overfitting(model: Gvp, data: AlignedFrames) -> None:
    coefficients = model.means.shape[-1]
    median_frames = float((data.counts.cpu() / model.base.sizes.cpu()).median())
    if model.design.mean_degree and median_frames < FRAMES_PER_COEFFICIENT * coefficients:
        log.warning(
            f"A typical Gaussian has {median_frames:.0f} frames for the {coefficients} coefficients of each mean, so "
            "the GVP-HMM will probably overfit. Set model.bic_penalty=1 or model.ridge=3, or lower model.mean_degree."
        )
