"""Growing a GMM from one Gaussian for each state."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import torch

from tandem.hmm.lexicon import SILENCE
from tandem.models.gmm import MIN_OCCUPANCY, Gmm, allot_gaussians
from tandem.training.alignment import AlignedFrames
from tandem.training.viterbi import Recipe
from tandem.transforms.stc import accumulate_stc, apply_stc, estimate_stc

STC_FRAMES = 200_000  # ample for one square matrix
USUAL_FRAMES_PER_GAUSSIAN, MOST_GAUSSIANS = 100, 150_000  # the size of a model when none is given


@dataclass(frozen=True)
class GmmRecipe(Recipe[Gmm]):
    """Mixtures grow evenly from iteration 2 to ``grow_until``.

    They end with ``gaussians`` in all or, if it is given, ``per_state`` in each state and twice that in silence.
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
            apply_stc(model, estimate_stc(data.total(partial(accumulate_stc, model), STC_FRAMES)))
        if iteration <= self.grow_until:
            progress = (iteration - 1) / (self.grow_until - 1) if self.grow_until > 1 else 1
            model.split(self._sizes(data, progress), torch.Generator().manual_seed(self.seed * 1000 + iteration))

    def _sizes(self, data: AlignedFrames, progress: float) -> torch.Tensor:
        if self.per_state is None:
            states = len(data.counts)
            final = self.gaussians or min(int(data.counts.sum()) // USUAL_FRAMES_PER_GAUSSIAN, MOST_GAUSSIANS)
            total = round(states + progress * (final - states))
            return allot_gaussians(data.counts, total, self.frames_per_gaussian)
        silent = torch.from_numpy(data.alignment.hmm.tree.state_phone == SILENCE).to(data.device)
        wanted = (1 + progress * (self.per_state * (1 + silent) - 1)).round()
        return torch.minimum(wanted, (data.counts / self.frames_per_gaussian).floor()).long()
