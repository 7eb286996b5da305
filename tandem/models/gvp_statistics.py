"""The GVP-HMM's statistics, and the fit of its polynomials."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.models.base import EmStatistics

ANCHOR = 1e-6  # frames that hold a constant at its old value, for a Gaussian with none of its own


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
    states: dict[int, StateStatistics]

    def __iadd__(self, other: "GvpStatistics") -> "GvpStatistics":
        self.frames, self.log_likelihood = self.frames + other.frames, self.log_likelihood + other.log_likelihood
        for state, statistics in other.states.items():
            if state in self.states:
                self.states[state] += statistics
            else:
                self.states[state] = statistics
        return self


def fit_polynomials(
    u: Tensor, k: Tensor, old: Tensor, factors: int, ridge: float, penalty: Tensor | None, precision: Tensor
) -> tuple[Tensor, Tensor]:
    """Solve ``u c = k`` (eq. 7), giving coefficients ``[G, D, K]`` and degrees ``[G, D]``.

    With a ``penalty`` ``[G]`` for each coefficient, the degree maximises ``precision k.c / 2`` less the penalties
    (eq. 10). A lower degree's ``u`` is a leading block, so one Cholesky factor gives every degree's solution.
    """
    size = k.shape[-1]
    prior = k.new_full((size,), ridge)
    prior[0] = ANCHOR
    k = k.clone()
    k[..., 0] += ANCHOR * old[..., 0]
    lower = torch.linalg.cholesky(u + torch.diag_embed(prior + 1e-12 * u[..., :1, 0]))
    sides = (*u.shape[:2], -1, size)  # the dimensions that share a factor are its right-hand sides
    whitened = torch.linalg.solve_triangular(lower, k.reshape(sides).mT, upper=False).mT.reshape(k.shape)
    counts = torch.arange(1, size + 1, factors, device=k.device)
    degrees = torch.full(k.shape[:-1], len(counts) - 1, device=k.device)
    if penalty is not None:
        gains = 0.5 * precision[..., None] * whitened.square().cumsum(-1)[..., counts - 1]
        degrees = (gains - penalty[:, None, None] * counts).argmax(-1)
    whitened = whitened * (torch.arange(size, device=k.device) < counts[degrees][..., None])
    return torch.linalg.solve_triangular(lower.mT, whitened.reshape(sides).mT, upper=True).mT.reshape(k.shape), degrees


def low_rank(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Factors ``[D, r]`` and ``[r, N]`` of ``matrix`` ``[D, N]``, to a relative error of about 1e-4.

    All dimensions' precisions are smooth functions of the one SNR, so a few U matrices span those of all ``D``.
    """
    values, axes = torch.linalg.eigh(matrix @ matrix.T)
    axes = axes[:, -max(int((values > 1e-8 * values[-1]).sum()), 1) :]
    return axes, axes.T @ matrix
