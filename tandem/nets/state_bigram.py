"""Lattice-free MMI against a bigram of the targets."""

import warnings
from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_matrix, csr_matrix, diags
from torch import Tensor

from tandem.formats.archive import persistent

LAG_WEIGHTS = {-1: 0.15, 0: 0.7, 1: 0.15}  # pairs a frame nearer and further count too, for changes of tempo
LEAST_COUNT = 1.5  # a pair with a lower weighted count gets no arc, and its probability goes to the leak
LEAK = 0.03  # the least probability of going on to any class by its prior, like the leaky HMM of Kaldi's chain models
FLOOR = -30.0  # of a log-likelihood below its frame's best, so that no path's weight underflows


@persistent
class StateBigram:
    """The denominator graph: a bigram of the classes, ``P(j | i) = seen[i, j] + leak[i] prior[j]``.

    Args:
        pairs: ``[2, A]``, the ``i`` and ``j`` of each arc of ``seen``.
        probabilities: ``[A]``, their values there. The rest of each row is its ``leak``.
        shares: ``[C]``, the ``prior``.
    """

    def __init__(self, pairs: np.ndarray, probabilities: np.ndarray, shares: np.ndarray) -> None:
        self.pairs = pairs
        self.probabilities = probabilities
        self.shares = shares
        seen = csr_matrix((probabilities, tuple(pairs)), (len(shares), len(shares)))
        self.seen = _sparse(seen)
        self.transposed = _sparse(seen.T)
        self.prior = torch.tensor(shares).float()
        self.leak = torch.from_numpy(1 - np.asarray(seen.sum(1)).ravel()).float()

    @classmethod
    def counted(cls, targets: np.ndarray, classes: int, stride: int) -> "StateBigram":
        """Estimate it from an alignment.

        Args:
            targets: ``[N]``, the class of each training frame, or -1.
            classes: The number of classes, ``C``.
            stride: The frames between two outputs of the network, and so between the two classes of a pair.
        """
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
        seen = (diags((1 - LEAK) / totals) @ pairs).tocoo()
        return cls(np.stack([seen.row, seen.col]), seen.data, counts / counts.sum())

    def to(self, device: torch.device) -> None:
        for name in ("seen", "transposed", "prior", "leak"):
            setattr(self, name, getattr(self, name).to(device))

    def forward_backward(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        """For log-likelihoods ``[B, T, C]``, the log of the sum over paths ``[B]`` and the posteriors ``[B, T, C]``."""
        batch_size, steps, classes = scores.shape
        best = scores.amax(2, keepdim=True)
        # With the batch innermost, each arc is one vector operation.
        emitted = (scores - best).clamp_(min=FLOOR)
        emitted = emitted.flatten(1).T.contiguous().view(steps, classes, batch_size)
        emitted = emitted.float().exp_()
        alpha = torch.empty_like(emitted)
        scale = emitted.new_empty(steps, batch_size)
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
        posteriors = alpha.to(scores.dtype).view(-1, batch_size).T.contiguous().view_as(scores)
        return scale.log().sum(0) + best.float().sum((1, 2)), posteriors

    def loss(self, outputs: Tensor, targets: Tensor, share: float, gaps: bool = False) -> tuple[Tensor, Tensor]:
        """Interpolate MMI and cross-entropy. Returns the loss a frame, and the denominator posteriors ``[B, T, C]``.

        Args:
            outputs: ``[B, T, C]``, before the softmax. Less the log priors, they are the log-likelihoods.
            targets: ``[B, T]``. This path is the numerator, without its bigram score, which is constant.
            share: The weight of MMI, from 0 to 1. Cross-entropy has the rest.
            gaps: Whether a frame whose target is -1 counts as unobserved. Otherwise a chunk with one is left out.
        """
        with torch.autocast(outputs.device.type, enabled=False):
            return _Loss.apply(outputs, targets, self, share, gaps)


class _Loss(torch.autograd.Function):
    """``StateBigram.loss``. Its gradient is the two interpolated posteriors less the one-hot targets."""

    @staticmethod
    def forward(context: Any, outputs: Tensor, targets: Tensor, bigram: StateBigram, share: float, gaps: bool) -> Any:
        counted = targets >= 0 if gaps else (targets >= 0).all(1, keepdim=True).expand_as(targets)
        weights = counted / counted.sum().clamp(min=1)
        targets = targets.clamp(min=0)
        log_priors = bigram.prior.log().to(outputs.dtype)
        frame_numbers = torch.arange(targets.numel(), device=targets.device).view_as(targets)
        flat_targets = frame_numbers * len(log_priors) + targets  # indices into the flattened outputs
        scores = outputs - log_priors
        if gaps:  # a frame that scores all states alike tells nothing of the path
            scores[~counted] = 0
        denominator, posteriors = bigram.forward_backward(scores)
        numerator = scores.take(flat_targets).float().sum(1)
        mmi = weights.amax(1) @ (denominator - numerator)
        gradient = outputs.log_softmax(2)
        cross_entropy = -(weights * gradient.take(flat_targets)).sum()
        gradient.exp_().lerp_(posteriors, share)
        gradient.view(-1)[flat_targets] -= 1
        context.save_for_backward(gradient, weights)
        context.mark_non_differentiable(posteriors)
        context.set_materialize_grads(False)
        return cross_entropy.lerp(mmi, share), posteriors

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
