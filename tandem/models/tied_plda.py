"""Tied PLDA: a few state variables for each state, each shared by all components."""

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.models.plda import ROUNDS
from tandem.models.plda_factors import Factors
from tandem.models.shared_vectors import SharedVectors
from tandem.models.subspace import Entries, Selector, SubspaceStatistics

WEIGHT_PRIOR_FRAMES = 10.0  # of the whole corpus's component weights, added to each state's


@persistent
class TiedPlda(SharedVectors):
    """PLDA in which a state has a few sub-states, each with one state variable z for all components.

    Args:
        selector: The Gaussian selection.
        factors: The parameters that all states share.
        sizes: How many sub-states each state has, ``[S]``.
        vectors: Each sub-state's z, ``[J, q]``.
        shares: Each sub-state's weight within its state, ``[J]``.
        weights: The components' weights within each state, ``[S, M]``.
        relevance: How many frames count as one in the posterior of z, as in ``Plda``.
    """

    weights: Tensor

    def __init__(
        self,
        selector: Selector,
        factors: Factors,
        sizes: Tensor,
        vectors: Tensor,
        shares: Tensor,
        weights: Tensor,
        relevance: float = 1.0,
    ) -> None:
        super().__init__()
        self.selector = selector
        self.factors = factors
        self.relevance = relevance
        self.register_buffer("weights", weights)
        self._refresh(sizes, vectors, shares)

    @classmethod
    def blank(cls, selector: Selector, factors: Factors, num_states: int, relevance: float) -> "TiedPlda":
        """One sub-state for each state, all alike."""
        components, _, dim = factors.between.shape
        ones = factors.noise.new_ones(num_states)
        vectors = ones.new_zeros(num_states, dim)
        weights = ones.new_full((num_states, components), 1 / components)
        return cls(
            selector=selector,
            factors=factors,
            sizes=ones.long(),
            vectors=vectors,
            shares=ones,
            weights=weights,
            relevance=relevance,
        )

    def count_parameters(self) -> int:
        return self.factors.count_parameters() + self.vectors.numel() + len(self.shares) + self.weights.numel()

    def update(self, statistics: SubspaceStatistics) -> None:
        entries = statistics.entries()
        counts = entries.table(len(self.vectors), len(statistics.scatter))
        for _ in range(ROUNDS):
            vectors, uncertainty = self.state_posteriors(entries, counts)
            self.factors.update(entries, vectors[entries.vector], uncertainty, statistics.scatter)
        state_of = torch.repeat_interleave(self.sizes)
        state_occupancy = counts.new_zeros(len(self.sizes), counts.shape[1]).index_add_(0, state_of, counts)
        component_occupancy = counts.sum(0) + 1  # one frame more, so that no weight is zero
        global_weights = component_occupancy / component_occupancy.sum()
        self.weights = torch.nn.functional.normalize(state_occupancy + WEIGHT_PRIOR_FRAMES * global_weights, p=1, dim=1)
        vectors, _ = self.state_posteriors(entries, counts)
        self._refresh(self.sizes, vectors, self._new_shares(counts.sum(1)))

    def state_posteriors(self, entries: Entries, counts: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the posterior of each sub-state's z, from ``entries`` and their occupancies ``counts`` ``[J, M]``.

        Returns:
            The means ``[J, q]``, and the covariances summed over each component's frames ``[M, q, q]``.
        """
        woodbury = self.factors.woodbury()
        entry_terms = self.factors.pulls(entries, woodbury.weighted)
        linear_terms = torch.zeros_like(self.vectors).index_add_(0, entries.vector, entry_terms)
        precisions = (counts @ woodbury.curvature.flatten(1)).unflatten(1, woodbury.curvature.shape[1:])
        precisions.diagonal(dim1=1, dim2=2).add_(self.relevance)
        inverses = torch.linalg.inv(precisions)
        uncertainty = self.relevance * (counts.T @ inverses.flatten(1)).view_as(woodbury.curvature)
        return (inverses @ linear_terms[..., None])[..., 0], uncertainty

    def _log_weights(self) -> Tensor:
        return self.weights.log().repeat_interleave(self.sizes, dim=0)

    def _refresh(self, sizes: Tensor, vectors: Tensor, shares: Tensor) -> None:
        woodbury = self.factors.woodbury()
        factors = self.factors
        self._set_components(factors.centres, woodbury.root, woodbury.weighted, woodbury.log_det, 1 / factors.noise)
        self._set_vectors(sizes, vectors, shares, woodbury.curvature)
