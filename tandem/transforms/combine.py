"""Joining feature streams."""

import torch
from torch import Tensor

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform


@persistent
class Combine(Transform):
    """Joins streams ``[T, D_i]`` side by side (``concat``), or streams of one shape by their ``sum`` or ``mean``."""

    def __init__(self, rule: str = "concat") -> None:
        super().__init__()
        self.rule = rule

    def forward(self, *streams: Tensor) -> Tensor:
        shapes = [tuple(stream.shape) for stream in streams]
        if len({shape[0] if self.rule == "concat" else shape for shape in shapes}) > 1:
            raise TandemError(
                f"Streams of shapes {shapes} cannot be joined by '{self.rule}'. "
                "Give their front ends the same window and shift, and their networks the same targets."
            )
        if self.rule == "concat":
            return torch.cat(streams, dim=1)
        total = torch.stack(streams).sum(0)
        return total if self.rule == "sum" else total / len(streams)
