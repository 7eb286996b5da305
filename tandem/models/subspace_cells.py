"""A subspace model on the cells of lattices: their scores, and the statistics for extended Baum-Welch.

Sizes are named as in ``subspace`` and ``vector_table``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.models import mixtures
from tandem.models.cells import Block, Cells, Weighed, blocks
from tandem.models.mixture_kernels import F, kernel
from tandem.models.plda import Plda
from tandem.models.shared_vectors import SharedVectors
from tandem.models.subspace import TILE_FRAMES, Evidence, Tiles

VECTOR_COPIES = 6  # that the torch route holds for each row and component of a cell; one in float64 counts twice


@dataclass
class SubspaceMoments(Statistics):
    """The statistics of a subspace model's discriminative update.

    The sums are over all cells, rows and components, each under its posterior times its cell's weight, of either sign.

    Args:
        counts: ``[2, J, M]``: the occupancy in the cells of positive weight, and in those of negative weight.
        projected: For each vector, the sum of ``G' P (y - b)``, ``[V, q]``.
        products: For each component, the sum of the outer products of ``y`` with ``(z, 1, y)``, ``[M, d, q + 1 + d]``.
    """

    counts: Tensor
    projected: Tensor
    products: Tensor


class Joint(NamedTuple):
    """The scores of the ``P`` rows of a block's cells, under each selected component."""

    cell: Tensor  # [P], within the block
    row: Tensor  # [P], of the vector table
    scores: Tensor  # [P, K]
    log_likelihoods: Tensor  # [B], of each cell


class SubspaceCells:
    """The ``CellScorer`` of ``model``: an SGMM, PLDA or tied PLDA."""

    negligible = 1e-3

    def __init__(self, model: Plda | SharedVectors) -> None:
        self.model = model
        self.device = model.device
        self.table = model.vector_table()
        self._sizes = self.table.offsets.diff().cpu().numpy()
        self._floats_each = VECTOR_COPIES * model.selector.count * self.table.vectors.shape[1]

    def score(self, frames: Tensor, cells: Cells) -> Tensor:
        evidence = self.model.evidence(frames)
        cell_blocks = blocks(cells, self._sizes, self._floats_each, self.device)
        return torch.cat([self._joint(evidence, block).log_likelihoods for block in cell_blocks])

    def no_moments(self) -> SubspaceMoments:
        vectors = self.table.vectors
        rows, components = self.table.lookup.shape
        dim = self.model.dim
        return SubspaceMoments(
            counts=vectors.new_zeros(2, rows, components, dtype=torch.float64),
            projected=torch.zeros_like(vectors, dtype=torch.float64),
            products=vectors.new_zeros(components, dim, vectors.shape[1] + 1 + dim, dtype=torch.float64),
        )

    def accumulate(self, moments: SubspaceMoments, weighed: Weighed) -> None:
        table = self.table
        evidence = self.model.evidence(weighed.frames)
        selected = evidence.components.shape[1]
        # A *selection* is a frame and one of its components. Its cells' (z, 1) are summed before any outer product.
        projected = evidence.projected.flatten(0, 1)
        extended = torch.nn.functional.pad(table.vectors, (0, 1), value=1)
        by_selection = extended.new_zeros(len(projected), extended.shape[1])
        for block in blocks(weighed.cells, self._sizes, self._floats_each, self.device):
            cell, row, scores, log_likelihoods = self._joint(evidence, block)
            frame = block.rows[cell]
            posteriors = (scores - log_likelihoods[cell, None]).exp()
            weights = (posteriors * weighed.weights[block.span][cell, None]).flatten()
            selection = (selected * frame[:, None] + torch.arange(selected, device=self.device)).flatten()
            entry = (table.lookup.shape[1] * row[:, None] + evidence.components[frame]).flatten()
            vector = table.lookup.flatten().index_select(0, entry)
            moments.counts.view(-1).index_add_(0, entry + table.lookup.numel() * (weights < 0), weights.abs().double())
            mixtures.add_rows(moments.projected, vector, projected, selection, weights)
            mixtures.add_rows(by_selection, selection, extended, vector, weights)
        _add_products(moments.products, weighed.frames, evidence.components, by_selection)

    def _joint(self, evidence: Evidence, block: Block) -> Joint:
        table = self.table
        cell, row = block.members(table.offsets)
        frame = block.rows.index_select(0, cell)
        if mixtures.compiled(evidence.base):
            arrays = (frame, row, *evidence, table.lookup, table.terms, table.vectors)
            scores = torch.from_numpy(_joint_scores(*(array.numpy() for array in arrays)))
        else:
            entry = (row[:, None], evidence.components[frame])
            products = evidence.projected[frame].mul_(table.vectors[table.lookup[entry]]).sum(2)
            scores = products + evidence.base[frame] + table.terms[entry]
        log_likelihoods = mixtures.log_sum(scores.logsumexp(1, keepdim=True), cell, len(block.rows))[:, 0]
        return Joint(cell, row, scores, log_likelihoods)


def _add_products(out: Tensor, frames: Tensor, components: Tensor, by_selection: Tensor) -> None:
    """Add to each component's sum of the outer products of ``y`` with ``(z, 1, y)``, by one batched product.

    Args:
        out: ``[M, d, q + 1 + d]``.
        frames: ``[T, d]``.
        components: Those that each frame has selected, ``[T, K]``.
        by_selection: The weighted sum of ``(z, 1)`` for each frame and selected component, ``[T K, q + 1]``.
    """
    tiles = Tiles.of(components, len(out))
    tiled_frames = frames.index_select(0, tiles.rows)
    tiled_sums = by_selection.new_zeros(len(tiles.rows), by_selection.shape[1])  # so padding counts for nothing
    tiled_sums.index_put_((tiles.slots,), by_selection)
    right = torch.cat([tiled_sums, tiled_sums[:, -1:] * tiled_frames], dim=1)
    by_tile = tiled_frames.unflatten(0, (-1, TILE_FRAMES)).mT @ right.unflatten(0, (-1, TILE_FRAMES))
    by_tile = by_tile.flatten(1)
    every_tile = torch.arange(len(by_tile), device=out.device)
    mixtures.add_rows(out.flatten(1), tiles.components, by_tile, every_tile, by_tile.new_ones(len(by_tile)))


@kernel
def _joint_scores(
    frames: np.ndarray, rows: np.ndarray,
    components: np.ndarray, base: np.ndarray, projected: np.ndarray,
    index: np.ndarray, terms: np.ndarray, vectors: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The scores ``[P, K]`` of ``frames`` ``[P]`` under ``rows`` ``[P]``, from ``Evidence`` and a ``VectorTable``."""
    scores = np.empty((len(rows), components.shape[1]), np.float32)
    for pair in range(len(rows)):
        t = np.uint64(frames[pair])
        row = np.uint64(rows[pair])
        for k in range(components.shape[1]):
            component = np.uint64(components[t, k])
            vector = np.uint64(index[row, component])
            product = F(0)
            for i in range(vectors.shape[1]):
                product += projected[t, k, i] * vectors[vector, i]
            scores[pair, k] = product + base[t, k] + terms[row, component]
    return scores
