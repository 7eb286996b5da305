"""MLLT, or semi-tied covariances (Gales 1999): one square transform under which diagonal Gaussians fit best."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics, weighted_outer_sums
from tandem.models import mixtures
from tandem.models.gmm import Gmm
from tandem.runtime.transfers import upload

SWEEPS = 10  # over the rows
WORST_CONDITION = 1000  # of the rotation: beyond it, float32 rounding shows in the rotated frames
RIDGE = 1e-4  # of the mean scatter: a constant or collinear direction could otherwise be stretched without bound
INDEFINITE_MARGIN = 10  # the ridge is at least this many times the size of a negative eigenvalue


@dataclass
class StcStatistics(Statistics):
    """The MLLT accumulators: the number of ``frames``, and a scatter for each row of the transform."""

    frames: Tensor
    scatter: Tensor
    """``[D, D, D]``: for row ``i``, the sum of ``posterior / variance_i * (x - mean)(x - mean)^T``."""


def accumulate_stc(model: Gmm, frames: Tensor, states: Tensor) -> StcStatistics:
    """Accumulate the MLLT statistics of ``frames`` ``[N, D]`` aligned to ``states`` ``[N]``, after the present MLLT.

    The square is expanded, so that a frame costs one outer product however many Gaussians share it.
    """
    expanded = model.expand(frames)
    precisions = 1 / model.variances
    rotated = expanded[:, 1 : 1 + frames.shape[1]].contiguous()
    rows, gaussians, posteriors, _ = model.shares(expanded, states)
    frame_precisions = mixtures.add_rows(torch.zeros_like(rotated), rows, precisions, gaussians, posteriors)
    moments = mixtures.add_rows(torch.zeros_like(model.natural).double(), gaussians, expanded, rows, posteriors)
    means = model.means.double()
    sums = moments[:, 1 : 1 + frames.shape[1]]
    half_centred_sums = sums - 0.5 * moments[:, :1] * means
    cross = torch.stack([(means * precision[:, None]).T @ half_centred_sums for precision in precisions.T])
    scatter = weighted_outer_sums(frame_precisions, rotated) - cross - cross.transpose(1, 2)
    return StcStatistics(scatter.new_full((), len(frames)), scatter)


def estimate_stc(statistics: StcStatistics) -> Tensor:
    """The ``A`` ``[D, D]`` that maximises ``frames log|det A| - sum_i a_i scatter_i a_i^T / 2``, row by row.

    Each row waits for the one before and is a tiny job, so the host does them all.
    """
    scatter = statistics.scatter.cpu()
    frames = statistics.frames.cpu()
    identity = torch.eye(len(scatter), dtype=scatter.dtype)
    ridge = 1 + RIDGE * scatter.diagonal(dim1=1, dim2=2).mean(1)
    # Where features are collinear, rounding can leave the scatter indefinite by more than the ridge.
    least_eigenvalues = torch.linalg.eigvalsh(scatter)[:, 0]
    ridge = torch.maximum(ridge, -INDEFINITE_MARGIN * least_eigenvalues)
    inverses = torch.linalg.inv(scatter + ridge[:, None, None] * identity)
    matrix = identity.clone()
    for _ in range(SWEEPS):
        for row, inverse in enumerate(inverses):
            cofactors = torch.linalg.solve(matrix, identity[row])
            direction = inverse @ cofactors
            matrix[row] = direction * (frames / (direction @ cofactors)).sqrt()
    return upload(matrix, statistics.scatter.device)


def apply_stc(model: Gmm, matrix: Tensor) -> None:
    """Compose ``matrix`` ``[D, D]`` with the model's MLLT and move the means. The variances await the next EM step.

    Each estimate further stretches a direction in which the features are collinear. One that would take the condition
    number past ``WORST_CONDITION`` is not applied.
    """
    composed = matrix if model.rotation is None else matrix @ model.rotation.double()
    singular_values = torch.linalg.svdvals(composed)
    if singular_values[0] > WORST_CONDITION * singular_values[-1]:
        return
    model.rotation = composed.float()
    model.assign(model.sizes, model.weights, model.means.double() @ matrix.T, model.variances)
