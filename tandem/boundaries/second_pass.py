"""Moving an alignment's boundaries to where short-window cepstra change. It needs no labels but the alignment's own.

A recogniser's frames see 25 ms or far more, and deltas, splicing or attention spread each sound over its neighbours.
Nothing in training ties a phone's states to its true start. So each boundary is sought again, near where it is::

    first pass    |  pause  |   s    |    i     |  pause  |
    its places           .......  .......    .......          every 5 ms
    second pass   |  pause    |   s  |   i    |    pause  |   the posterior mean of each

Gaussians are fitted to the segments, forward-backward places the boundaries, and both are repeated.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tandem.audio.timed import Timed
from tandem.boundaries.cepstra import FRAME_SECONDS
from tandem.boundaries.edges import exact_edges

SHORTEST_PAUSE = 0.055  # seconds. A shorter gap between words is mostly a stop's closure, or creak
PAUSE_MARGIN = 40  # frames. Of a long pause, only so much beside the speech is modelled
PAUSE = ""
MOST_FRAMES = 240_000  # are fitted together, which bounds the memory: 20 minutes


class Draft(NamedTuple):
    """A first alignment of one recording."""

    phones: Sequence[Timed]
    """In order of time, with gaps for the pauses."""
    cepstra: np.ndarray
    """The ``short_cepstra`` ``[F, D]`` of the recording, from its time 0."""
    speaker: str = ""


class Retiming(NamedTuple):
    """The boundaries of one recording ``before`` and ``after`` the second pass, in seconds."""

    before: np.ndarray
    after: np.ndarray

    def __call__(self, units: Sequence[Timed]) -> list[Timed]:
        """Phones, or words or other units that start and end with phones, at their new times to the millisecond."""
        if not len(self.before):
            return list(units)
        times = np.interp([(unit.start, unit.end) for unit in units], self.before, self.after).round(3)
        return [unit._replace(start=start, end=end) for unit, (start, end) in zip(units, times.tolist())]


class _Stretch(NamedTuple):
    """Segments that follow each other in the draft of that number. Its two outer boundaries do not move."""

    draft: int
    labels: list[str]
    times: list[float]

    @property
    def frames(self) -> range:
        return range(round(self.times[0] / FRAME_SECONDS), round(self.times[-1] / FRAME_SECONDS))


def second_pass(drafts: Sequence[Draft]) -> list[Retiming]:
    """Find the exact boundaries of each of the ``drafts``. They share their phones' Gaussians, so more are better."""
    closed = [draft._replace(phones=_without_short_pauses(draft.phones)) for draft in drafts]
    stretches = [stretch for number, draft in enumerate(closed) for stretch in _stretches(number, draft)]
    before: list[list[float]] = [[] for _ in drafts]
    after: list[list[float]] = [[] for _ in drafts]
    for batch in _batches([stretch for stretch in stretches if stretch.frames]):
        for stretch, times in zip(batch, _exact_times(batch, drafts)):
            before[stretch.draft] += stretch.times
            after[stretch.draft] += times
    retimings = []
    for draft, closed_draft, old, new in zip(drafts, closed, before, after):
        if old:
            retimings.append(Retiming(_edge_times(draft.phones), np.interp(_edge_times(closed_draft.phones), old, new)))
        else:
            retimings.append(Retiming(np.zeros(0), np.zeros(0)))
    return retimings


def _edge_times(phones: Sequence[Timed]) -> np.ndarray:
    """The start and the end of each, in order: ``[2 phones]``."""
    return np.ravel([(phone.start, phone.end) for phone in phones])


def _without_short_pauses(phones: Sequence[Timed]) -> list[Timed]:
    """The two phones around such a pause meet in its middle."""
    closed = list(phones)
    for index, (last, following) in enumerate(pairwise(phones)):
        if 0 < following.start - last.end < SHORTEST_PAUSE:
            middle = (last.end + following.start) / 2
            closed[index] = closed[index]._replace(end=middle)
            closed[index + 1] = following._replace(start=middle)
    return closed


def _stretches(number: int, draft: Draft) -> list[_Stretch]:
    """Divide a draft at its long pauses. The inside of those may hold anything, such as untranscribed speech."""
    if not (draft.phones and len(draft.cepstra)):
        return []
    margin = PAUSE_MARGIN * FRAME_SECONDS
    stretches = [_Stretch(number, [], [max(draft.phones[0].start - margin, 0.0)])]

    def add(label: str, end: float) -> None:
        if end > stretches[-1].times[-1]:
            stretches[-1].labels.append(label)
            stretches[-1].times.append(end)

    for phone in draft.phones:
        last_end = stretches[-1].times[-1]
        if phone.start - last_end > 2 * margin:
            add(PAUSE, last_end + margin)
            stretches.append(_Stretch(number, [], [phone.start - margin]))
        add(PAUSE, phone.start)
        add(phone.text, phone.end)
    add(PAUSE, min(draft.phones[-1].end + margin, len(draft.cepstra) * FRAME_SECONDS))
    return stretches


def _batches(stretches: Sequence[_Stretch]) -> list[list[_Stretch]]:
    """In order, and of about equal length, so that none is left with little speech."""
    lengths = np.array([len(stretch.frames) for stretch in stretches], int)
    count = -(-lengths.sum() // MOST_FRAMES)
    batches: list[list[_Stretch]] = [[] for _ in range(count)]
    for stretch, first_frame in zip(stretches, lengths.cumsum() - lengths):
        batches[first_frame * count // lengths.sum()].append(stretch)
    return list(filter(None, batches))


def _exact_times(stretches: Sequence[_Stretch], drafts: Sequence[Draft]) -> list[list[float]]:
    """The new ``times`` of each stretch. All are laid end to end, and searched as one chain."""
    starts = np.cumsum([0, *(len(stretch.frames) for stretch in stretches)])
    shifts = [start - stretch.frames.start for stretch, start in zip(stretches, starts)]
    edges = [0.0]
    fixed = [0]
    for stretch, shift, end in zip(stretches, shifts, starts[1:]):
        edges += [time / FRAME_SECONDS + shift for time in stretch.times[1:-1]]
        edges.append(end)
        fixed.append(len(edges) - 1)
    labels, phones = np.unique([label for stretch in stretches for label in stretch.labels], return_inverse=True)
    pause = 0 if labels[0] == PAUSE else None
    exact = exact_edges(_normalised_frames(stretches, drafts), np.array(edges), phones, fixed, pause)
    return [
        [stretch.times[0], *((exact[first + 1 : last] - shift) * FRAME_SECONDS), stretch.times[-1]]
        for stretch, shift, first, last in zip(stretches, shifts, fixed, fixed[1:])
    ]


def _normalised_frames(stretches: Sequence[_Stretch], drafts: Sequence[Draft]) -> np.ndarray:
    """The cepstra ``[F, D]`` of the stretches end to end, less each speaker's mean."""
    blocks = [drafts[stretch.draft].cepstra.take(stretch.frames, axis=0, mode="clip") for stretch in stretches]
    frames = np.concatenate(blocks, dtype=np.float64)
    _, speakers = np.unique([drafts[stretch.draft].speaker for stretch in stretches], return_inverse=True)
    frame_speakers = np.repeat(speakers, [len(block) for block in blocks])
    sums = np.stack([np.bincount(frame_speakers, column) for column in frames.T], axis=1)
    means = sums / np.bincount(frame_speakers)[:, None]
    return frames - means[frame_speakers]
