"""Starting and growing the SGMM and the two PLDA models."""

from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import torch
from torch import Tensor

from tandem.models.background import Background, selector_statistics
from tandem.models.base import EmStatistics
from tandem.models.gmm import Gmm, GmmStatistics, allot_gaussians
from tandem.models.plda import Plda
from tandem.models.plda_factors import Factors
from tandem.models.sgmm import Sgmm
from tandem.models.shared_vectors import SharedVectors
from tandem.models.subspace import Selector, SubspaceModel
from tandem.models.tied_plda import TiedPlda
from tandem.training.alignment import AlignedFrames
from tandem.training.viterbi import Recipe
from tandem.transforms.linear import Scatter, lda

SELECTOR_DIM = 40
SELECTOR_FRAMES, SELECTOR_STEPS = 100_000, 4  # EM steps after each doubling
BACKGROUND_FRAMES = 250_000
BACKGROUND_STEPS = 2
FRAMES_PER_SUBSTATE = 100

Model = TypeVar("Model", bound=SubspaceModel)


@dataclass(frozen=True)
class SubspaceRecipe(Recipe[Model]):
    """Each model starts from a background model, and from that model's statistics over all the data."""

    components: int
    selected: int
    state_dim: int
    seed: int

    def blank(self, background: Background, directions: Tensor, num_states: int) -> Model:
        """``directions`` ``[d, d]`` are those in which the states' means differ, the strongest first."""
        raise NotImplementedError

    def start(self, data: AlignedFrames) -> Model:
        scatter = data.total(partial(Scatter.of, num_classes=len(data.counts)), BACKGROUND_FRAMES)
        selector = self._selector(data, scatter)
        background = Background.fit(selector, data.total(partial(selector_statistics, selector), BACKGROUND_FRAMES))
        for _ in range(BACKGROUND_STEPS):
            background = Background.fit(selector, data.total(background.accumulate, BACKGROUND_FRAMES))
        # The columns of (between covariance) A', for LDA's A, span the states' means in order of discrimination.
        matrix = lda(scatter, data.dim).matrix.double()
        directions = scatter.between @ matrix.T
        directions /= (matrix.T * directions).sum(0).clamp(min=1e-6).sqrt()
        model = self.blank(background, directions, len(data.counts))
        model.update(data.total_by_state(background.accumulate))
        return model

    def iterate(self, model: Model, data: AlignedFrames, iteration: int) -> EmStatistics:
        statistics = data.total_by_state(model.accumulate)
        model.update(statistics)
        return statistics

    def _selector(self, data: AlignedFrames, scatter: Scatter) -> Selector:
        projection = lda(scatter, SELECTOR_DIM)
        mixture = Gmm.blank(1, len(projection.matrix)).to(data.device)
        size = 1
        generator = torch.Generator().manual_seed(self.seed)

        def accumulate(frames: Tensor, states: Tensor) -> GmmStatistics:
            return mixture.accumulate(projection(frames), torch.zeros_like(states))

        while True:
            for _ in range(SELECTOR_STEPS if size > 1 else 1):
                mixture.update(data.total(accumulate, SELECTOR_FRAMES))
            if size == self.components:
                return Selector(projection, mixture, self.selected)
            size = min(2 * size, self.components)
            mixture.split(torch.tensor([size], device=data.device), generator)

    def _split(
        self, model: SharedVectors, data: AlignedFrames, iteration: int, substates: int, iterations: int
    ) -> None:
        """Sub-states grow evenly from iteration 2 until three iterations are left."""
        progress = min((iteration - 1) / max(iterations - 4, 1), 1)
        total = round(len(data.counts) + progress * (substates - len(data.counts)))
        generator = torch.Generator().manual_seed(self.seed * 1000 + iteration)
        model.split(allot_gaussians(data.counts, total, FRAMES_PER_SUBSTATE), generator)


@dataclass(frozen=True)
class SgmmRecipe(SubspaceRecipe[Sgmm]):
    substates: int
    iterations: int

    def blank(self, background: Background, directions: Tensor, num_states: int) -> Sgmm:
        return Sgmm.from_background(background, directions[:, : self.state_dim - 1], num_states)

    def grow(self, model: Sgmm, data: AlignedFrames, iteration: int) -> None:
        self._split(model, data, iteration, self.substates, self.iterations)


@dataclass(frozen=True)
class PldaRecipe(SubspaceRecipe[Plda]):
    frame_dim: int
    relevance: float
    min_frames: float

    def blank(self, background: Background, directions: Tensor, num_states: int) -> Plda:
        factors = Factors.from_background(background, directions[:, : self.state_dim], self.frame_dim)
        return Plda.blank(background.selector, factors, num_states, self.min_frames, self.relevance)


@dataclass(frozen=True)
class TiedPldaRecipe(SubspaceRecipe[TiedPlda]):
    frame_dim: int
    relevance: float
    substates: int
    iterations: int

    def blank(self, background: Background, directions: Tensor, num_states: int) -> TiedPlda:
        factors = Factors.from_background(background, directions[:, : self.state_dim], self.frame_dim)
        return TiedPlda.blank(background.selector, factors, num_states, self.relevance)

    def grow(self, model: TiedPlda, data: AlignedFrames, iteration: int) -> None:
        self._split(model, data, iteration, self.substates, self.iterations)
