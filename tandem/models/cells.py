"""What sequence training asks of an acoustic model: scores and statistics of only the *cells* that lattices visit.

A cell is a frame and a tied state. A lattice visits a few dozen of the thousands of states at each frame.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from tandem.models import mixtures
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.transfers import upload


class Cells(NamedTuple):
    """``C`` cells. They stay on the host, so that cutting them into blocks never waits for a GPU."""

    rows: np.ndarray  # [C], each cell's frame
    states: np.ndarray  # [C], and its tied state


class Weighed(NamedTuple):
    """The occupancies of some utterances, which lie end to end."""

    frames: Tensor  # [T, D]
    cells: Cells  # those whose weight is not negligible
    weights: Tensor  # [C], the criterion's derivative by each cell's scaled log-likelihood
    reference: Cells  # [T], the transcripts' alignments


class Block(NamedTuple):
    """``B`` consecutive cells on the device, whose states have ``P`` members in all: Gaussians or sub-states."""

    span: slice  # of all the cells
    rows: Tensor  # [B]
    states: Tensor  # [B]
    size: int  # P

    def members(self, offsets: Tensor) -> tuple[Tensor, Tensor]:
        """The cell ``[P]`` and the number ``[P]`` of each member. Each state's members begin at ``offsets``."""
        return mixtures.members(offsets, self.states, self.size)


def blocks(cells: Cells, sizes: np.ndarray, floats_each: int, device: torch.device) -> Iterator[Block]:
    """Cut ``cells`` into blocks that fit the memory for scoring. There are none if there are no cells.

    Args:
        cells: The cells, whose order is kept.
        sizes: How many members each state has, ``[S]``.
        floats_each: The values that are held at once for each member of each cell.
        device: Where the blocks go.
    """
    members_before = np.append(0, np.cumsum(sizes[cells.states]))
    ideal_cuts = np.arange(0, members_before[-1], DEVICE_MEMORY.block_size(floats_each))
    cuts = np.unique(np.append(np.searchsorted(members_before, ideal_cuts), len(cells.states))).tolist()
    for start, end in pairwise(cuts):
        rows, states = (upload(part[start:end], device).long() for part in cells)
        yield Block(slice(start, end), rows, states, int(members_before[end] - members_before[start]))


class CellScorer(Protocol):
    """One model's view of cells, which serves all the threads of a pass."""

    device: torch.device
    negligible: float
    """A cell whose weight is no larger than this is left out of the statistics."""

    def score(self, frames: Tensor, cells: Cells) -> Tensor:
        """The log-likelihoods ``[C]`` of ``cells``, whose rows are those of ``frames`` ``[T, D]``."""

    def no_moments(self) -> Any:
        """The model's statistics for a discriminative update, of no data. They add up by ``+=``."""

    def accumulate(self, moments: Any, weighed: Weighed) -> None:
        """Add the statistics of ``weighed`` to ``moments``."""
