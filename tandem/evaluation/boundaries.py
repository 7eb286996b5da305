"""How far an aligner's boundaries lie from those that a person placed."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tandem.audio.timed import Timed
from tandem.errors import TandemError
from tandem.formats.text import read_lines
from tandem.lexicon.dictionary import STRESSED
from tandem.transcripts.textgrid import SILENCES

# The costs of the edit alignment are in seconds. They are the Montreal Forced Aligner's, so that figures compare.
UNPAIRED_COST = 2.0
OTHER_LABEL_COST = 2.0
FURTHEST = 2 * UNPAIRED_COST  # a pair that costs more is worse than none
TOLERANCES_MS = (10, 20, 50)
PAUSE = ""

LabelMap = Mapping[tuple[str, ...], Sequence[str]]
"""For a run of the reference's labels, which becomes one interval, the aligner's labels that count as the same."""


class Boundary(NamedTuple):
    """The ``start`` or the ``end`` of an interval, at its times in the reference and in the alignment."""

    label: str
    edge: str
    beside_pause: bool
    """Whether the reference has a pause, or the file's end, on its other side."""
    reference: float
    aligned: float

    @property
    def error_ms(self) -> float:
        """Negative if the aligner is early."""
        return 1000 * (self.aligned - self.reference)


class Comparison(NamedTuple):
    """The ``boundaries`` of paired intervals, and how many of the reference's words or phones are ``unpaired``."""

    boundaries: list[Boundary]
    unpaired: int


class Accuracy(NamedTuple):
    """Of ``count`` boundaries, in milliseconds. ``within`` has the percentage for each of ``TOLERANCES_MS``."""

    count: int  # type: ignore[assignment]
    mean: float
    median: float
    bias: float
    within: list[float]

    @classmethod
    def of(cls, boundaries: Sequence[Boundary]) -> "Accuracy":
        errors = np.array([boundary.error_ms for boundary in boundaries]).round(6)
        sizes = np.abs(errors)
        within = [100 * float(np.mean(sizes <= tolerance)) for tolerance in TOLERANCES_MS]
        return cls(len(errors), float(sizes.mean()), float(np.median(sizes)), float(errors.mean()), within)


def read_label_map(path: Path, encoding: str | None = None) -> LabelMap:
    """Read lines such as ``tcl t = t`` or ``ix = ih ah``. With nothing after the ``=``, the labels are a pause.

    A ``#`` that stands alone starts a comment. Lines with the same left side add up.
    """
    labels: dict[tuple[str, ...], list[str]] = {}
    for number, line in read_lines(path, encoding):
        fields = list(takewhile(lambda field: field != "#", line.split()))
        if not fields:
            continue
        if "=" not in fields[1:]:
            raise TandemError(f"{path}, line {number}: expected the reference's labels, ' = ', then the aligner's.")
        middle = fields.index("=", 1)
        run = tuple(map(_plain, fields[:middle]))
        same = [_plain(label) for label in fields[middle + 1 :]]
        labels.setdefault(run, []).extend(same or [PAUSE])
    if not labels:
        raise TandemError(f"{path}: maps no label. Write lines such as 'ix = ih ah', or leave out --map.")
    return labels


def compare(reference: Sequence[Timed], aligned: Sequence[Timed], label_map: LabelMap | None = None) -> Comparison:
    """Pair the intervals of two tiers by the cheapest edit alignment, and take the start and the end of each pair.

    A pair costs the distance of its starts and of its ends, and ``OTHER_LABEL_COST`` more if its labels differ. Letter
    case and stress digits do not count. A pause pairs only with a pause, and gives no boundaries of its own.

    Args:
        reference: The intervals that are taken for true, in order of time, with those of pauses.
        aligned: The aligner's.
        label_map: For a reference with other labels than the aligner's.
    """
    truths, accepted = _intervals(reference, label_map or {})
    found, _ = _intervals(aligned, {})
    labels = [PAUSE, *(truth.text for truth in truths), PAUSE]
    boundaries = []
    for index, found_index in _pairs(truths, accepted, found):
        truth = truths[index]
        if truth.text:
            boundaries += [
                Boundary(truth.text, "start", labels[index] == PAUSE, truth.start, found[found_index].start),
                Boundary(truth.text, "end", labels[index + 2] == PAUSE, truth.end, found[found_index].end),
            ]
    return Comparison(boundaries, unpaired=sum(map(bool, labels)) - len(boundaries) // 2)


def _plain(label: str) -> str:
    label = label.strip().casefold()
    if label in SILENCES:
        return PAUSE
    return label[:-1] if STRESSED.fullmatch(label) else label


def _intervals(tier: Sequence[Timed], label_map: LabelMap) -> tuple[list[Timed], list[set[str]]]:
    """With plain labels, and with the map's runs and neighbouring pauses joined; and the labels that each accepts."""
    labels = [_plain(interval.text) for interval in tier]
    longest = max(map(len, label_map), default=1)
    intervals: list[Timed] = []
    accepted = []
    first = 0
    while first < len(tier):
        runs = (tuple(labels[first : first + length]) for length in range(longest, 0, -1))
        run = next((run for run in runs if run in label_map), (labels[first],))
        same = {run[-1], *label_map.get(run, ())}
        interval = Timed(PAUSE if PAUSE in same else " ".join(run), tier[first].start, tier[first + len(run) - 1].end)
        if intervals and intervals[-1].text == interval.text == PAUSE:
            intervals[-1] = intervals[-1]._replace(end=interval.end)
        else:
            intervals.append(interval)
            accepted.append(same)
        first += len(run)
    return intervals, accepted


def _pairs(truths: Sequence[Timed], accepted: Sequence[set[str]], found: Sequence[Timed]) -> list[tuple[int, int]]:
    """The indices of the pairs that save most against leaving all unpaired.

    Only intervals that start within ``FURTHEST`` can pair. So each row of the table is a band, and time is linear.
    """
    starts = np.array([interval.start for interval in found])
    ends = np.array([interval.end for interval in found])
    rows = []
    low = 0
    saved = np.zeros(1)  # the most with the truths so far and the first ``low``, ``low + 1``, ... of ``found``
    for truth, labels in zip(truths, accepted):
        last_low = low
        low, high = np.searchsorted(starts, [truth.start - FURTHEST, truth.start + FURTHEST]).tolist()
        label_costs = [_label_cost(truth.text, labels, interval.text) for interval in found[low:high]]
        costs = np.abs(starts[low:high] - truth.start) + np.abs(ends[low:high] - truth.end) + label_costs
        without = saved.take(np.arange(low, high + 1) - last_low, mode="clip")
        paired = np.append(-np.inf, without[:-1] + FURTHEST - costs)
        saved = np.maximum.accumulate(np.maximum(without, paired))
        rows.append((low, saved == without, saved == paired))
    pairs = []
    count = len(found)
    for index, (low, is_unpaired, is_paired) in reversed(list(enumerate(rows))):
        count = min(count, low + len(is_paired) - 1)
        while count > low and not (is_unpaired[count - low] or is_paired[count - low]):
            count -= 1
        if count > low and not is_unpaired[count - low]:
            count -= 1
            pairs.append((index, count))
    return pairs[::-1]


def _label_cost(truth: str, accepted: set[str], label: str) -> float:
    if (truth == PAUSE) != (label == PAUSE):
        return np.inf
    return 0.0 if label in accepted else OTHER_LABEL_COST
