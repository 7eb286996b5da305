"""What training and scoring need to know about an utterance, without its audio."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple


class Utterance(NamedTuple):
    """An utterance's transcript, speaker and length."""

    id: str
    speaker: str
    words: list[str]
    seconds: float
    condition: dict[str, str]
    """Labels by which results are broken down, such as the noise and its SNR. No model sees them."""
    origin: str
    """The id that noisy copies of one utterance share."""


def speaker_ranges(utterances: Sequence[Utterance]) -> list[range]:
    """The indices of each speaker, in a list that is sorted by speaker."""
    ranges = []
    start = 0
    for _, of_speaker in groupby(utterances, key=lambda utterance: utterance.speaker):
        end = start + len(list(of_speaker))
        ranges.append(range(start, end))
        start = end
    return ranges
