"""Operations on mixtures of unequal size, whose components lie state by state in one array.

State ``s`` owns the components ``offsets[s]`` to ``offsets[s + 1]``. Each operation is written in torch, for any
device. On the CPU a compiled loop from ``mixture_kernels`` takes its place, and tests hold the two equal.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.models import mixture_kernels as kernels

COMPILED = True
FRAME_BLOCK, COMPONENT_BLOCK = 384, 512  # a block of scores fits the CPU's second-level cache
GPU_BLOCK = 8192
NEGLIGIBLE = 1e-5  # a posterior below this is dropped, and the rest are renormalised


class Shares(NamedTuple):
    """Sparse posteriors: component ``components[i]`` has the share ``posteriors[i]`` of frame ``rows[i]``."""

    rows: Tensor
    components: Tensor
    posteriors: Tensor
    log_likelihoods: Tensor  # [N], of each frame


class Deferred(NamedTuple):
    """The scores of ``states`` (all, if None), not yet computed. Component ``g`` scores ``weights[g] . inputs[t]``.

    Forced alignment needs only a few states at each frame, which the native engine computes as it meets them.
    """

    inputs: Tensor  # [T, F]
    weights: Tensor  # [G, F]
    offsets: Tensor
    states: Tensor | None

    def dense(self) -> Tensor:
        """All the log-likelihoods, ``[T, S]``, by matrix products in bounded blocks."""
        inputs, weights, offsets, states = self
        if states is not None:
            weights = weights.index_select(0, members(offsets, states)[1])
            offsets = offsets_of(offsets.diff()[states])
        frames, components = (FRAME_BLOCK, COMPONENT_BLOCK) if inputs.device.type == "cpu" else (GPU_BLOCK,) * 2
        marks = torch.arange(0, len(weights) + components, components, device=offsets.device).clamp(max=len(weights))
        edges = torch.searchsorted(offsets, marks).unique().tolist()
        starts = offsets[edges].tolist()
        blocks = [
            (slice(first, last), weights[start:end], offsets[first : last + 1] - start)
            for first, last, start, end in zip(edges, edges[1:], starts, starts[1:])
        ]
        scores = inputs.new_empty(len(inputs), len(offsets) - 1)
        for start in range(0, len(inputs), frames):
            block = inputs[start : start + frames].T.contiguous()
            out = scores[start : start + frames].T
            for columns, block_weights, block_offsets in blocks:
                log_sum_by_state(block_weights @ block, block_offsets, out[columns])
        return scores


def offsets_of(sizes: Tensor) -> Tensor:
    return torch.cat([sizes.new_zeros(1), sizes.cumsum(0)])


def members(offsets: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
    """The components of each of ``states``, as (index into ``states``, component) pairs."""
    first = offsets[states]
    sizes = offsets[states + 1] - first
    owner = torch.repeat_interleave(sizes)
    return owner, torch.arange(len(owner), device=owner.device) + (first - sizes.cumsum(0) + sizes)[owner]


def heaviest_first(owner: Tensor, weights: Tensor) -> Tensor:
    """The components ``[G]`` state by state, and within a state by falling weight."""
    order = weights.argsort(descending=True, stable=True)
    return order[owner[order].argsort(stable=True)]


def split_heaviest(sizes: Tensor, weights: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
    """One round of splitting towards ``wanted`` ``[S]``, in which a state at most doubles; None if there is none to do.

    Returns the new sizes, each new component's parent, and the second half of each split; the first is just before.
    """
    extra = torch.minimum((wanted - sizes).clamp(min=0), sizes)
    if not extra.any():
        return None
    owner = torch.repeat_interleave(sizes)
    order = heaviest_first(owner, weights)
    chosen = order[torch.arange(len(owner), device=owner.device) - offsets_of(sizes)[owner] < extra[owner]]
    copies = torch.ones_like(owner).index_fill_(0, chosen, 2)
    return sizes + extra, torch.repeat_interleave(copies), copies.cumsum(0)[chosen] - 1


def with_squares(frames: Tensor) -> Tensor:
    """``(1, x, x^2)`` for each frame: ``[T, D]`` to ``[T, 1 + 2 D]``."""
    if compiled(frames) and not frames.requires_grad:
        return torch.from_numpy(kernels.with_squares(np.ascontiguousarray(frames.numpy())))
    return torch.cat([frames.new_ones(len(frames), 1), frames, frames.square()], dim=1)


def log_sum_by_state(values: Tensor, offsets: Tensor, out: Tensor) -> None:
    """Write the log of the sum of ``exp(values)`` ``[G, T]`` over each state's components into ``out`` ``[S, T]``."""
    if compiled(values):
        kernels.log_sum_by_state(values.numpy(), offsets.numpy(), out.numpy())
    else:
        out.copy_(log_sum(values, torch.repeat_interleave(offsets.diff()), len(out)))


def shares(inputs: Tensor, states: Tensor, weights: Tensor, offsets: Tensor) -> Shares:
    """Posteriors within each frame's own state, where a component scores ``weights[g] . inputs[n]``."""
    if compiled(inputs):
        arrays = kernels.shares(inputs.numpy(), states.numpy(), weights.numpy(), offsets.numpy(), NEGLIGIBLE)
        return Shares(*map(torch.from_numpy, arrays))
    rows, components = members(offsets, states)
    return normalise(rows, components, (inputs[rows] * weights[components]).sum(1), len(inputs))


def normalise(rows: Tensor, components: Tensor, scores: Tensor, num_rows: int) -> Shares:
    """Turn the joint log-likelihoods ``scores`` of (row, component) pairs into posteriors within each row."""
    log_likelihoods = log_sum(scores[:, None], rows, num_rows)[:, 0]
    posteriors = (scores - log_likelihoods[rows]).exp()
    keep = posteriors >= NEGLIGIBLE
    rows = rows[keep]
    components = components[keep]
    posteriors = posteriors[keep]
    kept = posteriors.new_zeros(num_rows).index_add_(0, rows, posteriors)
    return Shares(rows, components, posteriors / kept[rows], log_likelihoods)


def add_rows(out: Tensor, into: Tensor, values: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    """``out[into[i]] += weights[i] * values[rows[i]]`` for all ``i``; returns ``out``."""
    if compiled(values):
        kernels.add_rows(out.numpy(), into.numpy(), values.contiguous().numpy(), rows.numpy(), weights.numpy())
        return out
    return out.index_add_(0, into, values[rows].to(out.dtype) * weights[:, None])


def compiled(tensor: Tensor) -> bool:
    """Whether the CPU loops can take this tensor."""
    return COMPILED and tensor.device.type == "cpu" and tensor.dtype == torch.float32


def log_sum(values: Tensor, owner: Tensor, size: int) -> Tensor:
    """The log of the sum of ``exp(values)`` ``[N, T]`` over the rows of each ``owner`` ``[N]``: ``[size, T]``."""
    index = owner[:, None].expand_as(values)
    top = values.new_full((size, values.shape[1]), -torch.inf).scatter_reduce_(0, index, values, "amax")
    return top + torch.zeros_like(top).index_add_(0, owner, (values - top[owner]).exp()).log()
