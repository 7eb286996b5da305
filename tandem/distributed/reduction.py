"""Taking statistics apart for a sum over ranks, and putting the sum together.

The dense tensors, which are nearly all the bytes, are summed by all-reduce. What remains is an *outline*: the same
statistics with a ``DenseTensor`` in place of each. Outlines hold counts and sparse lists, and add up as statistics do::

    rank 0   GmmStatistics(frames, moments) -> outline --+                  +-> all-reduce each tensor -> the sum
                                                         +-> summed outline +
    rank 1   None, as it had no data        -> None -----+                  +-> all-reduce zeros       -> the sum
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.errors import TandemError


@dataclass(frozen=True)
class DenseTensor:
    """Stands for a tensor in an outline.

    Args:
        shape: The tensor's shape, which is the same on all ranks.
        dtype: The type of its values.
        on_cpu: Whether it lies on the CPU, and not on its rank's GPU.
    """

    shape: tuple[int, ...]
    dtype: torch.dtype
    on_cpu: bool

    def __iadd__(self, other: object) -> "DenseTensor":
        if not (isinstance(other, DenseTensor) and other.shape == self.shape):
            raise TandemError(
                f"A field of some statistics is {self} on one rank and {other} on another. "
                "Give it one shape, or give the class an __iadd__ of its own."
            )
        return self


def outline_of(value: Any) -> Any:
    """A copy of the statistics ``value`` with a ``DenseTensor`` for each tensor that is added element by element."""
    if isinstance(value, Tensor) and value.layout == torch.strided:
        return DenseTensor(tuple(value.shape), value.dtype, on_cpu=value.device.type == "cpu")
    return _with_parts(value, {name: outline_of(part) for name, part in _parts(value).items()})


def filled_in(outline: Any, local: Any, all_reduce: Callable[[Tensor], Tensor], device: str) -> Any:
    """The statistics of all ranks. Each rank must call it with the same ``outline``.

    Args:
        outline: The sum of the ranks' outlines.
        local: This rank's statistics, or None if it has none.
        all_reduce: Returns the sum of a tensor over the ranks.
        device: This rank's device.
    """
    if isinstance(outline, DenseTensor):
        if local is None:
            local = torch.zeros(outline.shape, device="cpu" if outline.on_cpu else device)
        return all_reduce(local.to(outline.dtype))
    local_parts = _parts(local)
    sums = {name: filled_in(part, local_parts.get(name), all_reduce, device) for name, part in _parts(outline).items()}
    return _with_parts(outline, sums)


def _parts(value: Any) -> dict[Any, Any]:
    """The parts of ``value`` that are added each by itself. A class with a sum of its own has none."""
    if type(value) is dict:
        return value
    if isinstance(value, Statistics) and type(value).__iadd__ is Statistics.__iadd__:
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return {}


def _with_parts(value: Any, parts: dict[Any, Any]) -> Any:
    """A copy of ``value`` that has other ``parts``."""
    if not parts:
        return value
    if isinstance(value, dict):
        return parts
    changed = copy.copy(value)
    for name, part in parts.items():
        setattr(changed, name, part)
    return changed
