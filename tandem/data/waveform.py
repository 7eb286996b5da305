"""Waveforms as front ends take them: one channel of float32 at a given rate, in pieces of bounded length."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.data.audio import Block, read_blocks
from tandem.errors import TandemError

WHOLE_SECONDS = 60  # a longer recording is cut
PIECE_SECONDS = (15, 30)  # the cut is at the quietest moment between these
PAUSE_SECONDS = 0.3


class Piece(NamedTuple):
    samples: np.ndarray  # [N, 1]
    rate: int
    start: float
    """In seconds from the start of its recording."""

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate


def read_waveform(path: Path, sample_rate: int) -> Tensor:
    """A whole file, ``[N]``."""
    blocks, rates = zip(*read_blocks(path))
    return to_mono(np.concatenate(blocks), rates[0], sample_rate, str(path))


def mono(samples: np.ndarray, name: str) -> np.ndarray:
    """The mean ``[N]`` of the channels of ``samples`` ``[N, channels]``."""
    if not np.isfinite(samples).all():
        raise TandemError(f"{name}: the audio has samples that are not numbers. Export it again.")
    return np.ascontiguousarray(samples.mean(1) if samples.shape[1] > 1 else samples[:, 0])


def to_mono(samples: np.ndarray, rate: int, wanted_rate: int, name: str) -> Tensor:
    """Average the channels of ``samples`` ``[N, channels]`` and resample."""
    waveform = torch.from_numpy(mono(samples, name))
    if rate == wanted_rate or len(waveform) == 0:
        return waveform.float()
    from torchaudio.functional import resample

    return resample(waveform.float(), rate, wanted_rate, lowpass_filter_width=32)


def pieces(blocks: Iterable[Block], name: str, whole_seconds: float = WHOLE_SECONDS) -> Iterator[Piece]:
    """One recording, cut at pauses for as long as more than ``whole_seconds`` of it are left."""
    held, count, done = [], 0, 0
    for block, rate in blocks:
        held.append(mono(block, name))
        count += len(block)
        while count > whole_seconds * rate:
            samples, width = np.concatenate(held), int(PAUSE_SECONDS * rate)
            first, last = (seconds * rate for seconds in PIECE_SECONDS)
            energy = np.cumsum(np.square(np.diff(samples[first:last]), dtype=np.float64))  # the difference drops hum
            cut = first + int(np.argmin(energy[width:] - energy[:-width])) + width // 2
            yield Piece(samples[:cut, None].copy(), rate, done / rate)
            held, count, done = [samples[cut:]], count - cut, done + cut
    yield Piece(np.concatenate(held)[:, None], rate, done / rate)
