"""The parameters that PLDA's states share, and their updates. Equation numbers are those of Lu and Renals (2014)."""

from typing import NamedTuple

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.background import Background, smoothed
from tandem.models.subspace import Entries

NOISE_FLOOR = 0.01  # of a dimension's average variance within components; spliced deltas would otherwise have none
DAMPING = 1e-3  # frames that hold G and b at their old values in a component with no data
NOISE_STEPS = 5  # EM steps for U and Lambda in each update
TINY_OCCUPANCY = 1e-10  # frames added to each component's weight in the average variance


class Woodbury(NamedTuple):
    """Each component's precision, as ``1 / Lambda - root root'`` (eq. 7), and what follows from it."""

    root: Tensor  # [M, d, p]
    log_det: Tensor  # [M], of the covariance
    weighted: Tensor  # [M, d, q], the precision times G
    curvature: Tensor  # [M, q, q], G' times that


@persistent
class Factors(torch.nn.Module):
    """Each component's model of a frame, ``y = U x + G z + b + noise`` (eq. 2 and 3), in float64.

    Args:
        within: U, the loadings of the frame variable x, ``[M, d, p]``.
        between: G, the loadings of the state variable z, ``[M, d, q]``.
        centres: b, ``[M, d]``.
        noise: Lambda, the variances of the noise, ``[M, d]``.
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
        """Start from the UBM, with U and Lambda from probabilistic PCA of each component's correlation matrix.

        Args:
            background: The UBM, whose means become b.
            directions: What every G starts as, ``[d, q]``.
            rank: The dimension ``p`` of x. It is cut to ``d - 1``.
        """
        deviations = background.covariances.diagonal(dim1=1, dim2=2).sqrt()
        correlations = background.covariances / deviations[:, :, None] / deviations[:, None, :]
        eigenvalues, axes = torch.linalg.eigh(correlations)
        left_out = max(deviations.shape[1] - rank, 1)
        residual_variance = eigenvalues[:, :left_out].mean(1, keepdim=True)
        lengths = (eigenvalues[:, left_out:] - residual_variance).clamp(min=0).sqrt()
        within = deviations[..., None] * axes[..., left_out:] * lengths[:, None]
        noise = deviations.square() * residual_variance.clamp(min=NOISE_FLOOR)
        return cls(within, directions.repeat(len(noise), 1, 1), background.means, noise)

    def count_parameters(self) -> int:
        return sum(buffer.numel() for buffer in self.buffers())

    def woodbury(self) -> Woodbury:
        """Invert each covariance ``U U' + Lambda`` by Woodbury's identity."""
        scaled, lower = self._posterior_terms()
        root = torch.linalg.solve_triangular(lower, scaled.mT, upper=False).mT
        weighted = self.between / self.noise[..., None] - root @ (root.mT @ self.between)
        log_det = self.noise.log().sum(1) + 2 * lower.diagonal(dim1=1, dim2=2).log().sum(1)
        return Woodbury(root, log_det, weighted, self.between.mT @ weighted)

    def pulls(self, entries: Entries, weighted: Tensor) -> Tensor:
        """Compute the linear term ``[E, q]`` of the posterior of each entry's z: ``G' P`` times its sum of ``y - b``.

        ``weighted`` is ``P G``, ``[M, d, q]``.
        """
        by_component = (
            (entries.sums[span] - entries.counts[span, None] * self.centres[component]) @ weighted[component]
            for component, span in entries.by_component()
        )
        return torch.cat(list(by_component))

    def update(self, entries: Entries, vectors: Tensor, uncertainty: Tensor, scatter: Tensor) -> None:
        """Re-estimate G and b, and then U and Lambda.

        Args:
            entries: The moments of each pair of a component and a vector.
            vectors: The posterior mean of each entry's z, ``[E, q]``.
            uncertainty: The posterior covariances of z, summed over each component's frames, ``[M, q, q]``.
            scatter: Each component's sum of the frames' outer products, ``[M, d, d]``.
        """
        covariances, occupancy = self.update_between(entries, vectors, uncertainty, scatter)
        floor = NOISE_FLOOR * (occupancy + TINY_OCCUPANCY) @ covariances.diagonal(dim1=1, dim2=2) / occupancy.sum()
        for _ in range(NOISE_STEPS):
            self.update_within(covariances, floor)

    def update_between(
        self, entries: Entries, vectors: Tensor, uncertainty: Tensor, scatter: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Re-estimate G and b by regression on (z, 1), from the arguments of ``update``.

        Returns:
            The residual covariances ``[M, d, d]`` and the occupancies ``[M]``.
        """
        old = torch.cat([self.between, self.centres[..., None]], dim=2)
        second_moments = torch.nn.functional.pad(uncertainty, (0, 1, 0, 1))
        cross = torch.zeros_like(old)
        for component, span in entries.by_component():
            extended = torch.nn.functional.pad(vectors[span], (0, 1), value=1)
            second_moments[component] += (extended.T * entries.counts[span]) @ extended
            cross[component] = entries.sums[span].T @ extended
        damping = DAMPING * torch.eye(old.shape[2], dtype=old.dtype, device=old.device)
        new = old + torch.linalg.solve(second_moments + damping, (cross - old @ second_moments).mT).mT
        self.between = new[..., :-1].contiguous()
        self.centres = new[..., -1].contiguous()
        occupancy = second_moments[:, -1, -1]
        residual_scatter = scatter - new @ cross.mT - cross @ new.mT + new @ second_moments @ new.mT
        return smoothed(residual_scatter, occupancy), occupancy

    def update_within(self, covariances: Tensor, floor: Tensor) -> None:
        """Take one EM step for U (eq. 10 to 13) and Lambda.

        Args:
            covariances: Of the residuals ``y - G z - b``, ``[M, d, d]``. They stand for the sums over frames.
            floor: The least Lambda, ``[d]``.
        """
        scaled, lower = self._posterior_terms()
        gain = torch.cholesky_solve(scaled.mT, lower)  # E[x] = gain (y - G z - b)
        cross = gain @ covariances
        second_moments = torch.cholesky_inverse(lower) + cross @ gain.mT  # E[x x']
        self.within = torch.linalg.solve(second_moments, cross).mT
        explained = (self.within * cross.mT).sum(2)
        self.noise = torch.maximum(covariances.diagonal(dim1=1, dim2=2) - explained, floor)

    def _posterior_terms(self) -> tuple[Tensor, Tensor]:
        """``U / Lambda``, and the Cholesky factor of V (eq. 11)."""
        scaled = self.within / self.noise[..., None]
        identity = torch.eye(scaled.shape[2], dtype=scaled.dtype, device=scaled.device)
        return scaled, torch.linalg.cholesky(identity + self.within.mT @ scaled)
