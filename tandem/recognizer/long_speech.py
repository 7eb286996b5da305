"""The frames of recordings of any length, which are computed in pieces and wait in a temporary file."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.audio.timeline import Timeline
from tandem.audio.waveform import WHOLE_SECONDS
from tandem.boundaries.cepstra import CEPSTRA, FRAME_SECONDS, short_cepstra
from tandem.errors import TandemError
from tandem.recognizer.audio_input import Audio
from tandem.recognizer.trained_system import SpokenPiece, TrainedSystem
from tandem.runtime.transfers import upload

FLOAT_BYTES = 4


@dataclass(frozen=True)
class StoredFrames:
    """``count`` frames of ``dim`` values in ``file``, from the byte ``offset``. Slices are read onto ``device``."""

    file: IO[bytes]
    offset: int
    count: int
    dim: int
    device: torch.device

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, stretch: slice) -> Tensor:
        rows = range(self.count)[stretch]
        self.file.seek(self.offset + rows.start * self.dim * FLOAT_BYTES)
        values = np.frombuffer(self.file.read(len(rows) * self.dim * FLOAT_BYTES), np.float32)
        return upload(values.reshape(len(rows), self.dim).copy(), self.device)


class LongSpeech(NamedTuple):
    """A recording, or a piece of one, without its surplus silence."""

    frames: StoredFrames
    end: float
    """In seconds from the start of the recording."""
    timeline: Timeline
    """Maps the times of the frames to those of the recording."""
    cepstra: np.ndarray | None
    """The ``short_cepstra`` ``[F, D]`` of its audio, with the silence."""
    is_whole: bool = False
    """Whether it is a recording that was not cut into pieces."""


def long_speech(
    system: TrainedSystem, recordings: Sequence[Audio], with_cepstra: bool
) -> Iterator[LongSpeech | TandemError]:
    """Compute the frames that a model scores, in bounded memory. They can be read until the iterator ends.

    Args:
        system: Gives the features.
        recordings: They are all of one speaker, who is normalised and adapted on them together.
        with_cepstra: Whether the second pass's cepstra are wanted too.

    Yields:
        For each recording, its speech or the reason why it cannot be read.
    """
    with tempfile.TemporaryFile() as file:

        def store(pieces: Sequence[SpokenPiece], all_frames: Sequence[Tensor]) -> Iterator[LongSpeech]:
            for (_, audio, timeline), frames in zip(pieces, all_frames):
                offset = file.seek(0, 2)
                file.write(frames.float().cpu().numpy().tobytes())
                stored = StoredFrames(file, offset, len(frames), frames.shape[1], frames.device)
                cepstra = short_cepstra(audio.samples, audio.rate) if with_cepstra else None
                yield LongSpeech(stored, audio.start + audio.seconds, timeline, cepstra, is_whole=not audio.start)

        for result in system.by_recording(recordings, WHOLE_SECONDS, store):
            if isinstance(result, TandemError):
                yield result
            elif len(result) == 1 and result[0].is_whole:
                yield result[0]
            else:
                yield _joined(result, system.timing.frame_seconds)


def _joined(pieces: Sequence[LongSpeech], frame_seconds: float) -> LongSpeech:
    """The time between two pieces' frames, which is skipped background or a part of a window, counts as a cut."""
    cuts = []
    lengths = []
    num_frames = 0
    removed = 0.0
    for piece in pieces:
        elapsed = num_frames * frame_seconds
        lost = piece.timeline.start - elapsed - removed
        cuts += [elapsed, *(elapsed + piece.timeline.cuts.clip(max=len(piece.frames) * frame_seconds))]
        lengths += [lost, *piece.timeline.lengths]
        num_frames += len(piece.frames)
        removed += lost + piece.timeline.cut_seconds
    first = pieces[0].frames
    frames = StoredFrames(first.file, first.offset, num_frames, first.dim, first.device)
    timeline = Timeline(0.0, np.array(cuts), np.array(lengths))
    return LongSpeech(frames, pieces[-1].end, timeline, _joined_cepstra(pieces))


def _joined_cepstra(pieces: Sequence[LongSpeech]) -> np.ndarray | None:
    """Each piece's at its own time. Between pieces, the last frame is repeated."""
    if pieces[0].cepstra is None:
        return None
    cepstra = np.zeros((round(pieces[-1].end / FRAME_SECONDS) + 1, CEPSTRA), np.float32)
    filled = 0
    for piece in pieces:
        if piece.cepstra is not None and len(piece.cepstra):
            first = round(piece.timeline.start / FRAME_SECONDS)
            cepstra[filled:first] = cepstra[filled - 1] if filled else piece.cepstra[0]
            filled = min(first + len(piece.cepstra), len(cepstra))
            cepstra[first:filled] = piece.cepstra[: filled - first]
    return cepstra[:filled]
