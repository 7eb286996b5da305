"""Lattice-free MMI against a bigram of the targets."""

import warnings
from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_matrix, csr_matrix, diags
from torch import Tensor

LAG_WEIGHTS = {-1: 0.15, 0: 0.7, 1: 0.15}  # pairs a frame nearer and further count too, for changes of tempo
LEAST_COUNT = 1.5
LEAK = 0.03
FLOOR = -30.0  # of a log-likelihood below its frame's best, so that no path's weight underflows


class StateBigram:
    """``P(j | i) = seen[i, j] + leak[i] prior[j]`` for ``targets`` ``[N]`` that lie ``stride`` frames apart."""

    def __init__(self, targets: np.ndarray, classes: int, stride: int) -> None:
        counts = np.bincount(targets[targets >= 0], minlength=classes) + 1.0
        pairs = csr_matrix((classes, classes))
        for offset, weight in LAG_WEIGHTS.items():
            lag = max(stride + offset, 1)
            first = targets[:-lag]
            second = targets[lag:]
            both = (first >= 0) & (second >= 0)
            pairs += coo_matrix((np.full(both.sum(), weight), (first[both], second[both])), pairs.shape).tocsr()
        totals = np.asarray(pairs.sum(1)).ravel() + 1
        pairs.data[pairs.data < LEAST_COUNT] = 0
        pairs.eliminate_zeros()
        seen = diags((1 - LEAK) / totals) @ pairs
        self.seen = _sparse(seen)
        self.transposed = _sparse(seen.T)
        self.prior = torch.from_numpy(counts / counts.sum()).float()
        self.leak = torch.from_numpy(1 - np.asarray(seen.sum(1)).ravel()).float()

    def to(self, device: torch.device) -> None:
        for name, tensor in vars(self).items():
            setattr(self, name, tensor.to(device))

    def forward_backward(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """For log-likelihoods ``[B, T, C]``, the log of the sum over paths ``[B]`` and the posteriors ``[B, T, C]``."""
        count, steps, classes = scores.shape
        top = scores.amax(2, keepdim=True)
        # With the batch innermost, each arc is one vector operation.
        emitted = (scores - top).clamp_(min=FLOOR).flatten(1).T.contiguous().view(steps, classes, count).float().exp_()
        alpha = torch.empty_like(emitted)
        scale = emitted.new_empty(steps, count)
        predicted = self.prior[:, None]
        for t in range(steps):
            scale[t] = torch.mul(emitted[t], predicted, out=alpha[t]).sum(0)
            alpha[t] /= scale[t]
            predicted = (self.transposed @ alpha[t]).addr_(self.prior, self.leak @ alpha[t])
        beta = torch.ones_like(alpha[0])
        for t in range(steps - 1, 0, -1):
            beta.mul_(emitted[t]).div_(scale[t])
            beta = (self.seen @ beta).addr_(self.leak, self.prior @ beta)
            alpha[t - 1] *= beta
        posteriors = alpha.to(scores.dtype).view(-1, count).T.contiguous().view_as(scores)
        return scale.log().sum(0) + top.float().sum((1, 2)), posteriors

    def loss(self, outputs: Tensor, targets: Tensor, share: float, padded: bool = False) -> tuple[Tensor, Tensor]:
        """``share`` of MMI and the rest of cross-entropy, for each frame; and the denominator's posteriors.

        ``outputs`` ``[B, T, C]`` less the log priors are the log-likelihoods. The numerator is the path ``targets``
        ``[B, T]`` without its bigram score, which is constant. A chunk with a target of -1 is left out or,
        if the batch is ``padded``, ends there.
        """
        with torch.autocast(outputs.device.type, enabled=False):
            return _Loss.apply(outputs, targets, self, share, padded)


class _Loss(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, outputs: Tensor, targets: Tensor, bigram: StateBigram, share: float, padded: bool) -> Any:
        counted = targets >= 0 if padded else (targets >= 0).all(1, keepdim=True).expand_as(targets)
        weights = counted / counted.sum().clamp(min=1)
        targets = targets.clamp(min=0)
        log_priors = bigram.prior.log().to(outputs.dtype)
        places = torch.arange(targets.numel(), device=targets.device).view_as(targets) * len(log_priors) + targets
        scores = outputs - log_priors
        if padded:  # a frame that scores all states alike changes neither the sum nor the earlier posteriors
            scores[~counted] = 0
        total, posteriors = bigram.forward_backward(scores)
        mmi = weights[:, 0] @ (total - scores.take(places).float().sum(1))
        gradient = outputs.log_softmax(2)
        entropy = -(weights * gradient.take(places)).sum()
        gradient.exp_().lerp_(posteriors, share).view(-1)[places] -= 1
        context.save_for_backward(gradient, weights)
        context.mark_non_differentiable(posteriors)
        context.set_materialize_grads(False)
        return entropy.lerp(mmi, share), posteriors

    @staticmethod
    def backward(context: Any, *upstream: Tensor) -> Any:
        gradient, weights = context.saved_tensors
        return gradient * (upstream[0] * weights).to(gradient.dtype)[:, :, None], None, None, None, None


def _sparse(matrix: Any) -> Tensor:
    rows = matrix.tocsr().astype(np.float32).sorted_indices()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
        starts, columns, values = map(torch.from_numpy, (rows.indptr, rows.indices, rows.data))
        return torch.sparse_csr_tensor(starts, columns, values, rows.shape)
