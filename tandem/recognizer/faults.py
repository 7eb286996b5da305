"""Where a transcript and its speech differ."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tandem.audio.timed import Timed

UNTRANSCRIBED = "untranscribed"
UNSPOKEN = "unspoken"
NOTABLE_SECONDS = 0.3  # of untranscribed speech: a word or more
SHORTEST_MARK = 0.01  # seconds, since a tier's interval cannot be empty


class Fault(NamedTuple):
    """Speech that the transcript lacks, or words of it that were not spoken. Times are in seconds."""

    kind: str
    """``untranscribed`` or ``unspoken``."""
    start: float
    end: float
    """Unspoken words get the time between their neighbours, which may be none."""
    position: int
    """The number of the transcript's words that come before it."""
    words: Sequence[str] = ()
    """Those that were not spoken."""


def find_faults(
    transcript: Sequence[str], positions: Sequence[int], words: Sequence[Timed], garbage: Sequence[Timed], end: float
) -> list[Fault]:
    """The faults in order of time. Between two words there is at most one of each kind.

    Args:
        transcript: All its words.
        positions: The indices of those that were found.
        words: Their times.
        garbage: The stretches of sound, between pauses, that belong to no word.
        end: The length of the recording.
    """
    word_starts = np.array([word.start for word in words])
    by_next_word = groupby(garbage, key=lambda stretch: int(word_starts.searchsorted(stretch.start, side="right")))
    garbage_before = {index: list(stretches) for index, stretches in by_next_word}
    faults = []
    first = 0
    for index, position in enumerate([*positions, len(transcript)]):
        stretches = garbage_before.get(index, [])
        if sum(stretch.end - stretch.start for stretch in stretches) >= NOTABLE_SECONDS:
            faults.append(Fault(UNTRANSCRIBED, stretches[0].start, stretches[-1].end, first))
        if position > first:
            gap = (words[index - 1].end if index else 0.0, words[index].start if index < len(words) else end)
            faults.append(Fault(UNSPOKEN, *gap, first, transcript[first:position]))
        first = position + 1
    return faults


def fault_marks(faults: Sequence[Fault]) -> list[Timed]:
    """The intervals of a tier. Faults between the same two words share one."""
    marks = []
    for _, same_place in groupby(faults, key=lambda fault: fault.position):
        group = list(same_place)
        text = "; ".join(f"{fault.kind}: {' '.join(fault.words)}" if fault.words else fault.kind for fault in group)
        end = max(group[0].end, SHORTEST_MARK)
        marks.append(Timed(text, min(group[0].start, round(end - SHORTEST_MARK, 3)), end))
    return marks
