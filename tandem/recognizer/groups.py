"""One speaker's recordings, read in pieces and gathered into groups, so that memory does not follow their length.

Each group is normalised and adapted by itself, as if it were a speaker::

    recordings   | a    | b                        | c  |
    pieces       | a    | b1     | b2     | b3     | c  |     a long recording is cut at pauses
    groups       | first         | last                 |     CMVN, VTLN and fMLLR are estimated on each
    parts        | a    | b      | b               | c  |     what a group has of a recording
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from tandem.audio.waveform import Piece, pieces
from tandem.errors import TandemError
from tandem.recognizer.audio_input import LONGEST_WHOLE, Audio, audio_blocks, audio_name, check_recordings


@dataclass
class Part:
    """The pieces of the recording ``name`` that fall into one group. There may be none."""

    name: str = ""
    pieces: list[Piece] = field(default_factory=list)
    is_last: bool = False
    """Whether the recording ends with this part."""
    error: TandemError | None = None
    """Why the recording could not be read to its end."""


def read_groups(
    recordings: Sequence[Audio], whole_seconds: float, group_seconds: float, cut_silence: bool
) -> Iterator[list[Part]]:
    """Read the recordings in turn, and only as far as the next group needs.

    A full group is held back until the next is full too. So what is left at the end joins the last full group, which
    takes up to twice as much, and has speech enough to normalise.

    Args:
        recordings: An error in reading one ends that one, and the next is read.
        whole_seconds: A longer recording is cut at pauses. If it is infinite, one over ``LONGEST_WHOLE`` is an error.
        group_seconds: The amount of audio that fills a group.
        cut_silence: Whether pieces with nothing but background are skipped.
    """
    check_recordings(recordings)
    longest_seconds = LONGEST_WHOLE if whole_seconds == math.inf else math.inf
    full: list[Part] = []
    filling: list[Part] = []
    seconds = 0.0
    for index in range(len(recordings)):
        part = Part()
        filling.append(part)
        try:
            audio = recordings[index]
            part.name = audio_name(audio)
            for piece in pieces(audio_blocks(audio, longest_seconds), part.name, whole_seconds, cut_silence):
                part.pieces.append(piece)
                seconds += piece.seconds
                if seconds >= group_seconds:
                    if full:
                        yield full
                    part = Part(part.name)
                    full = filling
                    filling = [part]
                    seconds = 0.0
        except TandemError as error:
            part.error = error
        part.is_last = True
    yield full + filling
