"""fMLLR, or constrained MLLR (Gales 1998): the affine transform of a speaker's frames that best fits a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numba
import numpy as np
import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics, weighted_outer_sums
from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.models import mixtures
from tandem.models.gmm import Gmm
from tandem.models.subspace import SubspaceModel
from tandem.runtime.threads import spread_out
from tandem.runtime.transfers import upload
from tandem.transforms.base import Transform
from tandem.transforms.subspace_cmllr import accumulate_subspace_cmllr, estimate_subspace_cmllr

SWEEPS = 100  # over the rows; each costs D^3
RIDGE = 1e-5  # of the mean scatter, towards the identity: holds constant and collinear directions in place


@dataclass
class CmllrStatistics(Statistics):
    """The fMLLR accumulators, as sums over frames and Gaussians weighted by the posteriors, with ``z = (x, 1)``.

    Args:
        frames: The occupancy, beta, as a scalar.
        linear: ``k_i``, the sum of ``z mean_i / variance_i`` for each dimension ``i``, ``[D, D + 1]``.
        quadratic: ``G_i``, the sum of ``z z' / variance_i``, ``[D, D + 1, D + 1]``.
    """

    frames: Tensor
    linear: Tensor
    quadratic: Tensor


def accumulate_cmllr(
    model: Gmm, frames: Tensor, states: Tensor, adapted: Tensor, weights: Tensor | None = None
) -> CmllrStatistics:
    """Accumulate the fMLLR statistics, in the space after the model's MLLT.

    Args:
        model: The GMM to adapt to.
        frames: The unadapted frames, ``[N, D]``.
        states: The tied state of each frame, ``[N]``.
        adapted: The frames under the present transform, ``[N, D]``. They give the Gaussians' posteriors.
        weights: How much each frame counts, ``[N]``. Without them, each counts once.
    """
    rows, gaussians, posteriors, _ = model.shares(model.expand(adapted), states)
    occupancy = frames.new_full((), len(frames), dtype=torch.float64)
    if weights is not None:
        posteriors = posteriors * weights[rows]
        occupancy = weights.double().sum()
    expected_natural = frames.new_zeros(len(frames), model.natural.shape[1])
    mixtures.add_rows(expected_natural, rows, model.natural, gaussians, posteriors)
    means_times_precisions, minus_half_precisions = expected_natural[:, 1:].chunk(2, dim=1)
    extended = torch.nn.functional.pad(model.rotate(frames), (0, 1), value=1)
    linear = means_times_precisions.double().T @ extended.double()
    quadratic = weighted_outer_sums(-2 * minus_half_precisions, extended)
    return CmllrStatistics(occupancy, linear, quadratic)


def estimate_cmllr(statistics: CmllrStatistics, diagonal: bool = False) -> Tensor:
    """Find the ``W = [A b]`` ``[D, D + 1]`` that maximises ``frames log|det A| + sum_i w_i k_i' - w_i G_i w_i' / 2``.

    With ``diagonal``, ``A`` is held diagonal.
    """
    linear = statistics.linear.cpu()
    quadratic = statistics.quadratic.cpu()
    identity = torch.eye(linear.shape[1], dtype=linear.dtype)
    ridge = RIDGE * quadratic.diagonal(dim1=1, dim2=2).mean(1, keepdim=True)
    linear = linear + ridge * identity[:-1]
    quadratic = quadratic + ridge[..., None] * identity
    if diagonal:  # row i may use only dimension i and the offset
        free = identity[:-1] + identity[-1]
        linear = linear * free
        quadratic = quadratic * free[:, None] * free[..., None] + torch.diag_embed(1 - free)
    inverses = torch.linalg.inv(quadratic).contiguous()
    sweeps = 1 if diagonal else SWEEPS  # the rows of a diagonal transform do not affect each other
    matrix = _row_by_row(linear.numpy(), inverses.numpy(), float(statistics.frames), sweeps)
    return upload(matrix, statistics.linear.device)


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _row_by_row(linear: np.ndarray, inverses: np.ndarray, frames: float, sweeps: int) -> np.ndarray:
    """Set each row of ``W`` in turn to its exact maximum given the others, ``(alpha cofactors + k_i) G_i^-1``.

    ``alpha`` is a root of ``a alpha^2 + b alpha = frames``. The rows of the transposed inverse of ``A`` serve as
    cofactors, and a rank-one update keeps that up to date. ``inverses`` holds each ``G_i^-1``.
    """
    dim = len(linear)
    matrix = np.eye(dim, dim + 1)
    inverse_transposed = np.eye(dim, dim + 1)
    direction = np.empty(dim + 1)
    least_squares = np.empty((dim, dim + 1))
    for row in range(dim):
        least_squares[row] = (inverses[row] * linear[row]).sum(1)
    for _ in range(sweeps):
        for row in range(dim):
            cofactors = inverse_transposed[row].copy()
            for i in range(dim + 1):
                direction[i] = _dot(inverses[row, i], cofactors)
            a = _dot(direction, cofactors)
            b = _dot(least_squares[row], cofactors)
            # Of the two stationary points, the one on the side of b is the higher.
            alpha = (np.copysign(np.sqrt(b * b + 4 * a * frames), b) - b) / (2 * a)
            matrix[row] = least_squares[row] + alpha * direction
            det_ratio = alpha * a + b
            for other in range(dim):
                correction = (_dot(inverse_transposed[other], matrix[row]) - (other == row)) / det_ratio
                for i in range(dim):
                    inverse_transposed[other, i] -= correction * cofactors[i]
    return matrix


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


class Affine(Transform):
    """Applies one speaker's fMLLR to the first input, and ignores the others.

    Args:
        matrix: The transform ``[A b]``, of shape ``[D, D + 1]``.
        form: What was estimated: ``full``, ``diagonal``, or ``none`` for the identity.
    """

    def __init__(self, matrix: Tensor, form: str) -> None:
        super().__init__()
        self.matrix = matrix.float()
        self.form = form

    def forward(self, frames: Tensor, *others: Tensor) -> Tensor:
        return torch.addmm(self.matrix[:, -1], frames, self.matrix[:, :-1].T)


@persistent
class Cmllr(Transform):
    """Estimates an fMLLR for each speaker, from their frames ``[T, D]`` and each frame's tied state ``[T]``.

    Frames of state -1 do not count.

    Args:
        target: The GMM, SGMM, PLDA or tied PLDA to adapt to.
        iterations: The number of EM iterations. With one Gaussian to a state, one is done: more would change nothing.
        full_frames: The frames for each dimension from which the transform is full.
        diagonal_frames: The frames from which it is at least diagonal. With fewer it is the identity.
        max_frames: At most about this many are used, from utterances spread over all of the speaker's.
    """

    def __init__(
        self,
        target: Gmm | SubspaceModel,
        iterations: int = 3,
        full_frames: float = 15.0,
        diagonal_frames: int = 50,
        max_frames: int = 20_000,
    ) -> None:
        super().__init__()
        self.target = target
        self.iterations = iterations
        self.full_frames = full_frames
        self.diagonal_frames = diagonal_frames
        self.max_frames = max_frames

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        chosen = self.choose(utterances)
        all_frames = torch.cat([frames for frames, _ in chosen])
        all_states = torch.cat([states for _, states in chosen])
        return self.fit(all_frames, all_states)

    def choose(self, utterances: Sequence[Sequence[Tensor]]) -> list[Sequence[Tensor]]:
        """Take utterances, spread over all of the speaker's, until they have ``max_frames``."""
        chosen = []
        num_frames = 0
        for index in spread_out(len(utterances)):
            inputs = utterances[index]
            chosen.append(inputs)
            lengths = sorted({len(stream) for stream in inputs})
            if len(lengths) > 1:
                raise TandemError(
                    f"CMLLR's input and its first pass have {lengths[0]} and {lengths[1]} frames of one utterance. "
                    "Give both front ends the same sample rate, window and shift."
                )
            num_frames += len(inputs[0])
            if num_frames >= self.max_frames:
                break
        return chosen

    def fit(self, frames: Tensor, states: Tensor, weights: Tensor | None = None) -> Affine:
        """Estimate the transform by EM over the Gaussians, with the states fixed.

        Args:
            frames: The speaker's frames ``[N, D]``. One may be there several times, with each state that it may be in.
            states: The tied state ``[N]`` of each frame.
            weights: The posterior of each of those states, ``[N]``. Without them, all are 1.
        """
        dim = self.target.means.shape[1] if isinstance(self.target, Gmm) else self.target.dim
        if frames.shape[1] != dim:
            raise TandemError(
                f"CMLLR was given {frames.shape[1]} dimensions and a target of {dim}. Train the target on its input."
            )
        counted = (states >= 0).nonzero()[:, 0]
        frames = frames[counted]
        states = states[counted].long()
        weights = None if weights is None else weights[counted]
        occupancy = len(frames) if weights is None else float(weights.sum())
        affine = Affine(torch.eye(dim, dim + 1, device=frames.device), "none")
        if occupancy < self.diagonal_frames:
            return affine
        form = "full" if occupancy >= self.full_frames * dim else "diagonal"
        has_single_gaussians = isinstance(self.target, Gmm) and len(self.target.weights) == len(self.target.sizes)
        for _ in range(1 if has_single_gaussians else self.iterations):
            if isinstance(self.target, Gmm):
                matrix = _gmm_iteration(self.target, affine, frames, states, weights, form == "diagonal")
            else:
                matrix = _subspace_iteration(self.target, affine, frames, states, weights, form == "diagonal")
            estimate = Affine(matrix, form)
            if not estimate.matrix.isfinite().all():  # a target with no variance to speak of cannot be adapted to
                break
            affine = estimate
        return affine


def _gmm_iteration(
    target: Gmm, affine: Affine, frames: Tensor, states: Tensor, weights: Tensor | None, diagonal: bool
) -> Tensor:
    """The transform ``[D, D + 1]`` after one EM iteration from ``affine``, for the arguments of ``Cmllr.fit``."""
    matrix = estimate_cmllr(accumulate_cmllr(target, frames, states, affine(frames), weights), diagonal)
    rotation = torch.eye(frames.shape[1] + 1, dtype=torch.float64, device=frames.device)
    if target.rotation is not None:
        rotation[:-1, :-1] = target.rotation
    # The estimate acts after the target's MLLT, and the result must act before it.
    return torch.linalg.solve(rotation[:-1, :-1], matrix @ rotation)


def _subspace_iteration(
    target: SubspaceModel, affine: Affine, frames: Tensor, states: Tensor, weights: Tensor | None, diagonal: bool
) -> Tensor:
    """As ``_gmm_iteration``. A further transform is estimated from the adapted frames, and put on top of ``affine``."""
    statistics = accumulate_subspace_cmllr(target, affine(frames), states, weights)
    further = estimate_subspace_cmllr(statistics, target.shared_components(), diagonal)
    matrix = further[:, :-1] @ affine.matrix.double()
    matrix[:, -1] += further[:, -1]
    return matrix
