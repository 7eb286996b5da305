"""Batches of labelled frames for Lightning, read from the features of a Lhotse manifest's cuts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from tandem.data.ragged import Ragged


class Examples(Dataset):
    """Maps what ``batches`` draws to a batch. ``targets`` has a class for each row of ``frames``, or -1 for none."""

    def __init__(self, frames: Ragged, targets: np.ndarray) -> None:
        self.frames = frames
        self.targets = targets

    def batches(self, batch_size: int, seed: int | None, rank: int, ranks: int) -> Any:
        """A sampler of one rank's part of each batch, with ``set_epoch``. Without a ``seed`` it does not shuffle."""
        raise NotImplementedError


class FrameWindows(Examples):
    """Maps an array of frame numbers to windows ``[B, len(window), D]`` and targets ``[B]``.

    Windows stay within their utterance.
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
        following = np.searchsorted(offsets, rows, side="right")[:, None]
        around = np.clip(rows[:, None] + self.window, offsets[following - 1], offsets[following] - 1)
        return torch.from_numpy(self.frames.rows.take(around, axis=0)), torch.from_numpy(self.targets[rows]).long()


class FrameChunks(FrameWindows):
    """Maps frame numbers to the chunks that start there, ``[B, (steps - 1) stride + 2 context + 1, D]``, and to the
    targets ``[B, steps]`` of every ``stride``-th frame.

    A chunk runs on into the next utterance. With ``tempo``, each is read up to that much faster or slower.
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
        around = (rows[:, None] + np.rint(speeds * self.window).astype(int)) % len(self.targets)
        targets = self.targets[around[:, self.outputs]]
        return torch.from_numpy(self.frames.rows.take(around, axis=0)), torch.from_numpy(targets).long()


class FrameBatches(Sampler):
    """Batches of one in ``every`` labelled frames. With a ``seed``, they are a function of it and of the epoch.

    Each of the ``ranks`` takes an equal part of every batch, so none runs out before the others.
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
            batch = rows[index * self.batch_size : (index + 1) * self.batch_size if index + 1 < len(self) else None]
            yield batch[self.rank :: self.ranks][: len(batch) // self.ranks]


class FrameDataModule(pl.LightningDataModule):
    def __init__(self, train: Examples, validation: Examples, batch_size: int, seed: int) -> None:
        super().__init__()
        self.train = train
        self.validation = validation
        self.batch_size = batch_size
        self.seed = seed
        self.rank = 0
        self.ranks = 1
        self.first_epoch = 0

    def train_dataloader(self) -> DataLoader:
        batches = self.train.batches(self.batch_size, self.seed, self.rank, self.ranks)
        batches.set_epoch(self.first_epoch)
        return DataLoader(self.train, batch_size=None, sampler=batches)

    def val_dataloader(self) -> DataLoader:
        held_out = self.validation
        batches = held_out.batches(4 * self.batch_size, None, self.rank, self.ranks)
        return DataLoader(held_out, batch_size=None, sampler=batches)
