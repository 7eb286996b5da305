"""The GVP-HMM's statistics, and the fit of its polynomials."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics, weighted_outer_sums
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
    static: Tensor  # [G, 2 static dimensions], their sums and then their sums of squares


@dataclass
class GvpStatistics(EmStatistics):
    """The statistics of only those tied states that had frames, by their numbers."""

    states: dict[int, StateStatistics]


def dense_mean_sums(
    posteriors: Tensor, scales: Tensor | None, powers: Tensor, targets: Tensor
) -> tuple[Tensor, Tensor]:
    """The means' ``U`` and ``k`` of eq. 8, shaped as in ``StateStatistics``, by products of fixed sizes, for a GPU.

    Args:
        posteriors: Of one state's Gaussians, ``[G, T]``.
        scales: Each variance over its value at the mean SNR, ``[G, D, T]``. None if they are constant in time, and
            then one ``U`` serves all dimensions.
        powers: The Vandermonde vector of each frame's factors, ``[T, K]``.
        targets: The observations, ``[D, T]``.
    """
    weights = posteriors[:, None] if scales is None else posteriors[:, None] / scales
    u = weighted_outer_sums(weights.flatten(0, 1).T, powers).unflatten(0, weights.shape[:2])
    return u, (weights * targets) @ powers


def pruned_mean_sums(
    posteriors: Tensor, scales: Tensor | None, powers: Tensor, targets: Tensor
) -> tuple[Tensor, Tensor]:
    """As ``dense_mean_sums``, for a CPU: each Gaussian visits only its own frames, with precisions of low rank."""
    mean_u = []
    mean_k = []
    for gaussian, posterior in enumerate(posteriors):
        rows = posterior.nonzero()[:, 0]
        kept_powers = powers[rows]
        if scales is None:
            mixing = powers.new_ones(1, 1)
            basis = powers.new_ones(1, len(rows))
        else:
            mixing, basis = low_rank(1 / scales[gaussian][:, rows].double())
        basis_u = torch.stack([(kept_powers.T * row) @ kept_powers for row in basis * posterior[rows]])
        mean_u.append(torch.tensordot(mixing, basis_u, 1))
        weights = mixing @ basis * posterior[rows]
        mean_k.append((weights * targets[:, rows]) @ kept_powers)
    return torch.stack(mean_u), torch.stack(mean_k)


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
    prior[:1].fill_(ANCHOR)
    k = k.clone()
    k[..., 0] += ANCHOR * old[..., 0]
    damped = u + torch.diag_embed(prior + RELATIVE_RIDGE * u[..., :1, 0])
    lower, failures = torch.linalg.cholesky_ex(damped)  # a GPU is not waited for: GvpRecipe looks for the NaNs
    lower = lower.masked_fill((failures > 0)[..., None, None], torch.nan)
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
