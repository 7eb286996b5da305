"""Subspace models in which a state has a few sub-states, each one vector that serves all components."""

from collections.abc import Callable

import torch
from torch import Tensor

from tandem.models import mixtures, subspace_kernels
from tandem.models.subspace import Evidence, SubspaceModel

PRODUCT_BLOCK = 1 << 20  # scores in memory at once on a CPU; a GPU takes 64 times as many
SPLIT_SHIFT = 0.3  # the Mahalanobis distance by which the halves of a split sub-state move their means
SHARE_FLOOR = 0.1  # frames added to each sub-state's count


class SharedVectors(SubspaceModel):
    """``sizes`` ``[S]`` sub-states for each state, with ``vectors`` ``[J, q]`` and weights ``shares`` ``[J]``."""

    sizes: Tensor
    vectors: Tensor
    shares: Tensor
    _offsets: Tensor
    _curvature: Tensor
    _terms: Tensor

    def _log_weights(self) -> Tensor:
        """Of the components within each sub-state, ``[J, M]``."""
        raise NotImplementedError

    def _set_vectors(self, sizes: Tensor, vectors: Tensor, shares: Tensor, curvature: Tensor) -> None:
        """``curvature`` is ``G' P G`` for each component, ``[M, q, q]``."""
        for name, value in {"sizes": sizes, "vectors": vectors, "shares": shares, "_curvature": curvature}.items():
            self.register_buffer(name, value)
        self.register_buffer("_offsets", mixtures.offsets_of(sizes))
        terms = shares.log()[:, None] + self._log_weights() - 0.5 * outer(vectors) @ curvature.flatten(1).T
        self.register_buffer("_terms", terms.float())

    def split(self, sizes: Tensor, generator: torch.Generator) -> None:
        """Split each state's heaviest sub-states until it has at least ``sizes`` ``[S]``."""
        values, axes = torch.linalg.eigh(self._curvature.mean(0))
        spread = axes * (len(values) * values.clamp(min=1e-3 * float(values.mean()) + 1e-10)).rsqrt()
        while plan := mixtures.split_heaviest(self.sizes, self.shares, sizes):
            grown, parent, second = plan
            direction = torch.randn(len(second), len(values), generator=generator, dtype=values.dtype).to(self.device)
            vectors = self.vectors[parent]
            shift = SPLIT_SHIFT * direction @ spread.T
            vectors[second] += shift
            vectors[second - 1] -= shift
            self._set_vectors(grown, vectors, (self.shares / torch.bincount(parent))[parent], self._curvature)

    def _new_shares(self, counts: Tensor) -> Tensor:
        """From each sub-state's frames ``[J]``."""
        owner = torch.repeat_interleave(self.sizes)
        counts = counts + SHARE_FLOOR
        return counts / counts.new_zeros(len(self.sizes)).index_add_(0, owner, counts)[owner]

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rows, vectors = mixtures.members(self._offsets, states)
        products = evidence.projected.index_select(0, rows).mul_(self.vectors[vectors, None].float()).sum(2)
        return rows, vectors, products + evidence.base[rows] + self._terms[vectors[:, None], evidence.components[rows]]

    def _scorer(self, states: Tensor | None) -> Callable[[Evidence], Tensor]:
        states = torch.arange(len(self.sizes), device=self.device) if states is None else states
        owner, chosen = mixtures.members(self._offsets, states)
        vectors = self.vectors[chosen].T.float().contiguous()
        terms = self._terms[chosen].T.contiguous()
        offsets = mixtures.offsets_of(self.sizes[states])
        block = PRODUCT_BLOCK * (1 if self.device.type == "cpu" else 64) // (self.selector.count * len(chosen)) + 1

        def score(evidence: Evidence) -> Tensor:
            scores = evidence.base.new_empty(len(evidence.base), len(states))
            for components, base, projected, out in zip(*(part.split(block) for part in (*evidence, scores))):
                products = projected @ vectors
                if mixtures.compiled(products):
                    arrays = (products, components, base, terms, offsets, out)
                    subspace_kernels.score_shared(*(array.numpy() for array in arrays))
                else:
                    by_vector = (products + base[..., None] + terms[components]).logsumexp(1)
                    out.copy_(mixtures.log_sum(by_vector.T, owner, len(states)).T)
            return scores

        return score


def outer(vectors: Tensor) -> Tensor:
    """Each row's outer product with itself, flattened: ``[N, q]`` to ``[N, q q]``."""
    return (vectors[:, :, None] * vectors[:, None, :]).flatten(1)
