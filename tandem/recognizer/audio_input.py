"""The recordings that a recogniser is given, read in pieces and gathered into groups of bounded length."""

import math
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tandem.data.audio import BLOCK, RATES, Block, read_blocks
from tandem.data.timeline import Timeline
from tandem.data.waveform import Piece, pause_test, pieces, shorten
from tandem.errors import TandemError

LONGEST_WHOLE = 1800  # seconds of a recording that is aligned or extracted, and so cannot be cut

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

    def whole_frames(self, frame_seconds: float) -> int:
        """The number of frames with the silence put back."""
        return len(self.frames) + round(self.timeline.lengths.sum() / frame_seconds)


def read_pieces(recordings: Sequence[Audio], whole_seconds: float) -> Iterator[Event]:
    """Each recording in turn, cut at pauses if it lasts over ``whole_seconds``."""
    for index in range(len(recordings)):
        try:
            audio = recordings[index]
            blocks = _blocks(audio, LONGEST_WHOLE if whole_seconds == math.inf else math.inf)
            yield from ((_name(audio), piece) for piece in pieces(blocks, _name(audio), whole_seconds))
            yield "", None
        except TandemError as error:
            yield "", error


def in_groups(events: Iterable[Event], group_seconds: float) -> Iterator[list[Event]]:
    """Groups of about ``group_seconds``. The last takes up to twice that, so that it has speech enough to normalise."""
    full: list[Event] = []
    filling: list[Event] = []
    seconds = 0.0
    for event in events:
        filling.append(event)
        seconds += event[1].seconds if isinstance(event[1], Piece) else 0
        if seconds >= group_seconds:
            if full:
                yield full
            full = filling
            filling = []
            seconds = 0.0
    yield full + filling


def shorten_pieces(spoken: Sequence[Piece]) -> list[tuple[np.ndarray, Timeline]]:
    """What ``shorten`` makes of each of one speaker's pieces."""
    pauses_matter = pause_test([(piece.samples[:, 0], piece.rate) for piece in spoken])
    return [shorten(piece.samples, piece.rate, piece.start, pauses_matter) for piece in spoken]


def _blocks(audio: Audio, longest: float) -> Iterator[Block]:
    seconds = 0.0
    for block, rate in _array_blocks(*audio) if isinstance(audio, tuple) else read_blocks(Path(audio)):
        if (seconds := seconds + len(block) / rate) > longest:
            raise TandemError(f"{_name(audio)}: lasts over {longest / 60:g} minutes, the limit. List it in segments.")
        yield block, rate


def _array_blocks(given: np.ndarray, rate: int) -> Iterator[Block]:
    samples = np.asarray(given)
    if (
        samples.dtype.kind not in "if"
        or samples.ndim not in (1, 2)
        or samples.shape[1:] > (64,)
        or samples.shape[1:] == (0,)
    ):
        raise TandemError(
            f"Samples of type {samples.dtype} and shape {samples.shape} are not audio. "
            "Give floats or signed integers, shaped [samples] or [samples, channels]."
        )
    if rate not in RATES:
        raise TandemError(f"{rate} is not a sample rate. Give it in hertz, as in 16000.")
    scale = -float(np.iinfo(samples.dtype).min) if samples.dtype.kind == "i" else 1
    for start in range(0, max(len(samples), 1), BLOCK):
        block = (samples[start : start + BLOCK] / scale).astype(np.float32)
        yield block[:, None] if block.ndim == 1 else block, int(rate)


def _name(audio: Audio) -> str:
    return "The audio" if isinstance(audio, tuple) else str(audio)
