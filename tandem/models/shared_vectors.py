"""Subspace models in which a state has a few sub-states, each one vector that serves all components."""

from collections.abc import Callable

import torch
from torch import Tensor

from tandem.models import mixtures, subspace_kernels
from tandem.models.subspace import Evidence, SubspaceModel
from tandem.models.vector_table import VectorTable
from tandem.runtime.device_memory import DEVICE_MEMORY

PRODUCT_BLOCK = 1 << 20  # scores in memory at once on a CPU
PRODUCT_COPIES = 8  # that the torch route holds at once, and as many again to leave half the memory to the evidence
SPLIT_SHIFT = 0.3  # the Mahalanobis distance by which the halves of a split sub-state move their means
SHARE_FLOOR = 0.1  # frames added to each sub-state's occupancy, so that its weight has a finite log
CURVATURE_FLOOR = 1e-3  # of the mean eigenvalue, plus TINY_CURVATURE: bounds a split along axes that move no mean
TINY_CURVATURE = 1e-10


class SharedVectors(SubspaceModel):
    """The sub-states of the SGMM and of tied PLDA: ``J`` in all, which lie state by state.

    Attributes:
        sizes: How many sub-states each state has, ``[S]``.
        vectors: Each sub-state's vector, ``[J, q]``.
        shares: Each sub-state's weight within its state, ``[J]``.
    """

    sizes: Tensor
    vectors: Tensor
    shares: Tensor
    _offsets: Tensor  # [S + 1], where each state's sub-states begin
    _curvature: Tensor  # [M, q, q], G' P G
    _terms: Tensor  # [J, M], the part of each score that no frame affects: the log weights less z . G' P G z / 2

    def _log_weights(self) -> Tensor:
        """The log weights of the components within each sub-state, ``[J, M]``."""
        raise NotImplementedError

    def _set_vectors(self, sizes: Tensor, vectors: Tensor, shares: Tensor, curvature: Tensor) -> None:
        """Replace the sub-states. ``curvature`` is ``G' P G`` for each component, ``[M, q, q]``."""
        for name, value in {"sizes": sizes, "vectors": vectors, "shares": shares, "_curvature": curvature}.items():
            self.register_buffer(name, value)
        self.register_buffer("_offsets", mixtures.offsets_of(sizes))
        terms = shares.log()[:, None] + self._log_weights() - 0.5 * outer(vectors) @ curvature.flatten(1).T
        self.register_buffer("_terms", terms.float())

    def vector_table(self) -> VectorTable:
        """The sub-states as rows, each with one vector for all components."""
        index = torch.arange(len(self.vectors), device=self.device)[:, None].expand_as(self._terms)
        return VectorTable(self._offsets, index.contiguous(), self._terms, self.vectors.float().contiguous())

    def split(self, sizes: Tensor, generator: torch.Generator) -> None:
        """Split each state's heaviest sub-states until it has at least ``sizes`` ``[S]``."""
        eigenvalues, axes = torch.linalg.eigh(self._curvature.mean(0))
        floor = CURVATURE_FLOOR * float(eigenvalues.mean()) + TINY_CURVATURE
        unit_steps = axes * (len(eigenvalues) * eigenvalues.clamp(min=floor)).rsqrt()
        while plan := mixtures.split_heaviest(self.sizes, self.shares, sizes):
            new_sizes, parent, second_half = plan
            direction = torch.randn(
                len(second_half), len(eigenvalues), generator=generator, dtype=eigenvalues.dtype
            ).to(self.device)
            vectors = self.vectors[parent]
            perturbation = SPLIT_SHIFT * direction @ unit_steps.T
            vectors[second_half] += perturbation
            vectors[second_half - 1] -= perturbation
            substate_weights = (self.shares / torch.bincount(parent))[parent]
            self._set_vectors(new_sizes, vectors, substate_weights, self._curvature)

    def _new_shares(self, counts: Tensor) -> Tensor:
        """Re-estimate the sub-state weights ``[J]`` from their occupancies ``counts`` ``[J]``."""
        state_of = torch.repeat_interleave(self.sizes)
        counts = counts + SHARE_FLOOR
        state_occupancy = counts.new_zeros(len(self.sizes)).index_add_(0, state_of, counts)
        return counts / state_occupancy[state_of]

    def _joint(self, evidence: Evidence, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rows, substates = mixtures.members(self._offsets, states)
        products = evidence.projected.index_select(0, rows).mul_(self.vectors[substates, None].float()).sum(2)
        terms = self._terms[substates[:, None], evidence.components[rows]]
        return rows, substates, products + evidence.base[rows] + terms

    def _joint_vectors(self, evidence: Evidence, vectors: Tensor) -> Tensor:
        return self.vectors[vectors, None].float()

    def _scorer(self, states: Tensor | None) -> Callable[[Evidence], Tensor]:
        states = torch.arange(len(self.sizes), device=self.device) if states is None else states
        column_of, substates = mixtures.members(self._offsets, states)
        vectors = self.vectors[substates].T.float().contiguous()
        terms = self._terms[substates].T.contiguous()
        offsets = mixtures.offsets_of(self.sizes[states])
        frame_products = self.selector.count * len(substates)
        if self.device.type == "cpu":
            block_frames = PRODUCT_BLOCK // frame_products + 1
        else:
            block_frames = DEVICE_MEMORY.block_size(PRODUCT_COPIES * frame_products)

        def score(evidence: Evidence) -> Tensor:
            scores = evidence.base.new_empty(len(evidence.base), len(states))
            blocks = (part.split(block_frames) for part in (*evidence, scores))
            for components, base, projected, out in zip(*blocks):
                products = projected @ vectors
                if mixtures.compiled(products):
                    arrays = (products, components, base, terms, offsets, out)
                    subspace_kernels.score_shared(*(array.numpy() for array in arrays))
                else:
                    by_substate = (products + base[..., None] + terms[components]).logsumexp(1)
                    out.copy_(mixtures.log_sum(by_substate.T, column_of, len(states)).T)
            return scores

        return score


def outer(vectors: Tensor) -> Tensor:
    """Each row's outer product with itself, flattened: ``[N, q]`` to ``[N, q q]``."""
    return (vectors[:, :, None] * vectors[:, None, :]).flatten(1)
