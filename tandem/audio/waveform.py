"""Waveforms as front ends take them: one channel of float32 at a given rate, in pieces of bounded length."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.audio.blocks import Block
from tandem.audio.channels import mono
from tandem.audio.files import read_blocks
from tandem.audio.levels import block_levels, runs_of
from tandem.audio.silence import is_background, pauses_are_occasional, surplus_silence
from tandem.audio.silence_report import SilenceCut
from tandem.audio.timeline import Timeline

WHOLE_SECONDS = 60  # a longer recording is cut
PIECE_SECONDS = (15, 30)  # the cut is at the quietest moment between these
PAUSE_SECONDS = 0.3  # over which that quiet is measured
SINC_ZERO_CROSSINGS = 32  # of the resampling filter, which is then sharper than with torchaudio's default of 6


class Piece(NamedTuple):
    """A stretch of a recording, with one channel at ``rate`` hertz."""

    samples: np.ndarray  # [N, 1]
    rate: int
    start: float
    """In seconds from the start of its recording."""
    skipped: float = 0.0
    """The seconds of background that were left out just before it."""

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def silence_cut(self, timeline: Timeline) -> SilenceCut:
        """What was cut out before this piece and, by its ``timeline``, within it."""
        return SilenceCut(self.skipped + self.seconds, self.skipped + timeline.cut_seconds)


def read_waveform(path: Path, sample_rate: int) -> Tensor:
    """A whole file, ``[N]``."""
    blocks, rates = zip(*read_blocks(path))
    return to_mono(np.concatenate(blocks), rates[0], sample_rate, str(path))


def to_mono(samples: np.ndarray, rate: int, wanted_rate: int, name: str) -> Tensor:
    """Average the channels and resample, to a float32 waveform ``[M]``.

    Args:
        samples: The audio to convert, ``[N, channels]``.
        rate: The rate in hertz that they have.
        wanted_rate: The rate in hertz that the result is to have.
        name: What messages call the audio.
    """
    waveform = torch.from_numpy(mono(samples, name))
    if rate == wanted_rate or len(waveform) == 0:
        return waveform.float()
    from torchaudio.functional import resample

    return resample(waveform.float(), rate, wanted_rate, lowpass_filter_width=SINC_ZERO_CROSSINGS)


def shorten(
    samples: np.ndarray, rate: int, start: float = 0.0, pauses_matter: Callable[[], bool] = lambda: True
) -> tuple[np.ndarray, Timeline]:
    """``samples`` ``[N, 1]`` without their surplus silence, and the way back to the times of their recording.

    ``start`` is the time of the first sample in that recording. Call this before resampling, so that all front
    ends get the same audio. ``pauses_matter`` comes from ``pause_test`` if the speaker has other recordings.
    """
    surplus = surplus_silence(samples[:, 0], rate, pauses_matter)
    if not surplus.any():
        return samples, Timeline(start)
    return samples[~surplus], timeline_without(runs_of(surplus), rate, start)


def timeline_without(spans: np.ndarray, rate: int, start: float = 0.0) -> Timeline:
    """The timeline of audio from ``start`` seconds on, which lost the ``spans`` ``[K, 2]`` of samples at ``rate``."""
    first, end = spans.reshape(-1, 2).T
    lengths = end - first
    return Timeline(start, (end - lengths.cumsum()) / rate, lengths / rate)


def pause_test(utterances: Sequence[tuple[np.ndarray, int]]) -> Callable[[], bool]:
    """Tells whether to cut the long pauses of one speaker's ``utterances``, each samples ``[N]`` and a rate.

    They are read at the first call, which a speaker with no long pause never makes.
    """
    return cache(lambda: not pauses_are_occasional(utterances))


def pieces(
    blocks: Iterable[Block],
    name: str,
    whole_seconds: float = WHOLE_SECONDS,
    cut_silence: bool = True,
    piece_seconds: tuple[int, int] = PIECE_SECONDS,
) -> Iterator[Piece]:
    """One recording, cut at pauses for as long as more than ``whole_seconds`` of it are left.

    Of a recording that is cut, pieces with nothing but background are skipped. The last piece ends where the
    recording does, and is empty if it was one of those.

    Args:
        blocks: The recording, as ``read_blocks`` gives it.
        name: What messages call the recording.
        whole_seconds: The longest recording, or rest of one, that is not cut.
        cut_silence: If false, no piece is skipped.
        piece_seconds: The least and the most that a piece lasts, unless it is the last.
    """
    held = []
    held_count = 0
    done_count = 0
    skipped_count = 0
    loudest = -np.inf
    for block, rate in blocks:
        held.append(mono(block, name))
        held_count += len(block)
        while held_count > whole_seconds * rate:
            samples = np.concatenate(held)
            loudest = max(loudest, block_levels(samples, rate).max())
            cut = _quietest_moment(samples, rate, piece_seconds)
            if cut_silence and is_background(samples[:cut], rate, loudest):
                skipped_count += cut
            else:
                yield Piece(samples[:cut, None].copy(), rate, done_count / rate, skipped_count / rate)
                skipped_count = 0
            held = [samples[cut:]]
            held_count -= cut
            done_count += cut
    samples = np.concatenate(held)
    if cut_silence and done_count and is_background(samples, rate, loudest):
        yield Piece(samples[:0, None], rate, (done_count + held_count) / rate, (skipped_count + held_count) / rate)
    else:
        yield Piece(samples[:, None], rate, done_count / rate, skipped_count / rate)


def _quietest_moment(samples: np.ndarray, rate: int, piece_seconds: tuple[int, int]) -> int:
    """The sample in the middle of the quietest ``PAUSE_SECONDS`` within ``piece_seconds``."""
    width = int(PAUSE_SECONDS * rate)
    first, last = (seconds * rate for seconds in piece_seconds)
    energy = np.cumsum(np.square(np.diff(samples[first:last]), dtype=np.float64))  # the difference drops hum
    return first + int(np.argmin(energy[width:] - energy[:-width])) + width // 2
