"""The parameters that PLDA's states share, and their updates. Equation numbers are those of Lu and Renals (2014)."""

from typing import NamedTuple

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.background import Background, smoothed
from tandem.models.subspace import Entries

NOISE_FLOOR = 0.01  # of a dimension's average variance within components; spliced deltas would otherwise have none
DAMPING = 1e-3  # frames that hold G and b at their old values in a component with no data
NOISE_STEPS = 5


class Woodbury(NamedTuple):
    """The precision is ``1 / Lambda - root root'`` (eq. 7)."""

    root: Tensor  # [M, d, p]
    log_det: Tensor  # [M], of the covariance
    weighted: Tensor  # [M, d, q], the precision times G
    curvature: Tensor  # [M, q, q], G' times that


@persistent
class Factors(torch.nn.Module):
    """Eq. 2 and 3 for each component, in float64.

    ``within`` is U ``[M, d, p]`` and ``between`` G ``[M, d, q]``; ``centres`` is b and ``noise`` Lambda, ``[M, d]``.
    """

    within: Tensor
    between: Tensor
    centres: Tensor
    noise: Tensor

    def __init__(self, within: Tensor, between: Tensor, centres: Tensor, noise: Tensor) -> None:
        super().__init__()
        for name, value in {"within": within, "between": between, "centres": centres, "noise": noise}.items():
            self.register_buffer(name, value)

    @classmethod
    def from_background(cls, background: Background, directions: Tensor, rank: int) -> "Factors":
        """U and Lambda by probabilistic PCA of each correlation matrix; every G starts as ``directions`` ``[d, q]``."""
        deviations = background.covariances.diagonal(dim1=1, dim2=2).sqrt()
        values, axes = torch.linalg.eigh(background.covariances / deviations[:, :, None] / deviations[:, None, :])
        left_out = max(deviations.shape[1] - rank, 1)
        rest = values[:, :left_out].mean(1, keepdim=True)
        within = (
            deviations[..., None] * axes[..., left_out:] * (values[:, left_out:] - rest).clamp(min=0).sqrt()[:, None]
        )
        noise = deviations.square() * rest.clamp(min=NOISE_FLOOR)
        return cls(within, directions.repeat(len(noise), 1, 1), background.means, noise)

    def count_parameters(self) -> int:
        return sum(buffer.numel() for buffer in self.buffers())

    def woodbury(self) -> Woodbury:
        scaled, lower = self._posterior_terms()
        root = torch.linalg.solve_triangular(lower, scaled.mT, upper=False).mT
        weighted = self.between / self.noise[..., None] - root @ (root.mT @ self.between)
        log_det = self.noise.log().sum(1) + 2 * lower.diagonal(dim1=1, dim2=2).log().sum(1)
        return Woodbury(root, log_det, weighted, self.between.mT @ weighted)

    def pulls(self, entries: Entries, weighted: Tensor) -> Tensor:
        """``G' P`` times the sum of ``y - b`` for each entry, ``[E, q]``: what its frames say about its z."""
        centred = (
            (entries.sums[own] - entries.counts[own, None] * self.centres[component]) @ weighted[component]
            for component, own in entries.by_component()
        )
        return torch.cat(list(centred))

    def update(self, entries: Entries, vectors: Tensor, uncertainty: Tensor, scatter: Tensor) -> None:
        """From each entry's z ``[E, q]``, and their covariances summed over each component's frames ``[M, q, q]``."""
        covariances, counts = self.update_between(entries, vectors, uncertainty, scatter)
        floor = NOISE_FLOOR * (counts + 1e-10) @ covariances.diagonal(dim1=1, dim2=2) / counts.sum()
        for _ in range(NOISE_STEPS):
            self.update_within(covariances, floor)

    def update_between(
        self, entries: Entries, vectors: Tensor, uncertainty: Tensor, scatter: Tensor
    ) -> tuple[Tensor, Tensor]:
        """G and b, by regression on (z, 1). Returns the residual covariances ``[M, d, d]`` and the counts ``[M]``."""
        old = torch.cat([self.between, self.centres[..., None]], dim=2)
        second = torch.nn.functional.pad(uncertainty, (0, 1, 0, 1))
        cross = torch.zeros_like(old)
        for component, own in entries.by_component():
            extended = torch.nn.functional.pad(vectors[own], (0, 1), value=1)
            second[component] += (extended.T * entries.counts[own]) @ extended
            cross[component] = entries.sums[own].T @ extended
        damping = DAMPING * torch.eye(old.shape[2], dtype=old.dtype, device=old.device)
        new = old + torch.linalg.solve(second + damping, (cross - old @ second).mT).mT
        self.between = new[..., :-1].contiguous()
        self.centres = new[..., -1].contiguous()
        counts = second[:, -1, -1]
        return smoothed(scatter - new @ cross.mT - cross @ new.mT + new @ second @ new.mT, counts), counts

    def update_within(self, covariances: Tensor, floor: Tensor) -> None:
        """One EM step for U (eq. 10 to 13) and Lambda, with the sums over frames given as residual ``covariances``."""
        scaled, lower = self._posterior_terms()
        gain = torch.cholesky_solve(scaled.mT, lower)  # E[x] = gain (y - G z - b)
        cross = gain @ covariances
        self.within = torch.linalg.solve(torch.cholesky_inverse(lower) + cross @ gain.mT, cross).mT
        self.noise = torch.maximum(covariances.diagonal(dim1=1, dim2=2) - (self.within * cross.mT).sum(2), floor)

    def _posterior_terms(self) -> tuple[Tensor, Tensor]:
        """``U / Lambda``, and the Cholesky factor of V (eq. 11)."""
        scaled = self.within / self.noise[..., None]
        identity = torch.eye(scaled.shape[2], dtype=scaled.dtype, device=scaled.device)
        return scaled, torch.linalg.cholesky(identity + self.within.mT @ scaled)
