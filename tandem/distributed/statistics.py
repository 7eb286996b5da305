"""Sufficient statistics, which add up across chunks."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TypeVar

import torch
from torch import Tensor

BLOCK = 2048  # frames whose outer products are in memory at once

Summable = TypeVar("Summable", bound="Statistics")


@dataclass
class Statistics:
    """A dataclass of float64 tensors, or of other statistics, that ``+=`` adds field by field."""

    def __iadd__(self: Summable, other: Summable) -> Summable:
        for field in fields(self):
            value = getattr(self, field.name)
            value += getattr(other, field.name)
            setattr(self, field.name, value)
        return self


def total(parts: Iterable[Summable]) -> Summable:
    """The sum of one or more statistics, formed in the first one's memory."""
    iterator = iter(parts)
    result = next(iterator)
    for part in iterator:
        result = operator.iadd(result, part)
    return result


def weighted_outer_sums(weights: Tensor, vectors: Tensor) -> Tensor:
    """``sum_n weights[n, i] vectors[n] vectors[n]^T`` in float64: ``[N, I]`` and ``[N, D]`` give ``[I, D, D]``."""
    dim = vectors.shape[1]
    rows, columns = torch.triu_indices(dim, dim, device=vectors.device)
    packed = weights.new_zeros(len(rows), weights.shape[1], dtype=torch.float64)
    for block_weights, block in zip(weights.split(BLOCK), vectors.split(BLOCK)):
        block = block.T.contiguous()
        # Each column of the concatenation is the upper triangle of one frame's outer product.
        packed += torch.cat([block[row] * block[row:] for row in range(dim)]) @ block_weights
    result = packed.new_empty(weights.shape[1], dim, dim)
    result[:, rows, columns] = result[:, columns, rows] = packed.T
    return result
