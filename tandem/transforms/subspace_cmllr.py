"""fMLLR against the SGMM and PLDA, whose covariances are not diagonal. docs/subspace-models.md has the derivation.

The rows of the transform then affect each other, so it is found by conjugate gradients and not row by row. The
statistics and the preconditioner are Povey's, as in Kaldi's ``sgmm2-est-fmllr``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.models.subspace import TILE_FRAMES, Components, SubspaceModel, Tiles
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.transfers import upload

BLOCK = 4096  # frames
MOST_STEPS = 30  # of conjugate gradients; each costs two products of d by d matrices for each component
LEAST_GAIN = 1e-3  # nats a frame: a step that gains less is the last
STEP_FACTORS = (1 / 16, 1 / 4, 1 / 2, 1, 2)  # of the Newton step along a direction; the best of them is taken
RIDGE = 1e-5  # of the mean scatter, towards the identity: holds constant and collinear directions in place
LEAST_SPREAD = 1.1  # the preconditioner takes the frames to vary at least this much more than one Gaussian does


@dataclass
class SubspaceCmllrStatistics(Statistics):
    """Sums over frames, weighted by each component's posterior, with ``x`` a frame followed by a 1.

    Args:
        scatter: ``S_m``, the sum of ``x x'``, ``[M, d + 1, d + 1]``. Its last element is the occupancy.
        cross: The sum of ``z x'``, with ``z`` the state's vector, ``[M, q, d + 1]``.
    """

    scatter: Tensor
    cross: Tensor


def accumulate_subspace_cmllr(
    model: SubspaceModel, frames: Tensor, states: Tensor, weights: Tensor | None = None
) -> SubspaceCmllrStatistics:
    """Accumulate the statistics of a further transform.

    Args:
        model: The SGMM, PLDA or tied PLDA to adapt to.
        frames: The frames under the present transform, ``[N, d]``.
        states: The tied state of each frame, ``[N]``.
        weights: How much each frame counts, ``[N]``. Without them, each counts once.
    """
    weights = frames.new_ones(len(frames)) if weights is None else weights
    blocks = zip(frames.split(BLOCK), states.split(BLOCK), weights.split(BLOCK))
    with DEVICE_MEMORY.turn(frames.device):
        sums = _block_sums(model, *next(blocks))
        for block in blocks:
            sums += _block_sums(model, *block)
    scatter, cross = sums.tensor_split([frames.shape[1] + 1], dim=1)
    return SubspaceCmllrStatistics(scatter, cross)


def _block_sums(model: SubspaceModel, frames: Tensor, states: Tensor, weights: Tensor) -> Tensor:
    """``scatter`` above ``cross``, ``[M, d + 1 + q, d + 1]``, by one batched product over tiles of one component."""
    evidence = model.evidence(frames)
    posteriors, weighted_vectors = model.component_posteriors(evidence, states)
    extended = torch.nn.functional.pad(frames, (0, 1), value=1)
    pairs = torch.cat([posteriors[..., None] * extended[:, None], weighted_vectors], dim=2) * weights[:, None, None]
    num_components = len(model.selector.mixture.weights)
    tiles = Tiles.of(evidence.components, num_components)
    slots = pairs.new_zeros(len(tiles.rows), pairs.shape[2]).index_copy_(0, tiles.slots, pairs.flatten(0, 1))
    products = slots.unflatten(0, (-1, TILE_FRAMES)).mT @ extended[tiles.rows].unflatten(0, (-1, TILE_FRAMES))
    return products.new_zeros(num_components, *products.shape[1:]).index_add_(0, tiles.components, products).double()


def estimate_subspace_cmllr(
    statistics: SubspaceCmllrStatistics, components: Components, diagonal: bool = False
) -> Tensor:
    """Find the ``W = [A b]`` ``[d, d + 1]`` that maximises the auxiliary function, starting from the identity.

    With ``diagonal``, ``A`` is held diagonal. Each step waits for the one before, so the host takes them all.
    """
    auxiliary = Auxiliary(statistics, components)
    precondition = auxiliary.diagonal_preconditioner() if diagonal else auxiliary.full_preconditioner()
    matrix = auxiliary.identity
    pull = auxiliary.linear - auxiliary.quadratic(matrix)  # the gradient without the log-determinant's part
    direction = torch.zeros_like(matrix)
    last_gradient = torch.zeros_like(matrix)
    last_slope = 1.0
    for _ in range(MOST_STEPS):
        inverse = torch.linalg.inv_ex(matrix[:, :-1])[0]
        gradient = pull + torch.nn.functional.pad(inverse.T, (0, 1))
        ascent = precondition(gradient)
        conjugacy = float((ascent * (gradient - last_gradient)).sum()) / last_slope  # Polak and Ribiere's
        direction = ascent + max(conjugacy, 0) * direction
        last_gradient = gradient
        last_slope = float((ascent * gradient).sum())
        bend = auxiliary.quadratic(direction)
        step, gain = _line_search(inverse @ direction[:, :-1], (pull * direction).sum(), (bend * direction).sum())
        if gain > 0:
            matrix = matrix + step * direction
            pull = pull - step * bend
        if not gain > LEAST_GAIN:
            break
    return upload(matrix, statistics.scatter.device)


def _line_search(change: Tensor, slope: Tensor, curvature: Tensor) -> tuple[float, float]:
    """A step ``k`` near the maximum of ``log|det(I + k change)| + k slope - k^2 curvature / 2``, and that gain."""
    # Along a rotation the log-determinant bends upwards, which could leave no maximum for Newton's method to find.
    whole_curvature = torch.maximum(curvature + (change * change.T).sum(), curvature * STEP_FACTORS[0])
    steps = change.new_tensor(STEP_FACTORS) * (slope + change.trace()) / whole_curvature
    changed = torch.eye(len(change), dtype=change.dtype) + steps[:, None, None] * change
    gains = torch.linalg.slogdet(changed)[1] + steps * slope - steps.square() * curvature / 2
    best = gains.argmax()
    return float(steps[best]), float(gains[best])


class Auxiliary:
    """The auxiliary function for one frame, ``log|det A| + tr(W K') - sum_m tr(P_m W S_m W') / 2``, on the host.

    Attributes:
        identity: The ``W`` that changes nothing, ``[d, d + 1]``.
        linear: ``K``, the average of ``P mean x'``, ``[d, d + 1]``.
        scatter: Each ``S_m`` divided by the number of frames, ``[M, d + 1, d + 1]``.
        precisions: Each ``P_m``, ``[M, d, d]``.
    """

    def __init__(self, statistics: SubspaceCmllrStatistics, components: Components) -> None:
        centres, precisions, weighted_loadings = components
        frames = statistics.scatter[:, -1, -1].sum()
        scatter = statistics.scatter / frames
        centre_terms = precisions @ centres[..., None] * scatter[:, -1:]
        linear = (centre_terms + weighted_loadings @ statistics.cross / frames).sum(0)
        identity = torch.eye(scatter.shape[1], dtype=scatter.dtype)
        ridge = RIDGE * scatter.diagonal(dim1=1, dim2=2).mean(1).cpu()[:, None, None]
        self.identity = identity[:-1]
        self.precisions = precisions.cpu()
        self.scatter = scatter.cpu() + ridge * identity
        self.linear = linear.cpu() + (ridge * self.precisions).sum(0) @ self.identity

    def quadratic(self, matrix: Tensor) -> Tensor:
        """``sum_m P_m matrix S_m``, for a ``matrix`` ``[d, d + 1]``."""
        return self.precisions.flatten(0, 1).T @ (matrix @ self.scatter).flatten(0, 1)

    def full_preconditioner(self) -> Callable[[Tensor], Tensor]:
        """A function from a gradient to the Newton step that would be right if all components had one precision.

        Take axes in which that precision is the identity, and the frames have no mean and the variances ``c``. There
        the curvature ties ``A[i, j]`` only to ``A[j, i]``, by the matrix ``[[c[j], 1], [1, c[i]]]``.
        """
        total = self.scatter.sum(0)
        mean = total[-1, :-1]
        root = torch.linalg.cholesky(torch.einsum("m,mij->ij", self.scatter[:, -1, -1], self.precisions))
        spreads, axes = torch.linalg.eigh(root.T @ (total[:-1, :-1] - torch.outer(mean, mean)) @ root)
        spreads = spreads.clamp(min=LEAST_SPREAD)
        into_axes = (root @ axes).T
        out_of_axes = torch.linalg.inv(into_axes)
        affine_into_axes = torch.block_diag(into_axes, torch.ones_like(total[:1, :1]))
        affine_into_axes[:-1, -1] = -into_axes @ mean
        determinants = torch.outer(spreads, spreads) - 1

        def newton_step(gradient: Tensor) -> Tensor:
            square, offset = (out_of_axes.T @ gradient @ affine_into_axes.T).tensor_split([len(mean)], dim=1)
            step = torch.cat([(spreads[:, None] * square - square.T) / determinants, offset], dim=1)
            return out_of_axes @ step @ affine_into_axes

        return newton_step

    def diagonal_preconditioner(self) -> Callable[[Tensor], Tensor]:
        """A function from a gradient to the Newton step, at the identity, of the diagonal of ``A`` and of ``b``."""
        dim = len(self.identity)
        rows = torch.arange(dim).repeat(2)
        columns = torch.cat([torch.arange(dim), torch.full((dim,), dim)])
        curvature = (self.precisions[:, rows[:, None], rows] * self.scatter[:, columns[:, None], columns]).sum(0)
        log_det_curvature = torch.diag(self.identity[rows, columns])
        inverse = torch.linalg.inv(curvature + log_det_curvature)

        def newton_step(gradient: Tensor) -> Tensor:
            return torch.zeros_like(gradient).index_put_((rows, columns), inverse @ gradient[rows, columns])

        return newton_step
