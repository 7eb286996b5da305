"""Diagonal-covariance Gaussian mixtures, optionally with an MLLT."""

import heapq
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models import mixtures
from tandem.models.base import EmModel, EmStatistics

ACCUMULATION_BLOCK = 4096  # frames

MIN_OCCUPANCY = 10.0  # frames; a Gaussian with fewer is removed, unless it is its state's heaviest
PRIOR_FRAMES = 1e-3  # of the whole corpus, given to each Gaussian, so that a state with no frames is broad
RELATIVE_FLOOR = 1e-4  # of the mean square: a smaller variance would be lost to float32 rounding in scoring
ABSOLUTE_FLOOR = 1e-8  # added to the variance floor, for a dimension that is always zero
SPLIT_SHIFT = 0.2  # standard deviations by which the halves of a split Gaussian move
OCCUPANCY_POWER = 0.25  # a state's share of the Gaussians follows this power of its occupancy


@dataclass
class GmmStatistics(EmStatistics):
    moments: Tensor
    """``[G, 1 + 2 D]``: each Gaussian's occupancy, sum and sum of squares, in the rotated space."""


@persistent
class Gmm(EmModel):
    """A diagonal-covariance mixture for each of ``S`` tied states. The ``G`` Gaussians lie state by state.

    Args:
        sizes: How many Gaussians each state has, ``[S]``.
        weights: ``[G]``, summing to one within each state.
        means: The Gaussians' means, ``[G, D]``.
        variances: The diagonals of their covariances, ``[G, D]``.
        rotation: An MLLT ``[D, D]`` (Gales 1999, one semi-tied class). The Gaussians then model ``rotation @ frame``,
            and scores include its log-determinant.
        variance_floor: The least variance that an update gives, as a fraction of the variance of all frames.
        pooled: Whether an update gives all Gaussians the same variances.
        variance_prior: Short of that, each variance is drawn towards the pooled one as if by this many more frames.
    """

    framewise = True
    sizes: Tensor
    weights: Tensor
    means: Tensor
    variances: Tensor
    rotation: Tensor | None
    offsets: Tensor  # [S + 1]: state s has the Gaussians from offsets[s] up to offsets[s + 1]
    natural: Tensor  # [G, 1 + 2 D]: a Gaussian's weighted log-density is its row times (1, x, x^2)

    def __init__(
        self,
        sizes: Tensor,
        weights: Tensor,
        means: Tensor,
        variances: Tensor,
        rotation: Tensor | None = None,
        variance_floor: float = 0.01,
        pooled: bool = False,
        variance_prior: float = 0.0,
    ) -> None:
        super().__init__()
        self.variance_floor = variance_floor
        self.pooled = pooled
        self.variance_prior = variance_prior
        self.register_buffer("rotation", None if rotation is None else rotation.float())
        self.assign(sizes, weights, means, variances)

    @classmethod
    def blank(
        cls, num_states: int, dim: int, variance_floor: float = 0.01, pooled: bool = False, variance_prior: float = 0.0
    ) -> "Gmm":
        """One standard normal for each state. A single EM step from here fits each state's frames."""
        ones = torch.ones(num_states, dim)
        weights = ones[:, 0]
        sizes = weights.long()
        return cls(
            sizes=sizes,
            weights=weights,
            means=0 * ones,
            variances=ones,
            rotation=None,
            variance_floor=variance_floor,
            pooled=pooled,
            variance_prior=variance_prior,
        )

    def assign(self, sizes: Tensor, weights: Tensor, means: Tensor, variances: Tensor) -> None:
        """Replace the parameters, which are as in the constructor, and derive ``natural`` and ``offsets``."""
        means = means.double()
        precisions = 1 / variances.double()
        log_density_at_zero = 0.5 * ((precisions / math.tau).log() - means.square() * precisions).sum(1)
        gconsts = weights.double().log() + log_density_at_zero
        if self.rotation is not None:
            gconsts += torch.linalg.slogdet(self.rotation.double())[1]
        natural = torch.cat([gconsts[:, None], means * precisions, -0.5 * precisions], dim=1)
        for name, value in {"weights": weights, "means": means, "variances": variances, "natural": natural}.items():
            self.register_buffer(name, value.float().contiguous())
        self.register_buffer("sizes", sizes.long().contiguous())
        self.register_buffer("offsets", mixtures.offsets_of(self.sizes))

    @property
    def owner(self) -> Tensor:
        """Each Gaussian's state, ``[G]``."""
        return torch.repeat_interleave(self.sizes, output_size=len(self.weights))

    def count_parameters(self) -> int:
        repeated_variances = self.variances[1:].numel() if self.pooled else 0
        mllt_size = 0 if self.rotation is None else self.rotation.numel()
        return self.natural.numel() - repeated_variances + mllt_size

    def rotate(self, frames: Tensor) -> Tensor:
        """Apply the MLLT, if there is one, to ``frames`` ``[T, D]``."""
        return frames if self.rotation is None else frames @ self.rotation.T

    def expand(self, frames: Tensor) -> Tensor:
        """``(1, x, x^2)`` for each rotated frame: ``[T, D]`` to ``[T, 1 + 2 D]``."""
        return mixtures.with_squares(self.rotate(frames))

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        return self.deferred(frames, states).dense()

    def deferred(self, frames: Tensor, states: Tensor | None = None) -> mixtures.Deferred:
        return mixtures.Deferred(self.expand(frames), self.natural, self.offsets, states)

    def shares(self, expanded: Tensor, states: Tensor) -> mixtures.Shares:
        """Compute each frame's posteriors over the Gaussians of its state.

        Args:
            expanded: Frames as ``expand`` returns them, ``[N, 1 + 2 D]``.
            states: The tied state of each frame, ``[N]``.
        """
        return mixtures.shares(expanded, states, self.natural, self.offsets)

    def accumulate(self, frames: Tensor, states: Tensor) -> GmmStatistics:
        moments = self.natural.new_zeros(self.natural.shape, dtype=torch.float64)
        log_likelihood = moments.new_zeros(())
        for block, block_states in zip(frames.split(ACCUMULATION_BLOCK), states.split(ACCUMULATION_BLOCK)):
            expanded = self.expand(block)
            rows, gaussians, posteriors, log_likelihoods = self.shares(expanded, block_states)
            mixtures.add_rows(moments, gaussians, expanded, rows, posteriors)
            log_likelihood += log_likelihoods.double().sum()
        return GmmStatistics(moments.new_full((), len(frames)), log_likelihood, moments)

    def update(self, statistics: GmmStatistics) -> None:
        """Re-estimate by maximum likelihood, flooring the variances and removing Gaussians of low occupancy."""
        state_of = self.owner
        occupancy = statistics.moments[:, 0]
        global_moments = statistics.moments.sum(0) / occupancy.sum()
        heaviest = mixtures.heaviest_first(state_of, occupancy)[self.offsets[:-1]]
        keep = (occupancy >= MIN_OCCUPANCY).index_fill_(0, heaviest, True)
        # A lone Gaussian with too few frames is topped up from the corpus, so it cannot collapse onto them.
        shortfall = (MIN_OCCUPANCY - occupancy[keep]).clamp(min=0)
        prior_frames = shortfall.square() / MIN_OCCUPANCY**2 + PRIOR_FRAMES
        moments = statistics.moments[keep] + prior_frames[:, None] * global_moments
        state_of = state_of[keep]
        means, squares = (moments[:, 1:] / moments[:, :1]).chunk(2, dim=1)
        variances = squares - means.square()
        pooled_variances = moments[:, 0] @ variances / moments[:, 0].sum()
        if self.pooled:
            variances = pooled_variances.expand_as(means)
        elif self.variance_prior:
            prior_weight = self.variance_prior / (moments[:, :1] + self.variance_prior)
            variances = variances.lerp(pooled_variances, prior_weight)
        variances = torch.maximum(variances, variance_floor(global_moments, self.variance_floor))
        state_occupancy = moments.new_zeros(len(self.sizes)).index_add_(0, state_of, moments[:, 0])
        weights = moments[:, 0] / state_occupancy[state_of]
        self.assign(torch.bincount(state_of), weights, means, variances)

    def split(self, sizes: Tensor, generator: torch.Generator) -> None:
        """Mix up: split each state's heaviest Gaussians until it has at least ``sizes`` ``[S]``."""
        while plan := mixtures.split_heaviest(self.sizes, self.weights, sizes):
            new_sizes, parent, second_half = plan
            means = self.means[parent]
            variances = self.variances[parent]
            direction = torch.randn(len(second_half), means.shape[1], generator=generator).to(self.device)
            perturbation = SPLIT_SHIFT * direction * variances[second_half].sqrt()
            means[second_half] += perturbation
            means[second_half - 1] -= perturbation
            weights = (self.weights / torch.bincount(parent))[parent]
            self.assign(new_sizes, weights, means, variances)


def variance_floor(overall: Tensor, fraction: float) -> Tensor:
    """Compute the variance floor ``[D]``.

    Args:
        overall: The mean of ``(1, x, x^2)`` over all frames, ``[1 + 2 D]``.
        fraction: The floor as a fraction of the variance of all frames.
    """
    mean, square = overall[1:].chunk(2)
    return torch.maximum(fraction * (square - mean.square()), RELATIVE_FLOOR * square) + ABSOLUTE_FLOOR


def allot_gaussians(frames: Tensor, total: int, min_frames: float) -> Tensor:
    """Decide how many Gaussians ``[S]`` each state gets: at least one, and in proportion to a power of its occupancy.

    Args:
        frames: Each state's occupancy, ``[S]``.
        total: How many Gaussians to aim for in all.
        min_frames: A state gets no further Gaussian that would leave it fewer frames than this for each.
    """
    occupancies = frames.tolist()
    sizes = [1] * len(occupancies)
    claims = [(-(occupancy**OCCUPANCY_POWER), state) for state, occupancy in enumerate(occupancies)]
    heapq.heapify(claims)
    spare = total - len(sizes)
    while claims and spare > 0:
        state = heapq.heappop(claims)[1]
        if occupancies[state] >= min_frames * (sizes[state] + 1):
            sizes[state] += 1
            spare -= 1
            heapq.heappush(claims, (-(occupancies[state] ** OCCUPANCY_POWER) / sizes[state], state))
    return torch.tensor(sizes, device=frames.device)
