"""Choosing, from an alignment, the utterances that are safe to train on.

Pauses and faults divide the words into phrases. A phrase is kept only whole, and neighbours are then joined::

    words       a b c   d e   f g h   <untranscribed>   i j   k l m
    phrases     |---|   |-|   |---|                     |-|   |---|
    utterances  |---------|   |---|                           |---|      j has a low confidence
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from tandem.audio.timed import Timed
from tandem.recognizer.faults import UNTRANSCRIBED, Fault

LONGEST_SECONDS = 15.0
LEAST_CONFIDENCE = 0.2
PAUSE_SECONDS = 0.1  # a shorter one does not end a phrase
LONGEST_INNER_PAUSE = 1.0  # seconds
MARGIN_SECONDS = 0.2  # of the pause at each end of an utterance, but at most half of it
SHORTEST_SECONDS = 0.5  # from an utterance's first word to its last


class SafeUtterance(NamedTuple):
    """Its times are in seconds, on the clock of its ``words``."""

    start: float
    end: float
    words: Sequence[Timed]


class _Run(NamedTuple):
    """Words with no fault among them. Nothing else is heard from ``start`` to ``end``."""

    words: Sequence[Timed]
    start: float
    end: float
    after_fault: bool
    before_fault: bool


def safe_utterances(
    words: Sequence[Timed],
    faults: Sequence[Fault],
    seconds: float,
    longest: float = LONGEST_SECONDS,
    least_confidence: float = LEAST_CONFIDENCE,
) -> list[SafeUtterance]:
    """Cut one recording.

    Args:
        words: Those of its ``Aligned``.
        faults: Likewise.
        seconds: Its length.
        longest: The most seconds from an utterance's first word to its last.
        least_confidence: A phrase is left out if one of its words has less.
    """
    utterances = []
    for run in _runs(words, faults, seconds):
        # Pause ``i`` lies before word ``i``.
        pause_starts = [run.start, *(word.end for word in run.words)]
        pause_ends = [*(word.start for word in run.words), run.end]
        pauses = [max(end - start, 0.0) for start, end in zip(pause_starts, pause_ends)]
        joined: list[range] = []
        for phrase in _phrases(run.words, pauses, longest):
            is_sure = all((run.words[index].confidence or 0.0) >= least_confidence for index in phrase)
            starts_abruptly = phrase.start == 0 and run.after_fault and pauses[0] < PAUSE_SECONDS
            ends_abruptly = phrase.stop == len(run.words) and run.before_fault and pauses[-1] < PAUSE_SECONDS
            if not is_sure or starts_abruptly or ends_abruptly or _seconds(run.words, phrase) > longest:
                continue
            follows = bool(joined) and joined[-1].stop == phrase.start and pauses[phrase.start] <= LONGEST_INNER_PAUSE
            if follows and _seconds(run.words, both := range(joined[-1].start, phrase.stop)) <= longest:
                joined[-1] = both
            else:
                joined.append(phrase)
        for indices in joined:
            if _seconds(run.words, indices) >= SHORTEST_SECONDS:
                spoken = run.words[indices.start : indices.stop]
                start = spoken[0].start - min(pauses[indices.start] / 2, MARGIN_SECONDS)
                end = spoken[-1].end + min(pauses[indices.stop] / 2, MARGIN_SECONDS)
                utterances.append(SafeUtterance(round(start, 3), round(end, 3), spoken))
    return utterances


def _runs(words: Sequence[Timed], faults: Sequence[Fault], seconds: float) -> Iterator[_Run]:
    before_word: dict[int, Fault] = {}  # of two faults in one place, the untranscribed speech, which comes first
    left_out = 0
    for fault in faults:
        before_word.setdefault(fault.position - left_out, fault)
        left_out += len(fault.words)
    for first, end in pairwise(sorted({0, *before_word, len(words)})):
        earlier = before_word.get(first)
        later = before_word.get(end)
        start_time = 0.0 if earlier is None else earlier.end if earlier.kind == UNTRANSCRIBED else earlier.start
        end_time = seconds if later is None else later.start if later.kind == UNTRANSCRIBED else later.end
        yield _Run(words[first:end], start_time, end_time, earlier is not None, later is not None)


def _phrases(words: Sequence[Timed], pauses: Sequence[float], longest: float) -> Iterator[range]:
    """The indices of each phrase's words. One that would last over ``longest`` seconds is divided near its middle."""
    edges = [index for index in range(1, len(words)) if pauses[index] >= PAUSE_SECONDS]
    waiting = [range(*pair) for pair in pairwise([0, *edges, len(words)])][::-1]
    while waiting:
        phrase = waiting.pop()
        if len(phrase) == 1 or _seconds(words, phrase) <= longest:
            yield phrase
        else:
            middle = phrase[len(phrase) // 2]
            cut = max(phrase[1:], key=lambda index: (round(pauses[index], 3), -abs(index - middle)))
            waiting += [range(cut, phrase.stop), range(phrase.start, cut)]


def _seconds(words: Sequence[Timed], indices: range) -> float:
    return words[indices[-1]].end - words[indices[0]].start
