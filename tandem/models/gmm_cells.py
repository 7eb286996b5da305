"""A GMM on the cells of lattices: their scores, the moments for extended Baum-Welch, and the gradient by the frames."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.models import mixtures
from tandem.models.cells import Block, Cells, Weighed, blocks
from tandem.models.gmm import Gmm

FRAME_COPIES = 6  # of (1, x, x^2) that the torch route holds for each Gaussian of a cell; one in float64 counts twice


@dataclass
class GmmMoments(Statistics):
    """The statistics of a GMM's discriminative update. Each is ``[G, 1 + 2 D]``: occupancy, sum and sum of squares.

    Args:
        signed: Two such tables, ``[2, G, 1 + 2 D]``: the ``numerator`` and the ``denominator``.
        aligned: The ML moments, on the transcripts' alignments.
    """

    signed: Tensor
    aligned: Tensor

    @property
    def numerator(self) -> Tensor:
        """The moments of the cells where the numerator's occupancy exceeds the denominator's, by that excess."""
        return self.signed[0]

    @property
    def denominator(self) -> Tensor:
        """Those of the cells where the denominator's is greater, likewise."""
        return self.signed[1]


class GmmCells:
    """The ``CellScorer`` of the GMM ``model``."""

    negligible = 1e-6

    def __init__(self, model: Gmm) -> None:
        self.model = model
        self.device = model.device
        self._sizes = model.sizes.cpu().numpy()

    def score(self, frames: Tensor, cells: Cells) -> Tensor:
        return torch.cat([shares.log_likelihoods for _, shares in self._shares(self.model.expand(frames), cells)])

    def no_moments(self) -> GmmMoments:
        aligned = torch.zeros_like(self.model.natural, dtype=torch.float64)
        return GmmMoments(torch.stack([aligned, aligned]), aligned)

    def accumulate(self, moments: GmmMoments, weighed: Weighed) -> None:
        expanded = self.model.expand(weighed.frames)
        for rows, gaussians, weights in self.posteriors(expanded, weighed.cells, weighed.weights):
            into = gaussians + len(moments.aligned) * (weights < 0)
            mixtures.add_rows(moments.signed.flatten(0, 1), into, expanded, rows, weights.abs())
        for rows, gaussians, posteriors in self.posteriors(expanded, weighed.reference):
            mixtures.add_rows(moments.aligned, gaussians, expanded, rows, posteriors)

    def frame_gradient(self, weighed: Weighed, indirect: Tensor | None) -> Tensor:
        """The criterion's gradient by each frame, ``[T, D]``, before the acoustic scale (Liu 2014, equation 6).

        The direct and the indirect part are both linear in ``(1, x, x^2)``, so their coefficients are summed first.

        Args:
            weighed: The frames and their occupancies under this model.
            indirect: The gradient by each Gaussian's ML moments, ``[G, 1 + 2 D]``; None for the direct part alone.
        """
        model = self.model
        expanded = model.expand(weighed.frames)
        coefficients = torch.zeros_like(expanded)
        for rows, gaussians, weights in self.posteriors(expanded, weighed.cells, weighed.weights):
            mixtures.add_rows(coefficients, rows, model.natural, gaussians, weights)
        if indirect is not None:
            for rows, gaussians, posteriors in self.posteriors(expanded, weighed.reference):
                mixtures.add_rows(coefficients, rows, indirect, gaussians, posteriors)
        linear, square = coefficients[:, 1:].chunk(2, dim=1)
        rotated_frames = expanded[:, 1 : 1 + linear.shape[1]]
        gradient = linear + 2 * square * rotated_frames
        return gradient if model.rotation is None else gradient @ model.rotation

    def posteriors(
        self, expanded: Tensor, cells: Cells, weights: Tensor | None = None
    ) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """For each Gaussian of each cell, block by block: its frame, its number and its posterior in the cell.

        Args:
            expanded: The frames as ``Gmm.expand`` gives them, ``[T, 1 + 2 D]``.
            cells: The cells of those frames.
            weights: ``[C]``. If they are given, each posterior is multiplied by that of its cell.
        """
        for block, shares in self._shares(expanded, cells):
            posteriors = shares.posteriors
            if weights is not None:
                posteriors = posteriors * weights[block.span].index_select(0, shares.rows)
            yield block.rows.index_select(0, shares.rows), shares.components, posteriors

    def _shares(self, expanded: Tensor, cells: Cells) -> Iterator[tuple[Block, mixtures.Shares]]:
        model = self.model
        for block in blocks(cells, self._sizes, FRAME_COPIES * expanded.shape[1], self.device):
            if mixtures.compiled(expanded):
                yield block, model.shares(expanded.index_select(0, block.rows), block.states)
                continue
            # A GPU adds small posteriors sooner than the host could learn where they are, so none is dropped.
            cell, gaussians = block.members(model.offsets)
            scores = expanded[block.rows[cell]].mul_(model.natural[gaussians]).sum(1)
            log_likelihoods = mixtures.log_sum(scores[:, None], cell, len(block.rows))[:, 0]
            yield block, mixtures.Shares(cell, gaussians, (scores - log_likelihoods[cell]).exp(), log_likelihoods)
