"""Transforms that look at neighbouring frames. The first and last frame are repeated beyond the ends."""

import numpy as np
import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.transforms.base import Transform


def splice(frames: Tensor, context: int, stride: int = 1) -> Tensor:
    """Stack every ``stride``-th frame, ``context`` on each side: ``[T, D]`` to ``[T, (2 context + 1) D]``."""
    if context == 0:
        return frames
    offsets = torch.arange(-context, context + 1, device=frames.device) * stride
    times = torch.arange(len(frames), device=frames.device)
    last_frame = max(len(frames) - 1, 0)
    rows = (times[:, None] + offsets).clamp(0, last_frame)
    return frames.index_select(0, rows.flatten()).reshape(len(frames), len(offsets) * frames.shape[1])


def filter_in_time(frames: Tensor, taps: Tensor) -> Tensor:
    """Correlate ``[T, D]`` with centred filters ``[F, odd length]``, giving ``[T, F D]``, filter by filter."""
    windows = splice(frames, taps.shape[1] // 2).reshape(len(frames), taps.shape[1], frames.shape[1])
    return torch.einsum("fw,twd->tfd", taps, windows).flatten(1)


@persistent
class Splice(Transform):
    """Stacks ``context`` frames on each side."""

    def __init__(self, context: int) -> None:
        super().__init__()
        self.context = context

    def forward(self, frames: Tensor) -> Tensor:
        return splice(frames, self.context)


@persistent
class Deltas(Transform):
    """Appends deltas, as Kaldi's ``add-deltas`` does: ``[T, D]`` to ``[T, (order + 1) D]``.

    Args:
        order: 1 for deltas, 2 for delta-deltas too, and so on.
        window: The frames on each side in the regression for a delta.
    """

    taps: Tensor

    def __init__(self, order: int = 2, window: int = 2) -> None:
        super().__init__()
        self.order = order
        self.window = window
        slope = np.arange(-window, window + 1)
        filters = [np.ones(1)]
        for _ in range(order):
            filters.append(np.convolve(filters[-1], slope / (slope**2).sum()))
        taps = np.stack([np.pad(row, (order - index) * window) for index, row in enumerate(filters)])
        self.register_buffer("taps", torch.from_numpy(taps).float())

    def forward(self, frames: Tensor) -> Tensor:
        return filter_in_time(frames, self.taps)
