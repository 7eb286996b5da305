"""Recordings that have a channel for each speaker, as calls do."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from tandem.errors import TandemError, complain, some, warn
from tandem.transcripts.segments import Segment

COMPARED_SECONDS = 20  # from the start of a recording
ALIKE = 0.5  # the least correlation of two channels that hold the same sound


def channels_of_speakers(audio: Path, segments: Sequence[Segment], take_apart: bool) -> dict[str, int]:
    """The channel of each speaker of a transcript. Without any, the channels are averaged.

    Args:
        audio: The recording that the ``segments`` are of.
        segments: The recording's timed transcript, with a speaker for each segment.
        take_apart: Whether the speakers have the channels in the order in which the transcript names them. If not, a
            warning says so where they seem to.
    """
    speakers = list(dict.fromkeys(segment.speaker for segment in sorted(segments, key=lambda segment: segment.line)))
    if len(speakers) < 2:
        return {}
    try:
        channels, differ = _compare_channels(audio, audio.stat().st_mtime_ns)
    except (TandemError, OSError):
        return {}  # reading the utterances will say why
    if take_apart and channels == len(speakers):
        return {speaker: channel for channel, speaker in enumerate(speakers)}
    if take_apart and channels > 1:
        complain(
            f"{audio}: has {channels} channels, and its transcript {len(speakers)} speakers: {some(speakers)}. "
            "Drop data.speaker_channels, or list the segments in a table with a channel column."
        )
    elif differ and channels == len(speakers):
        warn(
            f"{audio}: its {channels} channels differ, and are averaged. If {some(speakers)} have one each, in this "
            "order, give data=folder with data.speaker_channels=true, or a table with a channel column."
        )
    return {}


@lru_cache(None)
def _compare_channels(audio: Path, changed_at: int) -> tuple[int, bool]:
    """The number of channels, and whether the first two hold different sound. ``changed_at`` keeps the cache true."""
    import numpy as np

    from tandem.audio.files import read_blocks

    products = np.zeros((2, 2))
    seconds = 0.0
    for block, rate in read_blocks(audio):
        channels = block.shape[1]
        if channels == 1:
            return 1, False
        pair = block[:, :2].astype(np.float64)
        products += pair.T @ pair
        seconds += len(block) / rate
        if seconds >= COMPARED_SECONDS:
            break
    is_silent = not products.any()
    return channels, bool(not is_silent and abs(products[0, 1]) <= ALIKE * np.sqrt(products[0, 0] * products[1, 1]))
