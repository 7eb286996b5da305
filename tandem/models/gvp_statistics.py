"""The GVP-HMM's statistics, and the fit of its polynomials."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.models.base import EmStatistics

ANCHOR = 1e-6  # frames that hold a constant at its old value, for a Gaussian with none of its own
RELATIVE_RIDGE = 1e-12  # of U's first element, added to its diagonal so that rounding cannot leave it indefinite
EIGENVALUE_CUTOFF = 1e-8  # of the largest: the square of the relative error that low_rank allows


@dataclass
class StateStatistics(Statistics):
    """Eq. 8 for one state's Gaussians ``G``, with ``K`` coefficients to a mean and ``K'`` to a variance."""

    occupancy: Tensor  # [G]
    mean_u: Tensor  # [G, D, K, K], or [G, 1, K, K] if all dimensions share it
    mean_k: Tensor  # [G, D, K]
    scale_u: Tensor  # [G, 1, K', K']
    scale_k: Tensor  # [G, D, K']


@dataclass
class GvpStatistics(EmStatistics):
    """The statistics of only those tied states that had frames, by their numbers."""

    states: dict[int, StateStatistics]

    def __iadd__(self, other: "GvpStatistics") -> "GvpStatistics":
        self.frames = self.frames + other.frames
        self.log_likelihood = self.log_likelihood + other.log_likelihood
        for state, statistics in other.states.items():
            if state in self.states:
                self.states[state] += statistics
            else:
                self.states[state] = statistics
        return self


def fit_polynomials(
    u: Tensor, k: Tensor, old: Tensor, factors: int, ridge: float, penalty: Tensor | None, precision: Tensor
) -> tuple[Tensor, Tensor]:
    """Solve ``u c = k`` (eq. 7) for each Gaussian and dimension, and choose the degree by BIC (eq. 10).

    The degree maximises ``precision k.c / 2`` less the penalties. A lower degree's ``u`` is a leading block, so one
    Cholesky factor gives every degree's solution.

    Args:
        u: ``[G, D, K, K]``, or ``[G, 1, K, K]`` if all dimensions share it.
        k: ``[G, D, K]``.
        old: The present coefficients ``[G, D, K]``, whose constant a Gaussian with no frames keeps.
        factors: How many variables the polynomial has. Each degree adds as many coefficients.
        ridge: The precision, in frames, of a prior that pulls all coefficients but the constant to zero.
        penalty: The cost of a coefficient in nats, ``[G]``. Without it, all take the greatest degree.
        precision: What puts the gain of the fit in nats, ``[G, D]``.

    Returns:
        The coefficients ``[G, D, K]``, with zeros beyond the degree, and the degrees ``[G, D]``.
    """
    size = k.shape[-1]
    prior = k.new_full((size,), ridge)
    prior[0] = ANCHOR
    k = k.clone()
    k[..., 0] += ANCHOR * old[..., 0]
    lower = torch.linalg.cholesky(u + torch.diag_embed(prior + RELATIVE_RIDGE * u[..., :1, 0]))
    sides = (*u.shape[:2], -1, size)  # the dimensions that share a factor are its right-hand sides
    whitened = torch.linalg.solve_triangular(lower, k.reshape(sides).mT, upper=False).mT.reshape(k.shape)
    size_by_degree = torch.arange(1, size + 1, factors, device=k.device)
    degrees = torch.full(k.shape[:-1], len(size_by_degree) - 1, device=k.device)
    if penalty is not None:
        gains = 0.5 * precision[..., None] * whitened.square().cumsum(-1)[..., size_by_degree - 1]
        degrees = (gains - penalty[:, None, None] * size_by_degree).argmax(-1)
    within_degree = torch.arange(size, device=k.device) < size_by_degree[degrees][..., None]
    whitened = whitened * within_degree
    coefficients = torch.linalg.solve_triangular(lower.mT, whitened.reshape(sides).mT, upper=True)
    return coefficients.mT.reshape(k.shape), degrees


def low_rank(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Factors ``[D, r]`` and ``[r, N]`` of ``matrix`` ``[D, N]``, to a relative error of about 1e-4.

    All dimensions' precisions are smooth functions of the one SNR, so a few U matrices span those of all ``D``.
    """
    eigenvalues, axes = torch.linalg.eigh(matrix @ matrix.T)
    rank = max(int((eigenvalues > EIGENVALUE_CUTOFF * eigenvalues[-1]).sum()), 1)
    axes = axes[:, -rank:]
    return axes, axes.T @ matrix
