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

SELECTOR_DIM = 40  # of the LDA space in which Gaussians are selected
SELECTOR_FRAMES = 100_000  # in each EM step of the mixture that selects them
SELECTOR_STEPS = 4  # of EM after each doubling of that mixture
BACKGROUND_FRAMES = 250_000  # in the estimate of the LDA, and in each of the UBM
BACKGROUND_STEPS = 2  # of EM for the UBM
BETWEEN_VARIANCE_FLOOR = 1e-6  # for directions in which the states' means do not differ
FRAMES_PER_SUBSTATE = 100  # a state splits only as far as it has this many for each

Model = TypeVar("Model", bound=SubspaceModel)


@dataclass(frozen=True)
class SubspaceRecipe(Recipe[Model]):
    """Starts a model from a UBM (``Background``), and from the UBM's statistics over all the data.

    Args:
        components: The Gaussians of the UBM.
        selected: How many of them Gaussian selection keeps for each frame.
        state_dim: The dimension of a state's vector.
        seed: Of the perturbations when Gaussians and sub-states are split.
    """

    components: int
    selected: int
    state_dim: int
    seed: int

    def blank(self, background: Background, directions: Tensor, num_states: int) -> Model:
        """Make the model before its first update.

        Args:
            background: The UBM, which the model's components start from.
            directions: ``[d, d]``. Its columns are those in which the states' means differ, the strongest first.
            num_states: The number of tied states.
        """
        raise NotImplementedError

    def start(self, data: AlignedFrames) -> Model:
        scatter = data.total(partial(Scatter.of, num_classes=len(data.counts)), BACKGROUND_FRAMES)
        selector = self._selector(data, scatter)
        first_statistics = data.total(partial(selector_statistics, selector), BACKGROUND_FRAMES)
        background = Background.fit(selector, first_statistics)
        for _ in range(BACKGROUND_STEPS):
            background = Background.fit(selector, data.total(background.accumulate, BACKGROUND_FRAMES))
        # The columns of (between covariance) A', for LDA's A, span the states' means in order of discrimination.
        matrix = lda(scatter, data.dim).matrix.double()
        directions = scatter.between @ matrix.T
        between_variances = (matrix.T * directions).sum(0)
        directions /= between_variances.clamp(min=BETWEEN_VARIANCE_FLOOR).sqrt()
        model = self.blank(background, directions, len(data.counts))
        model.update(data.total_by_state(background.accumulate))
        return model

    def iterate(self, model: Model, data: AlignedFrames, iteration: int) -> EmStatistics:
        statistics = data.total_by_state(model.accumulate)
        model.update(statistics)
        return statistics

    def _selector(self, data: AlignedFrames, scatter: Scatter) -> Selector:
        """Train the diagonal mixture for Gaussian selection, in LDA space, by doubling its size."""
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
    """Trains a subspace GMM.

    Args:
        substates: The final number in all states together.
        iterations: Of the whole training, which sets the pace of splitting.
    """

    substates: int
    iterations: int

    def blank(self, background: Background, directions: Tensor, num_states: int) -> Sgmm:
        return Sgmm.from_background(background, directions[:, : self.state_dim - 1], num_states)

    def grow(self, model: Sgmm, data: AlignedFrames, iteration: int) -> None:
        self._split(model, data, iteration, self.substates, self.iterations)


@dataclass(frozen=True)
class PldaRecipe(SubspaceRecipe[Plda]):
    """Trains a PLDA mixture.

    Args:
        frame_dim: The dimension of a frame's latent variable.
        relevance: How many frames count as one in the posterior of the state variable z.
        min_frames: A pair of a state and a component with fewer gets no z and no weight of its own.
        floor_scale: What each frame of those pairs counts for in its state's floor weight.
    """

    frame_dim: int
    relevance: float
    min_frames: float
    floor_scale: float = 1.0

    def blank(self, background: Background, directions: Tensor, num_states: int) -> Plda:
        factors = Factors.from_background(background, directions[:, : self.state_dim], self.frame_dim)
        return Plda.blank(background.selector, factors, num_states, self.min_frames, self.relevance, self.floor_scale)


@dataclass(frozen=True)
class TiedPldaRecipe(SubspaceRecipe[TiedPlda]):
    """Trains tied PLDA. Its fields are as in ``PldaRecipe`` and ``SgmmRecipe``."""

    frame_dim: int
    relevance: float
    substates: int
    iterations: int

    def blank(self, background: Background, directions: Tensor, num_states: int) -> TiedPlda:
        factors = Factors.from_background(background, directions[:, : self.state_dim], self.frame_dim)
        return TiedPlda.blank(background.selector, factors, num_states, self.relevance)

    def grow(self, model: TiedPlda, data: AlignedFrames, iteration: int) -> None:
        self._split(model, data, iteration, self.substates, self.iterations)
