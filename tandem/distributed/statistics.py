"""Sufficient statistics, which add up across chunks."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import torch
from torch import Tensor

BLOCK = 2048  # frames whose outer products are in memory at once

Summable = TypeVar("Summable", bound="Statistics")


@dataclass
class Statistics:
    """A dataclass that ``+=`` adds field by field.

    A field is a float64 tensor, a number, other statistics, a list, which is extended, or a dict of any of these,
    which is added key by key. Ranks sum the tensors by all-reduce. Lists, and all of a subclass that has its own
    ``__iadd__``, are sent to every rank.
    """

    def __iadd__(self: Summable, other: Summable) -> Summable:
        for field in fields(self):
            setattr(self, field.name, _added(getattr(self, field.name), getattr(other, field.name)))
        return self


def _added(value: Any, other: Any) -> Any:
    """``value + other``, formed in the memory of ``value`` where it can be."""
    if type(value) is not dict:
        return operator.iadd(value, other)
    for key, part in other.items():
        value[key] = _added(value[key], part) if key in value else part
    return value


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
