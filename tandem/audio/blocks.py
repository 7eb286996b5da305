"""The form in which audio is read: blocks of samples, so that memory does not follow a recording's length."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from tandem.errors import TandemError

BLOCK = 1 << 18  # samples
RATES = range(1000, 768_001)  # hertz; a file that states any other is refused

Block = tuple[np.ndarray, int]
"""Samples ``[N, channels]`` in float32, and their rate."""


def in_whole_blocks(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same audio with ``BLOCK`` samples in each block but the last."""
    held: list[np.ndarray] = []
    held_count = 0
    for samples, rate in blocks:
        held.append(samples)
        held_count += len(samples)
        while held_count > BLOCK:
            joined = np.concatenate(held)
            yield joined[:BLOCK], rate
            held = [joined[BLOCK:]]
            held_count -= BLOCK
    if held:
        yield np.concatenate(held), rate


def unreadable(name: Path | str, error: Exception | str) -> TandemError:
    """The error to raise for the audio called ``name``, with the cause that a library gave in ``error``."""
    cause = getattr(error, "error_string", None) or getattr(error, "strerror", None) or str(error).partition("\n")[0]
    return TandemError(
        f"{name}: cannot be read as audio ({cause.rstrip('.')}). Check the path, or convert the file to WAV or FLAC."
    )
