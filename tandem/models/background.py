"""The full-covariance background model from which PLDA and the SGMM start."""

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.subspace import (
    SMALL_POSTERIOR,
    Evidence,
    Selector,
    SubspaceModel,
    SubspaceStatistics,
    gather_statistics,
)

PRIOR_FRAMES = 0.5  # for each dimension: of the average covariance, added to each component's
JITTER = 1e-4  # of each dimension's variance, added to the average so that collinear dimensions can be inverted


@persistent
class Background(SubspaceModel):
    """One mixture for all states: ``weights`` ``[M]``, ``means`` ``[M, d]`` and ``covariances`` ``[M, d, d]``.

    Its statistics are kept by state, so they are also the first statistics of the model that follows it.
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
        self._set_components(means, root, root[..., :0], log_det)

    @classmethod
    def fit(cls, selector: Selector, statistics: SubspaceStatistics) -> "Background":
        entries = statistics.entries()
        counts = entries.counts.new_zeros(len(statistics.scatter)).index_add_(0, entries.component, entries.counts)
        sums = torch.zeros_like(statistics.scatter[:, 0]).index_add_(0, entries.component, entries.sums)
        means = (sums + 1e-6 * sums.sum(0) / counts.sum()) / (counts[:, None] + 1e-6)
        scatter = statistics.scatter - sums[:, :, None] * means[:, None, :]
        return cls(selector, (counts + 1e-3) / (counts + 1e-3).sum(), means, smoothed(scatter, counts))

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rows = torch.arange(len(states), device=states.device)
        return rows, states, evidence.base + self.weights.log().float()[evidence.components]


def selector_statistics(selector: Selector, frames: Tensor, states: Tensor) -> SubspaceStatistics:
    """The statistics of ``frames`` ``[N, d]`` under the posteriors of the selector's own diagonal mixture."""
    scores, components = selector(frames)
    posteriors = scores.softmax(1)
    rows, rank = (posteriors >= SMALL_POSTERIOR).nonzero().T
    keys = components[rows, rank] << 32 | states[rows]
    total = scores.logsumexp(1).double().sum()
    return gather_statistics(frames, rows, keys, posteriors[rows, rank], total, len(selector.mixture.weights))


def smoothed(scatter: Tensor, counts: Tensor) -> Tensor:
    """Covariances ``[M, d, d]`` from residual scatter, pulled towards their average where frames are few."""
    average = scatter.sum(0) / counts.sum()
    jitter = torch.diag(JITTER * average.diagonal().clamp(min=1e-2 * float(average.diagonal().median()) + 1e-6))
    prior = PRIOR_FRAMES * len(average)
    covariances = (scatter + prior * average) / (counts[:, None, None] + prior) + jitter
    return (covariances + covariances.mT) / 2


def precision_root(covariances: Tensor) -> tuple[Tensor, Tensor]:
    """``R`` ``[M, d, d]`` with ``R R'`` the inverse, and the covariances' log-determinants ``[M]``."""
    lower = torch.linalg.cholesky(covariances)
    identity = torch.eye(lower.shape[1], dtype=lower.dtype, device=lower.device)
    inverse = torch.linalg.solve_triangular(lower, identity, upper=False)
    return inverse.mT, 2 * lower.diagonal(dim1=1, dim2=2).log().sum(1)
