"""The subspace GMM of Povey et al. (2011), without speaker vectors. docs/subspace-models.md has the updates."""

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.background import Background, precision_root, smoothed
from tandem.models.shared_vectors import SharedVectors, outer
from tandem.models.subspace import Entries, Selector, SubspaceStatistics

ROUNDS = 2  # of all updates on one pass's statistics
WEIGHT_STEPS = 2
DAMPING = 1e-4  # frames that hold a parameter at its old value, so that every solve is defined
HALVINGS = 10


@persistent
class Sgmm(SharedVectors):
    """A sub-state's vector ``v`` gives the means ``mean_maps v`` and the weights ``softmax(weight_maps v)``.

    ``mean_maps`` is ``[M, d, q]``, ``weight_maps`` ``[M, q]`` and ``covariances`` ``[M, d, d]``, all float64.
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
        """Every state equals the background model, and may move its means along ``directions`` ``[d, q - 1]``."""
        means = background.means
        mean_maps = torch.cat([means[..., None], directions.expand(len(means), -1, -1)], dim=2)
        vectors = means.new_zeros(num_states, mean_maps.shape[2])
        weight_maps = torch.zeros_like(mean_maps[:, 0])
        vectors[:, 0], weight_maps[:, 0] = 1, background.weights.log()
        sizes = vectors.new_ones(num_states, dtype=torch.long)
        return cls(background.selector, sizes, vectors, sizes.double(), mean_maps, weight_maps, background.covariances)

    def count_parameters(self) -> int:
        components, dim, _ = self.mean_maps.shape
        maps = self.mean_maps.numel() + self.weight_maps.numel()
        return self.vectors.numel() + len(self.shares) + maps + components * dim * (dim + 1) // 2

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
        """One safeguarded Newton step for each sub-state; ``counts`` is ``[J, M]``."""
        weighted = torch.linalg.solve(self.covariances, self.mean_maps)
        curvature = (counts @ (self.mean_maps.mT @ weighted).flatten(1)).unflatten(1, (self.vectors.shape[1], -1))
        pull = torch.zeros_like(self.vectors)
        for component, own in entries.by_component():
            pull.index_add_(0, entries.vector[own], entries.sums[own] @ weighted[component])

        def objective(vectors: Tensor) -> Tensor:
            means = (vectors * (pull - 0.5 * (curvature @ vectors[..., None])[..., 0])).sum(1)
            return means + (counts * (vectors @ self.weight_maps.T).log_softmax(1)).sum(1)

        expected = counts.sum(1, keepdim=True) * self._log_weights().exp()
        # A shift common to all weight maps changes nothing, but would inflate the bound on the curvature.
        maps = self.weight_maps - self.weight_maps.mean(0)
        gradient = pull - (curvature @ self.vectors[..., None])[..., 0] + (counts - expected) @ maps
        step = _solve(curvature + (torch.maximum(counts, expected) @ outer(maps)).view_as(curvature), gradient)
        before = objective(self.vectors)
        for _ in range(HALVINGS):
            if not (worse := objective(self.vectors + step) < before - 1e-6).any():
                break
            step[worse] /= 2
        self.vectors = self.vectors + step

    def update_means_and_covariances(self, entries: Entries, counts: Tensor, scatter: Tensor) -> None:
        second = (counts.T @ outer(self.vectors)).unflatten(1, (self.vectors.shape[1], -1))
        cross = torch.zeros_like(self.mean_maps)
        for component, own in entries.by_component():
            cross[component] = entries.sums[own].T @ self.vectors[entries.vector[own]]
        self.mean_maps = maps = self.mean_maps + _solve(second, cross - self.mean_maps @ second)
        self.covariances = smoothed(
            scatter - maps @ cross.mT - cross @ maps.mT + maps @ second @ maps.mT, counts.sum(0)
        )

    def update_weights(self, counts: Tensor) -> None:
        """One Newton step for all weight maps at once, halved until it gains."""
        log_weights = self._log_weights()
        expected = counts.sum(1, keepdim=True) * log_weights.exp()
        curvature = (torch.maximum(counts, expected).T @ outer(self.vectors)).unflatten(1, (self.vectors.shape[1], -1))
        step = _solve(curvature, (counts - expected).T @ self.vectors)
        before = (counts * log_weights).sum()
        for _ in range(HALVINGS):
            if (counts * (self.vectors @ (self.weight_maps + step).T).log_softmax(1)).sum() >= before:
                self.weight_maps = self.weight_maps + step
                return
            step /= 2

    def _log_weights(self) -> Tensor:
        return (self.vectors @ self.weight_maps.T).log_softmax(1)

    def _refresh(self, sizes: Tensor, vectors: Tensor, shares: Tensor) -> None:
        root, log_det = precision_root(self.covariances)
        weighted = root @ (root.mT @ self.mean_maps)
        self._set_components(torch.zeros_like(self.mean_maps[..., 0]), root, weighted, log_det)
        self._set_vectors(sizes, vectors, shares, self.mean_maps.mT @ weighted)


def _solve(curvature: Tensor, gradient: Tensor) -> Tensor:
    """Damped Newton steps, for a ``gradient`` ``[N, q]`` or ``[N, rows, q]`` and a ``curvature`` ``[N, q, q]``."""
    diagonal = curvature.diagonal(dim1=1, dim2=2)
    damped = curvature + torch.diag_embed(DAMPING + 1e-10 * diagonal.amax(1, keepdim=True).expand_as(diagonal))
    sides = gradient.reshape(len(gradient), -1, gradient.shape[-1]).mT
    return torch.cholesky_solve(sides, torch.linalg.cholesky(damped)).mT.reshape(gradient.shape)
