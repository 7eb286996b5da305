"""A network's examples, cut from stored frames, and the sampler that draws batches of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, Sampler

from tandem.frames.ragged import Ragged


class Examples(Dataset):
    """A network's training examples. Indexing with what ``batches`` draws gives a whole batch.

    Args:
        frames: All utterances' frames, each ``[T, D]``.
        targets: The class of each row of ``frames``, or -1 for none: ``[sum of T]``.
    """

    def __init__(self, frames: Ragged, targets: np.ndarray) -> None:
        self.frames = frames
        self.targets = targets

    def batches(self, batch_size: int, seed: int | None, rank: int, ranks: int) -> Any:
        """A sampler of one rank's part of each batch, with ``set_epoch``.

        Args:
            batch_size: Examples in a batch, over all ranks.
            seed: The seed of the shuffling. With None, the order is fixed.
            rank: This process's rank, which decides its part of each batch.
            ranks: The world size.
        """
        raise NotImplementedError


class FrameWindows(Examples):
    """Maps an array of frame numbers to windows ``[B, len(window), D]`` and targets ``[B]``.

    Windows stay within their utterance.

    Args:
        frames: All utterances' frames, each ``[T, D]``.
        targets: The class of each row of ``frames``, or -1 for none: ``[sum of T]``.
        window: The offsets of a window's frames from the labelled one, such as ``[-2, -1, 0, 1, 2]``.
    """

    def __init__(self, frames: Ragged, targets: np.ndarray, window: np.ndarray) -> None:
        super().__init__(frames, targets)
        self.window = window
        self.covers = 1
        """How many frames one example stands for in an epoch."""

    def batches(self, batch_size: int, seed: int | None, rank: int, ranks: int) -> "FrameBatches":
        return FrameBatches(self.targets, batch_size, seed, rank, ranks, self.covers)

    def __getitem__(self, rows: np.ndarray) -> tuple[Tensor, Tensor]:
        offsets = self.frames.offsets
        next_utterance = np.searchsorted(offsets, rows, side="right")[:, None]
        first_row = offsets[next_utterance - 1]
        last_row = offsets[next_utterance] - 1
        window_rows = np.clip(rows[:, None] + self.window, first_row, last_row)
        windows = self.frames.rows.take(window_rows, axis=0)
        return torch.from_numpy(windows), torch.from_numpy(self.targets[rows]).long()


class FrameChunks(FrameWindows):
    """Maps frame numbers ``[B]`` to the chunks that start there, and their targets ``[B, steps]``.

    Chunks are ``[B, (steps - 1) stride + 2 context + 1, D]``. A chunk runs on into the next utterance.

    Args:
        frames: All utterances' frames, each ``[T, D]``.
        targets: The class of each row of ``frames``, or -1 for none: ``[sum of T]``.
        steps: Targets in a chunk.
        stride: Frames from one target to the next.
        context: Frames before the first target, and after the last.
        tempo: Each chunk is read faster or slower by up to this fraction.
    """

    def __init__(
        self, frames: Ragged, targets: np.ndarray, steps: int, stride: int, context: int, tempo: float = 0.0
    ) -> None:
        super().__init__(frames, targets, np.arange(-context, (steps - 1) * stride + context + 1))
        self.outputs = context + stride * np.arange(steps)
        self.tempo = tempo
        self.covers = steps * stride

    def __getitem__(self, rows: np.ndarray) -> tuple[Tensor, Tensor]:
        speeds = 1 + self.tempo * np.random.default_rng(rows).uniform(-1, 1, (len(rows), 1))
        stretched_windows = np.rint(speeds * self.window).astype(int)
        chunk_rows = (rows[:, None] + stretched_windows) % len(self.targets)
        targets = self.targets[chunk_rows[:, self.outputs]]
        chunks = self.frames.rows.take(chunk_rows, axis=0)
        return torch.from_numpy(chunks), torch.from_numpy(targets).long()


class FrameBatches(Sampler):
    """Draws batches of the numbers of labelled frames.

    Each rank takes an equal part of every batch, so none runs out before the others.

    Args:
        targets: The class of each frame, or -1 for none: ``[N]``.
        batch_size: Frame numbers in a batch, over all ranks.
        seed: The batches are a function of it and of the epoch. With None, they are not shuffled.
        rank: This process's rank, which decides its part of each batch.
        ranks: The world size.
        every: An epoch takes one in this many labelled frames.
    """

    def __init__(
        self,
        targets: np.ndarray,
        batch_size: int,
        seed: int | None = None,
        rank: int = 0,
        ranks: int = 1,
        every: int = 1,
    ) -> None:
        self.rank = rank
        self.ranks = ranks
        self.rows = np.flatnonzero(targets >= 0)
        self.every = max(min(every, len(self.rows) // batch_size), 1)  # a small set still fills a batch
        self.batch_size = batch_size
        self.seed = seed
        self.epoch = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return max(len(self.rows) // self.every // self.batch_size, 1)

    def __iter__(self) -> Iterator[np.ndarray]:
        rows = self.rows[:: self.every]
        if self.seed is not None:
            random = np.random.default_rng([self.seed, self.epoch])
            if self.every > 1:  # one from each run of frames, so that an epoch covers the data evenly
                first = np.arange(len(self.rows) // self.every) * self.every
                rows = self.rows[first + random.integers(self.every, size=len(first))]
            rows = random.permutation(rows)
        for index in range(len(self)):  # equal batches, but for a remainder that goes into the last
            start = index * self.batch_size
            end = start + self.batch_size if index + 1 < len(self) else None
            batch = rows[start:end]
            per_rank = len(batch) // self.ranks
            yield batch[self.rank :: self.ranks][:per_rank]
