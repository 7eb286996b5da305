"""The Lightning data module of Lhotse cuts, whose audio is augmented and turned into frames batch by batch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from lhotse import CutSet
from lhotse.cut import Cut
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from tandem.audio.waveform import to_mono
from tandem.distributed.sharding import current_group
from tandem.errors import TandemError
from tandem.frames.examples import Examples, FrameWindows
from tandem.frames.labelled import LabelledFrames
from tandem.frames.ragged import Ragged
from tandem.runtime.transfers import upload
from tandem.training.cut_augmentation import Calls, CutAugmentation, Spoken
from tandem.training.cut_sampling import CutBatch, CutBatches
from tandem.training.datamodule import FrameDataModule
from tandem.transforms.fitted_stream import FittedStream

LARGEST_DIFFERENCE = 0.1  # relative, of fresh frames from stored ones: more than half precision or resampling makes


@dataclass
class Speech:
    """The training utterances, and how their frames are made. Each is known by its number in ``cuts``.

    Args:
        cuts: Lhotse's description of each.
        speakers: The number that ``stream`` has for each one's speaker.
        open_waveforms: Takes a sample rate, and gives each one's audio ``[N]`` as it was labelled.
        stream: Maps audio to the network's input.
        device: Where ``stream`` computes.
    """

    cuts: Sequence[Cut]
    speakers: Sequence[int]
    open_waveforms: Callable[[int], Sequence[Tensor]]
    stream: FittedStream
    device: torch.device

    @cached_property
    def _waveforms(self) -> Sequence[Tensor]:
        return self.open_waveforms(self.stream.highest_rate)

    def __getstate__(self) -> dict[str, Any]:
        """A worker process opens the waveforms for itself."""
        return {name: value for name, value in vars(self).items() if name != "_waveforms"}

    def spoken(self, number: int) -> Spoken:
        return Spoken(number, self._waveforms[number])

    def frames(self, spoken: Spoken) -> Tensor:
        """The frames ``[T, D]`` of any audio of an utterance, on the CPU."""

        def waveform_at(rate: int) -> Tensor:
            samples = spoken.waveform.numpy()[:, None]
            return upload(to_mono(samples, self.stream.highest_rate, rate, self.cuts[spoken.number].id), self.device)

        return self.stream.frames(waveform_at, self.speakers[spoken.number]).cpu()


class AugmentedCuts(Dataset):
    """Maps a ``CutBatch`` to a network's batch, of the same form as those of stored frames.

    Args:
        speech: The utterances whose audio is changed.
        labelled: Their stored frames, with the labels and the transcripts.
        examples: Cuts the network's training examples from labelled frames.
        cut_transforms: Change a batch's audio.
        input_transforms: Change an utterance's frames.
    """

    def __init__(
        self,
        speech: Speech,
        labelled: LabelledFrames,
        examples: Callable[[LabelledFrames], Examples],
        cut_transforms: Calls,
        input_transforms: Calls,
    ) -> None:
        self.speech = speech
        self.examples = examples
        self.cut_transforms = cut_transforms
        self.input_transforms = input_transforms
        self.labels = None if labelled.targets is None else Ragged(labelled.targets, labelled.frames.offsets)
        self.tokens = labelled.tokens
        self.texts = labelled.texts
        usable = np.flatnonzero(labelled.frames.lengths).tolist()
        if self.labels is not None:
            usable = [number for number in usable if self.labels[number].max() >= 0]
        self.numbers = {speech.cuts[number].id: number for number in usable}
        self._check_against_stored(usable[0], torch.from_numpy(labelled.frames[usable[0]]))

    @property
    def cuts(self) -> CutSet:
        """The utterances that have frames and, if there is an alignment, labels."""
        return CutSet.from_cuts(self.speech.cuts[number] for number in self.numbers.values())

    @cached_property
    def augmentation(self) -> CutAugmentation:
        return CutAugmentation(self.cut_transforms, self.input_transforms, self.speech.stream.highest_rate)

    def __getitem__(self, batch: CutBatch) -> Any:
        labelled = self.labelled(batch)
        examples = self.examples(labelled)
        if not isinstance(examples, FrameWindows):
            return examples[np.arange(len(labelled.frames))]
        frame_count = len(labelled.frames.rows)
        first = batch.seed % min(examples.covers, frame_count)  # so that chunks do not always start with an utterance
        return examples[np.arange(first, frame_count, examples.covers)]

    def labelled(self, batch: CutBatch) -> LabelledFrames:
        """The augmented frames of ``batch``, with the labels moved to where their speech now is."""
        speech = self.speech
        frames = []
        labels = []
        with self.augmentation.seeded(batch.seed):
            clean = [speech.spoken(self.numbers[name]) for name in batch.ids]
            utterances = self.augmentation.of_audio(clean, speech.cuts)
            for spoken in utterances:
                augmented, origins = self.augmentation.of_frames(speech.frames(spoken))
                frames.append(augmented.numpy())
                if self.labels is not None:
                    labels.append(_stretched(self.labels[spoken.number], len(augmented))[origins.numpy()])
        return LabelledFrames(
            frames=Ragged.of(frames),
            targets=np.concatenate(labels) if labels else None,
            seconds=[len(spoken.waveform) / speech.stream.highest_rate for spoken in utterances],
            tokens=self.tokens and [self.tokens[spoken.number] for spoken in utterances],
            texts=self.texts and [self.texts[spoken.number] for spoken in utterances],
        )

    def _check_against_stored(self, number: int, stored: Tensor) -> None:
        """Validation and decoding read stored frames, so the same audio must give the same frames here."""
        refusal = "net.loader: the network's features cannot be made from audio batch by batch ({}). Remove the loader."
        try:
            fresh = self.speech.frames(self.speech.spoken(number))
        except TandemError as error:
            raise TandemError(refusal.format(str(error).partition(". ")[0])) from None
        if fresh.shape != stored.shape or (fresh - stored).norm() > LARGEST_DIFFERENCE * stored.norm():
            raise TandemError(refusal.format(f"those of {self.speech.cuts[number].id} differ from the stored ones"))


def _stretched(labels: np.ndarray, length: int) -> np.ndarray:
    """``labels`` ``[T]`` for the same speech in ``length`` frames: each gets the label under its centre."""
    return labels[(2 * np.arange(length) + 1) * len(labels) // (2 * length)]


class CutDataModule(FrameDataModule):
    """Trains on augmented cuts, and validates on stored frames.

    Args:
        stored: The data module that would serve without this one.
        dataset: Makes the training batches.
        sampler: A Lhotse sampler's class as ``_target_``, with its arguments.
        num_workers: The processes that make each rank's batches. With 0, the rank makes them itself.
    """

    def __init__(
        self, stored: FrameDataModule, dataset: AugmentedCuts, sampler: Mapping[str, Any], num_workers: int
    ) -> None:
        super().__init__(stored.train, stored.validation, stored.batch_size, stored.seed)
        self.dataset = dataset
        self.sampler = sampler
        self.num_workers = num_workers

    def train_dataloader(self) -> DataLoader:
        batches = CutBatches(self.sampler, self.dataset.cuts, self.seed, self.rank, self.ranks)
        if self.ranks > 1:  # a user's sampler might not count alike on all ranks
            batches.count = max(current_group().gather(batches.count))
        batches.set_epoch(self.first_epoch)
        return DataLoader(
            self.dataset,
            batch_size=None,
            sampler=batches,
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            pin_memory=self.for_gpu and torch.cuda.is_available(),
            generator=torch.Generator(),  # or the workers' seeds would be drawn from that of dropout
        )
