"""Moving an alignment's boundaries to where short-window cepstra change. It needs no labels but the alignment's own.

A recogniser's frames see 25 ms or far more, and deltas, splicing or attention spread each sound over its neighbours.
Nothing in training ties a phone's states to its true start. So each boundary is sought again, near where it is::

    first pass    |  pause  |   s    |    i     |  pause  |
    its places           .......  .......    .......          every 5 ms
    second pass   |  pause    |   s  |   i    |    pause  |   the posterior mean of each

Gaussians are fitted to the segments, forward-backward places the boundaries, and both are repeated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tandem.audio.timed import Timed
from tandem.boundaries.cepstra import FRAME_SECONDS
from tandem.boundaries.forward_backward import boundary_posteriors
from tandem.boundaries.segment_models import SegmentModels

# Lengths are in frames of 5 ms.
ROUNDS = 4
REACH = 18  # on each side of the first pass's boundary
FIRST_PASS_DEVIATION = 3.0  # of a Laplace prior around that boundary
PAUSE_DEVIATION = 10.0  # the same beside a pause, whose edges a recogniser places worst
LENGTH_WEIGHT = 2.0  # nats for a squared log-ratio of 1 between a segment's length and its phone's usual one
SHORTEST_LENGTH = 2  # that enters such a ratio
SHORTEST_SEGMENT = 4
ACOUSTIC_SCALE = 0.1  # neighbouring frames are far from independent
CHANGE_FRAMES = 3  # on each side of a place, between whose means the change is measured
CHANGE_WEIGHT = 1.5  # nats for a change of one standard deviation towards the next phone
PAUSE_MARGIN = 40  # of a long pause, only so much beside the speech is modelled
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
    stretches = [stretch for number, draft in enumerate(drafts) for stretch in _stretches(number, draft)]
    before: list[list[float]] = [[] for _ in drafts]
    after: list[list[float]] = [[] for _ in drafts]
    for batch in _batches([stretch for stretch in stretches if stretch.frames]):
        for stretch, times in zip(batch, _exact_times(batch, drafts)):
            before[stretch.draft] += stretch.times
            after[stretch.draft] += times
    return [Retiming(np.array(old), np.array(new)) for old, new in zip(before, after)]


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


def exact_edges(
    frames: np.ndarray, edges: np.ndarray, phones: np.ndarray, fixed: Sequence[int], pause: int | None = None
) -> np.ndarray:
    """Move the boundaries of a chain of ``S`` segments to their posterior means.

    Args:
        frames: The cepstra ``[F, D]``.
        edges: Where the first pass starts each segment, and then ``F``: ``[S + 1]``, in frames and their fractions.
        phones: The phone of each segment ``[S]``, numbered from 0.
        fixed: The numbers of the boundaries that stay, among them the first and the last.
        pause: The number of the phone that is a pause, if any is.

    Returns:
        The new ``edges`` ``[S + 1]``.
    """
    centres = np.maximum.accumulate(edges.round().astype(int).clip(0, len(frames)))
    places = centres[:, None] + np.arange(-REACH, REACH + 1)
    shortest = np.minimum(np.diff(centres), SHORTEST_SEGMENT)
    is_pause = phones == pause
    is_beside_pause = np.append(is_pause, False) | np.append(False, is_pause)
    deviations = np.where(is_beside_pause, PAUSE_DEVIATION, FIRST_PASS_DEVIATION)
    prior = -np.abs(places - edges[:, None]) / deviations[:, None]
    frameless = np.flatnonzero(shortest == 0)  # such a segment keeps its times, so that it does not vanish
    staying = np.concatenate([fixed, frameless, frameless + 1])
    prior[staying] = np.where(places[staying] == centres[staying, None], 0.0, -np.inf)
    around = np.arange(-REACH - CHANGE_FRAMES, REACH + CHANGE_FRAMES)
    windows = frames.take(centres[1:-1, None] + around, axis=0, mode="clip")
    exact = centres.astype(float)
    for round_number in range(ROUNDS):
        models = SegmentModels.fit(frames, exact.round().astype(int), phones)
        scores = prior.copy()
        scores[1:-1] += ACOUSTIC_SCALE * _likelihoods(models, windows[:, CHANGE_FRAMES:-CHANGE_FRAMES])
        scores[1:-1] += CHANGE_WEIGHT * _changes(models, windows)
        if round_number:  # the first pass's lengths are biased
            scores -= LENGTH_WEIGHT * _length_errors(exact, places, phones, is_pause)
        exact = np.maximum.accumulate((boundary_posteriors(scores, places, shortest) * places).sum(1))
    exact[staying] = edges[staying]
    return exact


def _likelihoods(models: SegmentModels, windows: np.ndarray) -> np.ndarray:
    """What each place of each inner boundary adds to the log-likelihood of the frames: ``[S - 1, 2 REACH + 1]``.

    A boundary that moves on by a frame gives that frame from the next segment to the last. So the total is a sum over
    the boundaries, each of which needs only its ``windows`` ``[S - 1, 2 REACH, D]`` of the frames between its places.
    """
    under_last = models.log_likelihoods(windows, slice(None, -1))
    under_next = models.log_likelihoods(windows, slice(1, None))
    return _running_sums(under_last - under_next)


def _changes(models: SegmentModels, windows: np.ndarray) -> np.ndarray:
    """How far the frames move towards the next phone across each place: ``[S - 1, 2 REACH + 1]``.

    The ``windows`` ``[S - 1, W, D]`` go ``CHANGE_FRAMES`` beyond the first place and the last.
    """
    sums = _running_sums(np.einsum("nwd,nd->nw", windows, models.directions()))
    means = (sums[:, CHANGE_FRAMES:] - sums[:, :-CHANGE_FRAMES]) / CHANGE_FRAMES
    return means[:, CHANGE_FRAMES:] - means[:, :-CHANGE_FRAMES]


def _length_errors(edges: np.ndarray, places: np.ndarray, phones: np.ndarray, is_pause: np.ndarray) -> np.ndarray:
    """How unusual each of the ``places`` ``[S + 1, K]`` makes the lengths of the two segments that meet there.

    It is the sum of their squared log-ratios to their phones' geometric mean lengths, while their other ``edges`` stay.
    A pause has no usual length.
    """

    def log_of(lengths: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(lengths, SHORTEST_LENGTH))

    usual = (np.bincount(phones, log_of(np.diff(edges))) / np.maximum(np.bincount(phones), 1))[phones, None]
    errors = np.zeros(places.shape)
    errors[1:] += ~is_pause[:, None] * (log_of(places[1:] - edges[:-1, None]) - usual) ** 2
    errors[:-1] += ~is_pause[:, None] * (log_of(edges[1:, None] - places[:-1]) - usual) ** 2
    return errors


def _running_sums(values: np.ndarray) -> np.ndarray:
    """The sums ``[N, W + 1]`` of the first 0, 1, ... ``W`` columns of ``values`` ``[N, W]``."""
    return np.pad(values, ((0, 0), (1, 0))).cumsum(1)
