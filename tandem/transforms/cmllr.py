"""Constrained MLLR (Gales 1998): one affine transform of a speaker's frames, under which a GMM fits them best."""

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
from tandem.runtime.threads import spread_out
from tandem.transforms.base import Transform

SWEEPS = 100  # over the rows; each costs D^3
RIDGE = 1e-5  # of the mean scatter, towards the identity: holds constant and collinear directions in place


@dataclass
class CmllrStatistics(Statistics):
    """With ``z = (x, 1)``: ``linear[i]`` sums ``z mean_i / variance_i``, and ``quadratic[i]`` ``z z' / variance_i``."""

    frames: Tensor
    linear: Tensor  # [D, D + 1]
    quadratic: Tensor  # [D, D + 1, D + 1]


def accumulate_cmllr(model: Gmm, frames: Tensor, states: Tensor, adapted: Tensor) -> CmllrStatistics:
    """In the model's rotated space, for ``frames`` ``[N, D]``; the Gaussians' posteriors are those of ``adapted``."""
    rows, gaussians, posteriors, _ = model.shares(model.expand(adapted), states)
    natural = mixtures.add_rows(
        frames.new_zeros(len(frames), model.natural.shape[1]), rows, model.natural, gaussians, posteriors
    )
    means, precisions = natural[:, 1:].chunk(2, dim=1)
    extended = torch.nn.functional.pad(model.rotate(frames), (0, 1), value=1)
    linear = means.double().T @ extended.double()
    return CmllrStatistics(linear.new_tensor(len(frames)), linear, weighted_outer_sums(-2 * precisions, extended))


def estimate_cmllr(statistics: CmllrStatistics, diagonal: bool = False) -> Tensor:
    """The ``W = [A b]`` ``[D, D + 1]`` that maximises ``frames log|det A| + sum_i w_i k_i' - w_i G_i w_i' / 2``."""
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
    matrix = _row_by_row(linear.numpy(), inverses.numpy(), float(statistics.frames), 1 if diagonal else SWEEPS)
    return torch.from_numpy(matrix).to(statistics.linear.device)


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _row_by_row(linear: np.ndarray, inverses: np.ndarray, frames: float, sweeps: int) -> np.ndarray:
    """Each row's exact maximum given the others. ``dual`` is the transposed inverse of ``A``, kept up by rank one."""
    dim = len(linear)
    matrix = np.eye(dim, dim + 1)
    dual = np.eye(dim, dim + 1)
    pulled = np.empty(dim + 1)
    base = np.empty((dim, dim + 1))
    for row in range(dim):
        base[row] = (inverses[row] * linear[row]).sum(1)
    for _ in range(sweeps):
        for row in range(dim):
            cofactors = dual[row].copy()
            for i in range(dim + 1):
                pulled[i] = _dot(inverses[row, i], cofactors)
            a = _dot(pulled, cofactors)
            b = _dot(base[row], cofactors)
            # Of the two stationary points, the one on the side of b is the higher.
            step = (np.copysign(np.sqrt(b * b + 4 * a * frames), b) - b) / (2 * a)
            matrix[row] = base[row] + step * pulled
            ratio = step * a + b
            for other in range(dim):
                share = (_dot(dual[other], matrix[row]) - (other == row)) / ratio
                for i in range(dim):
                    dual[other, i] -= share * cofactors[i]
    return matrix


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


class Affine(Transform):
    """``matrix`` ``[D, D + 1]`` on the first input. ``form`` is ``full``, ``diagonal`` or ``none``."""

    def __init__(self, matrix: Tensor, form: str) -> None:
        super().__init__()
        self.matrix = matrix.float()
        self.form = form

    def forward(self, frames: Tensor, *others: Tensor) -> Tensor:
        return torch.addmm(self.matrix[:, -1], frames, self.matrix[:, :-1].T)


@persistent
class Cmllr(Transform):
    """Adapts frames ``[T, D]`` to ``target``, given each frame's state ``[T]``; frames of state -1 do not count.

    The transform is full from ``full_frames`` for each dimension, diagonal from ``diagonal_frames``, and else the
    identity. At most about ``max_frames`` are used, from utterances spread over all of the speaker's.
    """

    def __init__(
        self,
        target: Gmm,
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
        return self.fit(torch.cat([frames for frames, _ in chosen]), torch.cat([states for _, states in chosen]))

    def choose(self, utterances: Sequence[Sequence[Tensor]]) -> list[Sequence[Tensor]]:
        chosen = []
        frames = 0
        for index in spread_out(len(utterances)):
            chosen.append(utterances[index])
            if len(lengths := sorted({len(own) for own in chosen[-1]})) > 1:
                raise TandemError(
                    f"CMLLR's input and its first pass have {lengths[0]} and {lengths[1]} frames of one utterance. "
                    "Give both front ends the same sample rate, window and shift."
                )
            if (frames := frames + len(chosen[-1][0])) >= self.max_frames:
                break
        return chosen

    def fit(self, frames: Tensor, states: Tensor) -> Affine:
        """EM over the Gaussians' posteriors, with the states fixed."""
        dim = self.target.means.shape[1]
        if frames.shape[1] != dim:
            raise TandemError(
                f"CMLLR was given {frames.shape[1]} dimensions and a target of {dim}. Train the target on its input."
            )
        frames = frames[states >= 0]
        states = states[states >= 0].long()
        identity = torch.eye(dim + 1, dtype=torch.float64, device=frames.device)
        affine = Affine(identity[:-1], "none")
        if len(frames) < self.diagonal_frames:
            return affine
        rotation = identity.clone()
        if self.target.rotation is not None:
            rotation[:-1, :-1] = self.target.rotation
        form = "full" if len(frames) >= self.full_frames * dim else "diagonal"
        for _ in range(self.iterations if len(self.target.weights) > len(self.target.sizes) else 1):
            statistics = accumulate_cmllr(self.target, frames, states, affine(frames))
            matrix = estimate_cmllr(statistics, form == "diagonal")
            affine = Affine(torch.linalg.solve(rotation[:-1, :-1], matrix @ rotation), form)
        return affine
