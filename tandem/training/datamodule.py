"""The Lightning data module of stored frames."""

from typing import Any

import pytorch_lightning as pl
from torch.utils.data import DataLoader

from tandem.errors import TandemError
from tandem.frames.examples import Examples
from tandem.training.prefetching import PrefetchingLoader

VALIDATION_BATCH_FACTOR = 4  # a validation batch is this many times a training batch


class FrameDataModule(pl.LightningDataModule):
    """Gives Lightning the training and the validation batches.

    The trainer sets ``rank``, ``ranks`` (the world size), ``first_epoch`` and ``for_gpu`` before it asks for them.

    Args:
        train: Shuffled anew in each epoch.
        validation: Read in a fixed order.
        batch_size: Examples in a training batch, over all ranks.
        seed: Decides the order of the training examples.
    """

    def __init__(self, train: Examples, validation: Examples, batch_size: int, seed: int) -> None:
        super().__init__()
        self.train = train
        self.validation = validation
        self.batch_size = batch_size
        self.seed = seed
        self.rank = 0
        self.ranks = 1
        self.first_epoch = 0
        self.for_gpu = False

    def train_dataloader(self) -> DataLoader:
        if self.batch_size < 2 * self.ranks:
            raise TandemError(f"net.batch_size={self.batch_size} leaves a rank fewer than two examples. Raise it.")
        batches = self.train.batches(self.batch_size, self.seed, self.rank, self.ranks)
        batches.set_epoch(self.first_epoch)
        return self._loader(self.train, batches)

    def val_dataloader(self) -> DataLoader:
        batches = self.validation.batches(VALIDATION_BATCH_FACTOR * self.batch_size, None, self.rank, self.ranks)
        return self._loader(self.validation, batches)

    def _loader(self, examples: Examples, batches: Any) -> DataLoader:
        loader = PrefetchingLoader if self.for_gpu else DataLoader
        return loader(examples, batch_size=None, sampler=batches)
