"""Diagonal-covariance Gaussian mixtures, optionally semi-tied."""

import heapq
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models import mixtures
from tandem.models.base import EmModel, EmStatistics

ACCUMULATION_BLOCK = 4096

MIN_OCCUPANCY = 10.0  # frames; a Gaussian with fewer is removed, unless it is its state's heaviest
PRIOR_FRAMES = 1e-3  # of the whole corpus, given to each Gaussian, so that a state with no frames is broad
RELATIVE_FLOOR = 1e-4  # of the mean square: a smaller variance would be lost to float32 rounding in scoring
SPLIT_SHIFT = 0.2  # standard deviations by which the halves of a split Gaussian move
OCCUPANCY_POWER = 0.25  # a state's share of the Gaussians follows this power of its frames


@dataclass
class GmmStatistics(EmStatistics):
    moments: Tensor
    """``[G, 1 + 2 D]``: each Gaussian's occupancy, sum and sum of squares, in the rotated space."""


@persistent
class Gmm(EmModel):
    """A mixture for each tied state: ``sizes`` ``[S]``, ``weights`` ``[G]``, ``means`` and ``variances`` ``[G, D]``.

    With a ``rotation`` ``[D, D]``, the Gaussians model ``rotation @ frame`` (Gales 1999, one semi-tied class).
    Variances are floored at ``variance_floor`` times that of all frames. With ``pooled``, all Gaussians share theirs.
    Short of that, each variance is drawn towards the shared one as if by ``variance_prior`` more frames.
    """

    sizes: Tensor
    weights: Tensor
    means: Tensor
    variances: Tensor
    rotation: Tensor | None
    offsets: Tensor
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
        return cls(ones[:, 0].long(), ones[:, 0], 0 * ones, ones, None, variance_floor, pooled, variance_prior)

    def assign(self, sizes: Tensor, weights: Tensor, means: Tensor, variances: Tensor) -> None:
        """Replace the parameters."""
        means = means.double()
        precisions = 1 / variances.double()
        constants = weights.double().log() + 0.5 * ((precisions / math.tau).log() - means.square() * precisions).sum(1)
        if self.rotation is not None:
            constants += torch.linalg.slogdet(self.rotation.double())[1]
        natural = torch.cat([constants[:, None], means * precisions, -0.5 * precisions], dim=1)
        for name, value in {"weights": weights, "means": means, "variances": variances, "natural": natural}.items():
            self.register_buffer(name, value.float().contiguous())
        self.register_buffer("sizes", sizes.long().contiguous())
        self.register_buffer("offsets", mixtures.offsets_of(self.sizes))

    @property
    def owner(self) -> Tensor:
        """Each Gaussian's state, ``[G]``."""
        return torch.repeat_interleave(self.sizes)

    def count_parameters(self) -> int:
        shared = self.variances[1:].numel() if self.pooled else 0
        return self.natural.numel() - shared + (0 if self.rotation is None else self.rotation.numel())

    def rotate(self, frames: Tensor) -> Tensor:
        return frames if self.rotation is None else frames @ self.rotation.T

    def expand(self, frames: Tensor) -> Tensor:
        """``(1, x, x^2)`` for each rotated frame: ``[T, D]`` to ``[T, 1 + 2 D]``."""
        return mixtures.with_squares(self.rotate(frames))

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        return self.deferred(frames, states).dense()

    def deferred(self, frames: Tensor, states: Tensor | None = None) -> mixtures.Deferred:
        return mixtures.Deferred(self.expand(frames), self.natural, self.offsets, states)

    def shares(self, expanded: Tensor, states: Tensor) -> mixtures.Shares:
        """The posteriors of the Gaussians of ``states`` ``[N]``, for frames that ``expand`` returned."""
        return mixtures.shares(expanded, states, self.natural, self.offsets)

    def accumulate(self, frames: Tensor, states: Tensor) -> GmmStatistics:
        moments = self.natural.new_zeros(self.natural.shape, dtype=torch.float64)
        log_likelihood = moments.new_zeros(())
        for block, block_states in zip(frames.split(ACCUMULATION_BLOCK), states.split(ACCUMULATION_BLOCK)):
            expanded = self.expand(block)
            shares = self.shares(expanded, block_states)
            mixtures.add_rows(moments, shares.components, expanded, shares.rows, shares.posteriors)
            log_likelihood += shares.log_likelihoods.double().sum()
        return GmmStatistics(moments.new_tensor(len(frames)), log_likelihood, moments)

    def update(self, statistics: GmmStatistics) -> None:
        """Maximum likelihood, with floored variances and without the Gaussians that have too few frames."""
        owner = self.owner
        occupancy = statistics.moments[:, 0]
        overall = statistics.moments.sum(0) / occupancy.sum()
        heaviest = mixtures.heaviest_first(owner, occupancy)[self.offsets[:-1]]
        keep = (occupancy >= MIN_OCCUPANCY).index_fill_(0, heaviest, True)
        # A lone Gaussian with too few frames is topped up from the corpus, so it cannot collapse onto them.
        prior = (MIN_OCCUPANCY - occupancy[keep]).clamp(min=0).square() / MIN_OCCUPANCY**2 + PRIOR_FRAMES
        moments = statistics.moments[keep] + prior[:, None] * overall
        owner = owner[keep]
        means, squares = (moments[:, 1:] / moments[:, :1]).chunk(2, dim=1)
        variances = squares - means.square()
        shared_variances = moments[:, 0] @ variances / moments[:, 0].sum()
        if self.pooled:
            variances = shared_variances.expand_as(means)
        elif self.variance_prior:
            variances = variances.lerp(shared_variances, self.variance_prior / (moments[:, :1] + self.variance_prior))
        variances = torch.maximum(variances, variance_floor(overall, self.variance_floor))
        totals = moments.new_zeros(len(self.sizes)).index_add_(0, owner, moments[:, 0])
        self.assign(torch.bincount(owner), moments[:, 0] / totals[owner], means, variances)

    def split(self, sizes: Tensor, generator: torch.Generator) -> None:
        """Split each state's heaviest Gaussians until it has at least ``sizes`` ``[S]``."""
        while plan := mixtures.split_heaviest(self.sizes, self.weights, sizes):
            grown, parent, second = plan
            means = self.means[parent]
            variances = self.variances[parent]
            direction = torch.randn(len(second), means.shape[1], generator=generator).to(self.device)
            shift = SPLIT_SHIFT * direction * variances[second].sqrt()
            means[second] += shift
            means[second - 1] -= shift
            self.assign(grown, (self.weights / torch.bincount(parent))[parent], means, variances)


def variance_floor(overall: Tensor, fraction: float) -> Tensor:
    """The floor ``[D]``, from the mean of ``(1, x, x^2)`` over all frames."""
    mean, square = overall[1:].chunk(2)
    return torch.maximum(fraction * (square - mean.square()), RELATIVE_FLOOR * square) + 1e-8


def allot_gaussians(frames: Tensor, total: int, min_frames: float) -> Tensor:
    """Share out ``total`` Gaussians among states with ``frames`` ``[S]``, leaving each at least ``min_frames``."""
    counts = frames.tolist()
    sizes = [1] * len(counts)
    claims = [(-(count**OCCUPANCY_POWER), state) for state, count in enumerate(counts)]
    heapq.heapify(claims)
    spare = total - len(sizes)
    while claims and spare > 0:
        state = heapq.heappop(claims)[1]
        if counts[state] >= min_frames * (sizes[state] + 1):
            sizes[state] += 1
            spare -= 1
            heapq.heappush(claims, (-(counts[state] ** OCCUPANCY_POWER) / sizes[state], state))
    return torch.tensor(sizes, device=frames.device)
