"""Frames that were made at one rate, read at another by linear interpolation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tandem.frames.ragged import Ragged
from tandem.runtime.transfers import upload


def frame_count(samples: int, window: int, shift: int) -> int:
    """How many whole windows a front end finds in a waveform. All three are in samples."""
    return max((samples - window) // shift + 1, 0)


def interpolate(rows: Tensor, positions: np.ndarray) -> Tensor:
    """``rows`` ``[S, D]`` at fractional ``positions`` ``[T]``, as float32 ``[T, D]``."""
    indices = torch.from_numpy(positions)
    below = rows.index_select(0, upload(indices.floor().long(), rows.device))
    above = rows.index_select(0, upload(indices.ceil().long(), rows.device))
    return below.float().lerp_(above.float(), upload(indices.frac().float(), rows.device)[:, None])


class RetimedRows:
    """Stands in for the ``rows`` of a ``Ragged``, and computes those that are asked for.

    Args:
        source: All utterances' frames ``[S, D]``, at their own rate.
        positions: Where each row lies in ``source``, ``[T]``.
        finish: Is applied to the interpolated rows ``[N, D]``.
    """

    def __init__(self, source: np.ndarray, positions: np.ndarray, finish: Callable[[Tensor], Tensor]) -> None:
        self.source = torch.from_numpy(source)
        self.positions = positions
        self.finish = finish
        self.shape = (len(positions), source.shape[1])

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: Any) -> np.ndarray:
        positions = self.positions[index]
        rows = self.finish(interpolate(self.source, positions.ravel()))
        return rows.numpy().reshape(*positions.shape, self.shape[1])

    def take(self, indices: np.ndarray, axis: int = 0) -> np.ndarray:
        return self[indices]


def retimed(
    rows: np.ndarray, starts: np.ndarray, positions: list[np.ndarray], finish: Callable[[Tensor], Tensor]
) -> Ragged:
    """Utterances at another frame rate, whose frames are interpolated as they are read.

    Args:
        rows: All utterances' frames ``[S, D]``, at their own rate.
        starts: The first row of each of the ``N`` utterances, ``[N]``.
        positions: For each utterance, where its new frames lie among its old ones, ``[T]``.
        finish: Is applied to the interpolated rows.
    """
    joined = Ragged.of([start + in_utterance for start, in_utterance in zip(starts, positions)])
    view: Any = RetimedRows(rows, joined.rows, finish)
    return Ragged(view, joined.offsets)
