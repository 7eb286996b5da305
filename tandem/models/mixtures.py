"""Operations on mixtures of unequal size, whose components lie state by state in one array.

State ``s`` owns the components ``offsets[s]`` to ``offsets[s + 1]``. Each operation is written in torch, for any
device. On the CPU a compiled loop from ``mixture_kernels`` takes its place, and tests hold the two equal.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.models import mixture_kernels as kernels
from tandem.runtime.device_memory import DEVICE_MEMORY

COMPILED = True  # tests turn it off, to take the torch route on a CPU
FRAME_BLOCK = 384
COMPONENT_BLOCK = 512  # by FRAME_BLOCK, a block of scores that fits the CPU's second-level cache
GPU_COMPONENT_BLOCK = 8192
LOG_SUM_COPIES = 6  # of its input, that the torch route of a log-sum and its caller hold at once, at most
NEGLIGIBLE = 1e-5  # a posterior below this is dropped, and the rest are renormalised


class Shares(NamedTuple):
    """Sparse posteriors: component ``components[i]`` has the posterior ``posteriors[i]`` at frame ``rows[i]``."""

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
    offsets: Tensor  # [all states + 1]
    states: Tensor | None  # [S]

    def dense(self) -> Tensor:
        """All the log-likelihoods, ``[T, S]``, by matrix products in bounded blocks."""
        inputs, weights, offsets, states = self
        if states is not None:
            weights = weights.index_select(0, members(offsets, states)[1])
            offsets = offsets_of(offsets.diff()[states])
        on_cpu = inputs.device.type == "cpu"
        state_blocks = _state_blocks(weights, offsets, COMPONENT_BLOCK if on_cpu else GPU_COMPONENT_BLOCK)
        widest = max((len(block_weights) for _, block_weights, _ in state_blocks), default=1)
        block_frames = FRAME_BLOCK if on_cpu else DEVICE_MEMORY.block_size(LOG_SUM_COPIES * widest)
        scores = inputs.new_empty(len(inputs), len(offsets) - 1)
        for start in range(0, len(inputs), block_frames):
            block = inputs[start : start + block_frames].T.contiguous()
            out = scores[start : start + block_frames].T
            for block_states, block_weights, block_offsets in state_blocks:
                log_sum_by_state(block_weights @ block, block_offsets, out[block_states])
        return scores


def _state_blocks(weights: Tensor, offsets: Tensor, size: int) -> list[tuple[slice, Tensor, Tensor]]:
    """Cut between states into blocks of about ``size`` components: each block's states, weights and offsets."""
    ideal_cuts = torch.arange(0, len(weights) + size, size, device=offsets.device).clamp(max=len(weights))
    cuts = torch.searchsorted(offsets, ideal_cuts)
    state_cuts, component_cuts = torch.stack([cuts, offsets[cuts]]).tolist()
    return [
        (slice(first, last), weights[start:end], offsets[first : last + 1] - start)
        for first, last, start, end in zip(state_cuts, state_cuts[1:], component_cuts, component_cuts[1:])
        if first < last
    ]


def offsets_of(sizes: Tensor) -> Tensor:
    """Where each state's components begin, and where the last end: ``sizes`` ``[S]`` to ``[S + 1]``."""
    return torch.cat([sizes.new_zeros(1), sizes.cumsum(0)])


def members(offsets: Tensor, states: Tensor, pairs: int | None = None) -> tuple[Tensor, Tensor]:
    """The components of each of ``states``, as (index into ``states``, component) pairs.

    Given the number of ``pairs``, the host need not wait for a GPU to count them.
    """
    first = offsets[states]
    sizes = offsets[states + 1] - first
    owner = torch.repeat_interleave(sizes, output_size=pairs)
    pair_to_component = first - sizes.cumsum(0) + sizes  # a state's first component, less its first pair's number
    return owner, torch.arange(len(owner), device=owner.device) + pair_to_component[owner]


def heaviest_first(owner: Tensor, weights: Tensor) -> Tensor:
    """Order the components ``[G]`` by their state, ``owner`` ``[G]``, and within a state by falling weight."""
    order = weights.argsort(descending=True, stable=True)
    return order[owner[order].argsort(stable=True)]


def split_heaviest(sizes: Tensor, weights: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
    """Plan one round of splitting, in which a state at most doubles.

    Args:
        sizes: How many components each state has, ``[S]``.
        weights: The components' weights, ``[G]``.
        wanted: How many components each state should have in the end, ``[S]``.

    Returns:
        None if there is nothing to split. Otherwise the new sizes ``[S]``, each new component's parent ``[G']``, and
        the new number of the second half of each split. The first half is just before it.
    """
    extra = torch.minimum((wanted - sizes).clamp(min=0), sizes)
    if not extra.any():
        return None
    owner = torch.repeat_interleave(sizes)
    order = heaviest_first(owner, weights)
    rank_in_state = torch.arange(len(owner), device=owner.device) - offsets_of(sizes)[owner]
    chosen = order[rank_in_state < extra[owner]]
    copies = torch.ones_like(owner).index_fill_(0, chosen, 2)
    parent = torch.repeat_interleave(copies)
    second_half = copies.cumsum(0)[chosen] - 1
    return sizes + extra, parent, second_half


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
        owner = torch.repeat_interleave(offsets.diff(), output_size=len(values))
        out.copy_(log_sum(values, owner, len(out)))


def shares(inputs: Tensor, states: Tensor, weights: Tensor, offsets: Tensor) -> Shares:
    """Compute each frame's posteriors over the components of its state.

    Args:
        inputs: ``[N, F]``. Component ``g`` gives frame ``n`` the joint log-likelihood ``weights[g] . inputs[n]``.
        states: The state of each frame, ``[N]``.
        weights: Each component's weights on the inputs, ``[G, F]``.
        offsets: Where each state's components begin, ``[S + 1]``.
    """
    if compiled(inputs):
        arrays = kernels.shares(inputs.numpy(), states.numpy(), weights.numpy(), offsets.numpy(), NEGLIGIBLE)
        return Shares(*map(torch.from_numpy, arrays))
    rows, components = members(offsets, states)
    scores = (inputs[rows] * weights[components]).sum(1)
    return normalise(rows, components, scores, len(inputs))


def normalise(rows: Tensor, components: Tensor, scores: Tensor, num_rows: int) -> Shares:
    """Turn the joint log-likelihoods ``scores`` of (row, component) pairs into posteriors within each row."""
    log_likelihoods = log_sum(scores[:, None], rows, num_rows)[:, 0]
    posteriors = (scores - log_likelihoods[rows]).exp()
    keep = (posteriors >= NEGLIGIBLE).nonzero()[:, 0]
    rows = rows[keep]
    components = components[keep]
    posteriors = posteriors[keep]
    kept_mass = posteriors.new_zeros(num_rows).index_add_(0, rows, posteriors)
    return Shares(rows, components, posteriors / kept_mass[rows], log_likelihoods)


def add_rows(out: Tensor, into: Tensor, values: Tensor, rows: Tensor, weights: Tensor) -> Tensor:
    """Accumulate ``out[into[i]] += weights[i] * values[rows[i]]`` for all ``i``, and return ``out``."""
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
    sums = torch.zeros_like(top).index_add_(0, owner, (values - top[owner]).exp())
    return top + sums.log()
