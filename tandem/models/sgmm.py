"""The subspace GMM of Povey et al. (2011), without speaker vectors. docs/subspace-models.md has the updates."""

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.background import Background, precision_root, smoothed
from tandem.models.shared_vectors import SharedVectors, outer
from tandem.models.subspace import Entries, Selector, SubspaceStatistics

ROUNDS = 2  # of all updates on one pass's statistics
WEIGHT_STEPS = 2  # Newton steps for the weight projections in each round
DAMPING = 1e-4  # frames that hold a parameter at its old value, so that every solve is defined
RELATIVE_DAMPING = 1e-10  # of the largest diagonal element, added to DAMPING so that rounding cannot lose it
HALVINGS = 10  # at most, of a step that lowers the auxiliary function
LOSS_TOLERANCE = 1e-6  # nats that a vector's step may lose without being halved


@persistent
class Sgmm(SharedVectors):
    """The subspace GMM: a sub-state's vector ``v`` gives the means ``M_m v`` and the weights ``softmax(W v)``.

    Args:
        selector: The Gaussian selection.
        sizes: How many sub-states each state has, ``[S]``.
        vectors: Each sub-state's ``v``, ``[J, q]``. It and all that follow are float64.
        shares: Each sub-state's weight within its state, ``[J]``.
        mean_maps: The mean projections ``M_m``, ``[M, d, q]``.
        weight_maps: The weight projections ``W``, ``[M, q]``.
        covariances: ``[M, d, d]``.
    """

    mean_maps: Tensor
    weight_maps: Tensor
    covariances: Tensor

    def __init__(
        self,
        selector: Selector,
        sizes: Tensor,
        vectors: Tensor,
        shares: Tensor,
        mean_maps: Tensor,
        weight_maps: Tensor,
        covariances: Tensor,
    ) -> None:
        super().__init__()
        self.selector = selector
        for name, value in {"mean_maps": mean_maps, "weight_maps": weight_maps, "covariances": covariances}.items():
            self.register_buffer(name, value)
        self._refresh(sizes, vectors, shares)

    @classmethod
    def from_background(cls, background: Background, directions: Tensor, num_states: int) -> "Sgmm":
        """Start with every state equal to the UBM, and free to move its means along ``directions`` ``[d, q - 1]``."""
        means = background.means
        mean_maps = torch.cat([means[..., None], directions.expand(len(means), -1, -1)], dim=2)
        vectors = means.new_zeros(num_states, mean_maps.shape[2])
        weight_maps = torch.zeros_like(mean_maps[:, 0])
        vectors[:, 0] = 1
        weight_maps[:, 0] = background.weights.log()
        sizes = vectors.new_ones(num_states, dtype=torch.long)
        return cls(
            selector=background.selector,
            sizes=sizes,
            vectors=vectors,
            shares=sizes.double(),
            mean_maps=mean_maps,
            weight_maps=weight_maps,
            covariances=background.covariances,
        )

    def count_parameters(self) -> int:
        components, dim, _ = self.mean_maps.shape
        maps = self.mean_maps.numel() + self.weight_maps.numel()
        covariances = components * dim * (dim + 1) // 2
        return self.vectors.numel() + len(self.shares) + maps + covariances

    def update(self, statistics: SubspaceStatistics) -> None:
        entries = statistics.entries()
        counts = entries.table(len(self.vectors), len(self.mean_maps))
        for _ in range(ROUNDS):
            self.update_vectors(entries, counts)
            self.update_means_and_covariances(entries, counts, statistics.scatter)
            for _ in range(WEIGHT_STEPS):
                self.update_weights(counts)
        self._refresh(self.sizes, self.vectors, self._new_shares(counts.sum(1)))

    def update_vectors(self, entries: Entries, counts: Tensor) -> None:
        """Take one safeguarded Newton step for each sub-state's vector. ``counts`` ``[J, M]`` are occupancies."""
        weighted_maps = torch.linalg.solve(self.covariances, self.mean_maps)
        curvature = (counts @ (self.mean_maps.mT @ weighted_maps).flatten(1)).unflatten(1, (self.vectors.shape[1], -1))
        linear_term = torch.zeros_like(self.vectors)
        for component, span in entries.by_component():
            linear_term.index_add_(0, entries.vector[span], entries.sums[span] @ weighted_maps[component])

        def objective(vectors: Tensor) -> Tensor:
            mean_term = (vectors * (linear_term - 0.5 * (curvature @ vectors[..., None])[..., 0])).sum(1)
            weight_term = (counts * (vectors @ self.weight_maps.T).log_softmax(1)).sum(1)
            return mean_term + weight_term

        expected = counts.sum(1, keepdim=True) * self._log_weights().exp()
        # A shift common to all weight maps changes nothing, but would inflate the bound on the curvature.
        centred_maps = self.weight_maps - self.weight_maps.mean(0)
        gradient = linear_term - (curvature @ self.vectors[..., None])[..., 0] + (counts - expected) @ centred_maps
        weight_curvature = (torch.maximum(counts, expected) @ outer(centred_maps)).view_as(curvature)
        step = newton_steps(curvature + weight_curvature, gradient)
        before = objective(self.vectors)
        for _ in range(HALVINGS):
            worse = objective(self.vectors + step) < before - LOSS_TOLERANCE
            if not worse.any():
                break
            step[worse] /= 2
        self.vectors = self.vectors + step

    def update_means_and_covariances(self, entries: Entries, counts: Tensor, scatter: Tensor) -> None:
        """Re-estimate the mean projections by regression on the vectors, and the covariances from the residuals.

        Args:
            entries: The moments of each pair of a component and a sub-state.
            counts: Their occupancies as a table, ``[J, M]``.
            scatter: Each component's sum of the frames' outer products, ``[M, d, d]``.
        """
        second_moments = (counts.T @ outer(self.vectors)).unflatten(1, (self.vectors.shape[1], -1))
        cross = torch.zeros_like(self.mean_maps)
        for component, span in entries.by_component():
            cross[component] = entries.sums[span].T @ self.vectors[entries.vector[span]]
        maps = self.mean_maps + newton_steps(second_moments, cross - self.mean_maps @ second_moments)
        residual_scatter = scatter - maps @ cross.mT - cross @ maps.mT + maps @ second_moments @ maps.mT
        self.mean_maps = maps
        self.covariances = smoothed(residual_scatter, counts.sum(0))

    def update_weights(self, counts: Tensor) -> None:
        """Take one Newton step for all weight projections, halved until it gains. ``counts`` is ``[J, M]``."""
        log_weights = self._log_weights()
        expected = counts.sum(1, keepdim=True) * log_weights.exp()
        curvature = (torch.maximum(counts, expected).T @ outer(self.vectors)).unflatten(1, (self.vectors.shape[1], -1))
        step = newton_steps(curvature, (counts - expected).T @ self.vectors)
        before = (counts * log_weights).sum()
        for _ in range(HALVINGS):
            candidate = self.weight_maps + step
            after = (counts * (self.vectors @ candidate.T).log_softmax(1)).sum()
            if after >= before:
                self.weight_maps = candidate
                return
            step /= 2

    def _log_weights(self) -> Tensor:
        return (self.vectors @ self.weight_maps.T).log_softmax(1)

    def _refresh(self, sizes: Tensor, vectors: Tensor, shares: Tensor) -> None:
        root, log_det = precision_root(self.covariances)
        weighted = root @ (root.mT @ self.mean_maps)
        self._set_components(torch.zeros_like(self.mean_maps[..., 0]), root, weighted, log_det)
        self._set_vectors(sizes, vectors, shares, self.mean_maps.mT @ weighted)


def newton_steps(curvature: Tensor, gradient: Tensor) -> Tensor:
    """Damped Newton steps, for a ``gradient`` ``[N, q]`` or ``[N, rows, q]`` and a ``curvature`` ``[N, q, q]``."""
    diagonal = curvature.diagonal(dim1=1, dim2=2)
    damping = DAMPING + RELATIVE_DAMPING * diagonal.amax(1, keepdim=True).expand_as(diagonal)
    damped = curvature + torch.diag_embed(damping)
    right_sides = gradient.reshape(len(gradient), -1, gradient.shape[-1]).mT
    return torch.cholesky_solve(right_sides, torch.linalg.cholesky(damped)).mT.reshape(gradient.shape)
