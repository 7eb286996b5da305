"""The full-covariance universal background model (UBM) from which PLDA and the SGMM start."""

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.subspace import (
    COMPONENT_SHIFT,
    SMALL_POSTERIOR,
    Evidence,
    Selector,
    SubspaceModel,
    SubspaceStatistics,
    gather_statistics,
)

PRIOR_FRAMES = 0.5  # for each dimension: of the average covariance, added to each component's
JITTER = 1e-4  # of each dimension's variance, added to the average so that collinear dimensions can be inverted
JITTER_FLOOR = 1e-2  # of the median variance, plus TINY_VARIANCE: gives a constant dimension some jitter too
TINY_VARIANCE = 1e-6
MEAN_PRIOR_FRAMES = 1e-6  # of the global mean, so that a component with no frames has a mean
WEIGHT_PRIOR_FRAMES = 1e-3  # added to each occupancy, so that every weight has a finite log


@persistent
class Background(SubspaceModel):
    """The UBM: one full-covariance mixture of ``M`` components for all states.

    Its statistics are kept by state, so they are also the first statistics of the model that follows it.

    Args:
        selector: The Gaussian selection, whose components correspond to these one to one.
        weights: The components' weights, ``[M]``.
        means: The components' means, ``[M, d]``.
        covariances: The components' covariances, ``[M, d, d]``.
    """

    weights: Tensor
    means: Tensor
    covariances: Tensor

    def __init__(self, selector: Selector, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__()
        self.selector = selector
        for name, value in {"weights": weights, "means": means, "covariances": covariances}.items():
            self.register_buffer(name, value)
        root, log_det = precision_root(covariances)
        no_loadings = root[..., :0]  # states do not move the means
        self._set_components(means, root, no_loadings, log_det)

    @classmethod
    def fit(cls, selector: Selector, statistics: SubspaceStatistics) -> "Background":
        """Estimate a UBM from ``statistics``, pooled over all states."""
        entries = statistics.entries()
        occupancy = entries.counts.new_zeros(len(statistics.scatter)).index_add_(0, entries.component, entries.counts)
        sums = torch.zeros_like(statistics.scatter[:, 0]).index_add_(0, entries.component, entries.sums)
        prior_sum = MEAN_PRIOR_FRAMES * sums.sum(0) / occupancy.sum()
        means = (sums + prior_sum) / (occupancy[:, None] + MEAN_PRIOR_FRAMES)
        scatter = statistics.scatter - sums[:, :, None] * means[:, None, :]
        weights = occupancy + WEIGHT_PRIOR_FRAMES
        return cls(selector, weights / weights.sum(), means, smoothed(scatter, occupancy))

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rows = torch.arange(len(states), device=states.device)
        return rows, states, evidence.base + self.weights.log().float()[evidence.components]


def selector_statistics(selector: Selector, frames: Tensor, states: Tensor) -> SubspaceStatistics:
    """Accumulate the first UBM's statistics, under the posteriors of the selector's diagonal mixture.

    ``frames`` is ``[N, d]``, and ``states`` ``[N]`` their alignment.
    """
    scores, components = selector(frames)
    posteriors = scores.softmax(1)
    rows, choice = (posteriors >= SMALL_POSTERIOR).nonzero().T
    keys = components[rows, choice] << COMPONENT_SHIFT | states[rows]
    log_likelihood = scores.logsumexp(1).double().sum()
    num_components = len(selector.mixture.weights)
    return gather_statistics(frames, rows, keys, posteriors[rows, choice], log_likelihood, num_components)


def smoothed(scatter: Tensor, counts: Tensor) -> Tensor:
    """Estimate covariances ``[M, d, d]``, pulled towards their average where frames are few.

    Args:
        scatter: Each component's sum of the outer products of its residuals, ``[M, d, d]``.
        counts: Each component's occupancy, ``[M]``.
    """
    average = scatter.sum(0) / counts.sum()
    variances = average.diagonal()
    floor = JITTER_FLOOR * float(variances.median()) + TINY_VARIANCE
    jitter = torch.diag(JITTER * variances.clamp(min=floor))
    prior_frames = PRIOR_FRAMES * len(average)
    covariances = (scatter + prior_frames * average) / (counts[:, None, None] + prior_frames) + jitter
    return (covariances + covariances.mT) / 2


def precision_root(covariances: Tensor) -> tuple[Tensor, Tensor]:
    """Factor each inverse covariance as ``R R'``. Returns ``R`` ``[M, d, d]`` and the covariances' log-dets ``[M]``."""
    lower = torch.linalg.cholesky(covariances)
    identity = torch.eye(lower.shape[1], dtype=lower.dtype, device=lower.device)
    inverse = torch.linalg.solve_triangular(lower, identity, upper=False)
    return inverse.mT, 2 * lower.diagonal(dim1=1, dim2=2).log().sum(1)
