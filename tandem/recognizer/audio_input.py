"""The recordings that a recogniser is given, read in pieces and gathered into groups of bounded length."""

import math
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tandem.audio.files import BLOCK, RATES, Block, read_blocks
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import Piece, pause_test, pieces, shorten
from tandem.errors import TandemError

LONGEST_WHOLE = 1800  # seconds of a recording that is aligned or extracted, and so cannot be cut
MOST_CHANNELS = 64  # an array with more columns is not taken for [samples, channels]

Audio = str | PathLike | tuple[np.ndarray, int]
"""A file, or samples ``[N]`` or ``[N, channels]`` with their rate. Floats lie in [-1, 1]."""

Event = tuple[str, Piece | TandemError | None]
"""A recording's name and its next piece. None or an error ends the recording."""


class Speech(NamedTuple):
    """The frames of audio whose surplus silence was cut out."""

    frames: Tensor  # [T, D]
    seconds: float
    """Of the audio as it was given."""
    timeline: Timeline
    """Maps the times of the frames to those of the recording."""

    def whole_frames(self, frame_seconds: float) -> int:
        """The number of frames with the silence put back."""
        return len(self.frames) + round(self.timeline.lengths.sum() / frame_seconds)


def read_pieces(recordings: Sequence[Audio], whole_seconds: float) -> Iterator[Event]:
    """Read each recording in turn, and yield its pieces and then its end.

    Args:
        recordings: An error in reading one ends that one, and the next is read.
        whole_seconds: A longer recording is cut at pauses. If it is infinite, one over ``LONGEST_WHOLE`` is an error.
    """
    for index in range(len(recordings)):
        try:
            audio = recordings[index]
            longest_seconds = LONGEST_WHOLE if whole_seconds == math.inf else math.inf
            blocks = _blocks(audio, longest_seconds)
            yield from ((_name(audio), piece) for piece in pieces(blocks, _name(audio), whole_seconds))
            yield "", None
        except TandemError as error:
            yield "", error


def in_groups(events: Iterable[Event], group_seconds: float) -> Iterator[list[Event]]:
    """Gather ``events`` into groups with about ``group_seconds`` of audio.

    A full group is held back until the next is full too. So what is left at the end joins the last full group, which
    takes up to twice as much, and has speech enough to normalise.
    """
    full: list[Event] = []
    filling: list[Event] = []
    seconds = 0.0
    for event in events:
        filling.append(event)
        _, piece = event
        if isinstance(piece, Piece):
            seconds += piece.seconds
        if seconds >= group_seconds:
            if full:
                yield full
            full = filling
            filling = []
            seconds = 0.0
    yield full + filling


def shorten_pieces(spoken: Sequence[Piece]) -> list[tuple[np.ndarray, Timeline]]:
    """Cut the surplus silence out of one speaker's pieces. Returns each one's samples ``[N, 1]`` and timeline."""
    pauses_matter = pause_test([(piece.samples[:, 0], piece.rate) for piece in spoken])
    return [shorten(piece.samples, piece.rate, piece.start, pauses_matter) for piece in spoken]


def _blocks(audio: Audio, longest: float) -> Iterator[Block]:
    seconds = 0.0
    for block, rate in _array_blocks(*audio) if isinstance(audio, tuple) else read_blocks(Path(audio)):
        seconds += len(block) / rate
        if seconds > longest:
            raise TandemError(f"{_name(audio)}: lasts over {longest / 60:g} minutes, the limit. List it in segments.")
        yield block, rate


def _array_blocks(given: np.ndarray, rate: int) -> Iterator[Block]:
    samples = np.asarray(given)
    if (
        samples.dtype.kind not in "if"
        or samples.ndim not in (1, 2)
        or samples.shape[1:] > (MOST_CHANNELS,)
        or samples.shape[1:] == (0,)
    ):
        raise TandemError(
            f"Samples of type {samples.dtype} and shape {samples.shape} are not audio. "
            "Give floats or signed integers, shaped [samples] or [samples, channels]."
        )
    if rate not in RATES:
        raise TandemError(f"{rate} is not a sample rate. Give it in hertz, as in 16000.")
    full_scale = -float(np.iinfo(samples.dtype).min) if samples.dtype.kind == "i" else 1
    for start in range(0, max(len(samples), 1), BLOCK):
        block = (samples[start : start + BLOCK] / full_scale).astype(np.float32)
        yield block[:, None] if block.ndim == 1 else block, int(rate)


def _name(audio: Audio) -> str:
    return "The audio" if isinstance(audio, tuple) else str(audio)
