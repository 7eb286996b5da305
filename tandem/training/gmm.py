"""Growing a GMM from one Gaussian for each state."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import torch

from tandem.lexicon.lexicon import SILENCE
from tandem.models.gmm import MIN_OCCUPANCY, Gmm, allot_gaussians
from tandem.training.alignment import AlignedFrames
from tandem.training.viterbi import Recipe
from tandem.transforms.stc import accumulate_stc, apply_stc, estimate_stc

STC_FRAMES = 200_000  # ample for one square matrix
# These two give the size of a model when none is given.
USUAL_FRAMES_PER_GAUSSIAN = 100
MOST_GAUSSIANS = 150_000


@dataclass(frozen=True)
class GmmRecipe(Recipe[Gmm]):
    """Starts with one Gaussian for each state, and mixes up evenly from iteration 2 to ``grow_until``.

    Args:
        gaussians: The final number in all states together. Without it, that follows the amount of data.
        grow_until: The iteration in which the mixtures reach their final size.
        per_state: In place of ``gaussians``, the final number in each state. Silence gets twice as many.
        frames_per_gaussian: A state grows only as far as it has this many frames for each Gaussian.
        variance_floor: As in ``Gmm``, like ``pooled`` and ``variance_prior``.
        stc_iterations: Those that begin by estimating an MLLT (a global semi-tied covariance).
        seed: Of the perturbations of split Gaussians.
    """

    gaussians: int | None
    grow_until: int
    per_state: int | None = None
    frames_per_gaussian: float = 2 * MIN_OCCUPANCY
    variance_floor: float = 0.01
    stc_iterations: Collection[int] = ()
    seed: int = 0
    pooled: bool = False
    variance_prior: float = 0.0

    def start(self, data: AlignedFrames) -> Gmm:
        states = data.alignment.hmm.num_states
        model = Gmm.blank(states, data.dim, self.variance_floor, self.pooled, self.variance_prior).to(data.device)
        model.update(data.total(model.accumulate))
        return model

    def grow(self, model: Gmm, data: AlignedFrames, iteration: int) -> None:
        if iteration in self.stc_iterations:
            mllt_statistics = data.total(partial(accumulate_stc, model), STC_FRAMES)
            apply_stc(model, estimate_stc(mllt_statistics))
        if iteration <= self.grow_until:
            progress = (iteration - 1) / (self.grow_until - 1) if self.grow_until > 1 else 1
            generator = torch.Generator().manual_seed(self.seed * 1000 + iteration)
            model.split(self._sizes(data, progress), generator)

    def _sizes(self, data: AlignedFrames, progress: float) -> torch.Tensor:
        """The number of Gaussians in each state, ``[S]``, as ``progress`` goes from 0 to 1."""
        if self.per_state is None:
            states = len(data.counts)
            final = self.gaussians or min(int(data.counts.sum()) // USUAL_FRAMES_PER_GAUSSIAN, MOST_GAUSSIANS)
            total = round(states + progress * (final - states))
            return allot_gaussians(data.counts, total, self.frames_per_gaussian)
        silent = torch.from_numpy(data.alignment.hmm.tree.state_phone == SILENCE).to(data.device)
        final_sizes = self.per_state * (1 + silent)
        wanted = (1 + progress * (final_sizes - 1)).round()
        affordable = (data.counts / self.frames_per_gaussian).floor()
        return torch.minimum(wanted, affordable).long()
