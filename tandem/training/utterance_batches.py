"""Batches of whole utterances for Lightning, drawn by Lhotse's bucketing sampler."""

import warnings
from collections.abc import Iterator
from itertools import cycle, islice
from typing import Any

import numpy as np
import torch
from lhotse import CutSet, MonoCut
from lhotse.dataset import DynamicBucketingSampler
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Sampler

from tandem.frames.examples import Examples
from tandem.frames.labelled import LabelledFrames
from tandem.frames.ragged import Ragged
from tandem.training.lhotse_samplers import allow_lhotse_samplers

MOST_BUCKETS = 10
UTTERANCES_PER_BUCKET = 20  # at least, or the batches would hardly change from epoch to epoch


class WholeUtterances(Examples):
    """Maps utterance numbers to their frames ``[B, T, D]`` and targets ``[B, T]``, padded with 0 and -1.

    Args:
        frames: All utterances' frames, each ``[T, D]``.
        targets: The class of each row of ``frames``, or -1 for none: ``[sum of T]``.
        seconds: The length of each utterance.
        batch_seconds: About how much speech a batch holds, over all ranks.
    """

    def __init__(self, frames: Ragged, targets: np.ndarray, seconds: list[float], batch_seconds: float) -> None:
        super().__init__(frames, targets)
        self.labels = Ragged(targets, frames.offsets)
        self.batch_seconds = batch_seconds
        labelled = [index for index in range(len(frames)) if (self.labels[index] >= 0).any()]
        self.cuts = CutSet.from_cuts(MonoCut(str(index), 0, seconds[index], 0) for index in labelled)

    def __getitem__(self, utterances: np.ndarray) -> Any:
        frames = [torch.from_numpy(self.frames[index]) for index in utterances]
        return pad_sequence(frames, batch_first=True), self._padded_labels(utterances)

    def _padded_labels(self, utterances: np.ndarray) -> torch.Tensor:
        labels = [torch.from_numpy(self.labels[index]).long() for index in utterances]
        return pad_sequence(labels, batch_first=True, padding_value=-1)

    def batches(self, batch_size: int, seed: int | None, rank: int, ranks: int) -> "UtteranceBatches":
        return UtteranceBatches(self.cuts, self.batch_seconds, seed, rank, ranks)


class NamedBatches(WholeUtterances):
    """Maps utterance numbers to the dictionary that a user's own ``LightningModule`` gets as a batch.

    ================= ========== ==============================================================================
    ``frames``        [B, T, D]  Padded with 0
    ``mask``          [B, T]     False in padding
    ``lengths``       [B]        The frames of each utterance
    ``tokens``        [B, U]     The numbers of the transcript's phones, from 1, padded with 0
    ``token_lengths`` [B]        The phones of each transcript
    ``texts``         B strings  The transcripts
    ``labels``        [B, T]     Each frame's class, or -1 for none. It is there only if there is an alignment
    ================= ========== ==============================================================================

    Args:
        labelled: The utterances. Any without frames, or that the alignment left out, is in no batch.
        batch_seconds: About how much speech a batch holds, over all ranks.
    """

    def __init__(self, labelled: LabelledFrames, batch_seconds: float) -> None:
        frames = labelled.frames
        targets = labelled.targets
        if targets is None:
            targets = np.broadcast_to(np.int32(0), len(frames.rows))  # every frame counts
        super().__init__(frames, targets, labelled.seconds, batch_seconds)
        self.labelled = labelled

    def __getitem__(self, utterances: np.ndarray) -> dict[str, Any]:
        labelled = self.labelled
        frames = [torch.from_numpy(self.frames[index]) for index in utterances]
        lengths = torch.tensor([len(own) for own in frames])
        batch: dict[str, Any] = {
            "frames": pad_sequence(frames, batch_first=True),
            "mask": torch.arange(int(lengths.max())) < lengths[:, None],
            "lengths": lengths,
        }
        if labelled.targets is not None:
            batch["labels"] = self._padded_labels(utterances)
        if labelled.tokens is not None:
            tokens = [torch.tensor(labelled.tokens[index], dtype=torch.long) for index in utterances]
            batch["tokens"] = pad_sequence(tokens, batch_first=True)
            batch["token_lengths"] = torch.tensor([len(own) for own in tokens])
        if labelled.texts is not None:
            batch["texts"] = [labelled.texts[index] for index in utterances]
        return batch


class UtteranceBatches(Sampler):
    """Draws batches of the numbers of utterances of similar length.

    Each rank takes a part of every batch. Every epoch has as many batches as the first, since a schedule must know
    their number: Lhotse's count varies by one or two, which are then left out or repeated.

    Args:
        cuts: One for each utterance, with its number as the id.
        seconds: Lhotse's ``max_duration`` of a batch, over all ranks.
        seed: The batches are a function of it and of the epoch. With None, they are not shuffled.
        rank: This process's rank.
        ranks: The world size.
    """

    def __init__(self, cuts: CutSet, seconds: float, seed: int | None, rank: int = 0, ranks: int = 1) -> None:
        allow_lhotse_samplers()
        self.cuts = cuts
        self.seconds = seconds
        self.seed = seed
        self.rank = rank
        self.ranks = ranks
        self.epoch = 0
        self.count = len(self._draw())

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[np.ndarray]:
        for batch in islice(cycle(self._draw()), self.count):
            yield np.resize(batch, max(len(batch), self.ranks))[self.rank :: self.ranks]

    def _draw(self) -> list[np.ndarray]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Lhotse advises lazy manifests, and tells of batches of one long cut
            sampler = DynamicBucketingSampler(
                self.cuts,
                max_duration=self.seconds,
                num_buckets=min(max(len(self.cuts) // UTTERANCES_PER_BUCKET, 2), MOST_BUCKETS, len(self.cuts)),
                shuffle=self.seed is not None,
                seed=1000 * (self.seed or 0),  # Lhotse adds the epoch to it
                world_size=1,
                rank=0,
                sync_buckets=False,
            )
            sampler.set_epoch(self.epoch)
            return [np.array([int(cut.id) for cut in batch]) for batch in sampler]
