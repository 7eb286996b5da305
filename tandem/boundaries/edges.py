"""Placing the boundaries of one chain of segments: what each place scores, and the rounds of re-estimation."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tandem.boundaries.forward_backward import boundary_posteriors
from tandem.boundaries.segment_models import SegmentModels

# Lengths are in frames of 5 ms.
ROUNDS = 6
REACH = 18  # on each side of the first pass's boundary
FIRST_PASS_DEVIATION = 2.0  # of a Laplace prior around that boundary, once its bias is taken off
PAUSE_DEVIATION = 10.0  # the same beside a pause, whose edges a recogniser places worst
LONGEST_USUAL_MOVE = 8  # a longer one mends a mistake, and counts only so much towards a bias
BIAS_PRIOR = 10.0  # boundaries that did not move, among those of each phone
BIAS_SWEEPS = 3
LENGTH_WEIGHT = 2.0  # nats for a squared log-ratio of 1 between a segment's length and its phone's usual one
SHORTEST_LENGTH = 2  # that enters such a ratio
SHORTEST_SEGMENT = 4
ACOUSTIC_SCALE = 0.1  # neighbouring frames are far from independent
CHANGE_FRAMES = 3  # on each side of a place, between whose means the change is measured
CHANGE_WEIGHT = 1.0  # nats for a change of one standard deviation towards the next phone
FLUX_WEIGHT = 1.0  # the same for a change in any direction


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
    frameless = np.flatnonzero(shortest == 0)  # such a segment keeps its times, so that it does not vanish
    staying = np.concatenate([fixed, frameless, frameless + 1])
    around = np.arange(-REACH - CHANGE_FRAMES, REACH + CHANGE_FRAMES)
    windows = frames.take(centres[1:-1, None] + around, axis=0, mode="clip")
    exact = centres.astype(float)
    expected = edges
    for round_number in range(ROUNDS):
        models = SegmentModels.fit(frames, exact.round().astype(int), phones)
        scores = -np.abs(places - expected[:, None]) / deviations[:, None]
        scores[staying] = np.where(places[staying] == centres[staying, None], 0.0, -np.inf)
        scores[1:-1] += ACOUSTIC_SCALE * _likelihoods(models, windows[:, CHANGE_FRAMES:-CHANGE_FRAMES])
        scores[1:-1] += CHANGE_WEIGHT * _changes(models, windows)
        scores += FLUX_WEIGHT * _flux(models, frames).take(places, mode="clip")
        if round_number:  # the first pass's lengths are biased
            scores -= LENGTH_WEIGHT * _length_errors(exact, places, phones, is_pause)
        exact = np.maximum.accumulate((boundary_posteriors(scores, places, shortest) * places).sum(1))
        expected = edges + np.pad(usual_moves((exact - edges)[1:-1], phones), 1)
    exact[staying] = edges[staying]
    return exact


def usual_moves(moves: np.ndarray, phones: np.ndarray) -> np.ndarray:
    """The part of the inner boundaries' ``moves`` ``[S - 1]`` that the ``phones`` ``[S]`` on their two sides explain.

    A recogniser starts or ends a phone too early or too late by much the same everywhere. Each move is fitted as the
    sum of an offset for the phone that ends and one for the phone that starts, by ridge regression.
    """

    def shrunk_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        return (np.bincount(groups, values) / (np.bincount(groups) + BIAS_PRIOR))[groups]

    moves = moves.clip(-LONGEST_USUAL_MOVE, LONGEST_USUAL_MOVE)
    of_start = np.zeros(len(moves))
    for _ in range(BIAS_SWEEPS):
        of_end = shrunk_means(moves - of_start, phones[:-1])
        of_start = shrunk_means(moves - of_end, phones[1:])
    return of_end + of_start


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


def _flux(models: SegmentModels, frames: np.ndarray) -> np.ndarray:
    """How far the ``frames`` ``[F, D]`` move across each place ``[F + 1]``, in pooled standard deviations."""
    padded = np.pad(frames @ models.pooled_whitener, ((CHANGE_FRAMES, CHANGE_FRAMES), (0, 0)), mode="edge")
    means = sliding_window_view(padded, CHANGE_FRAMES, axis=0).mean(-1)
    return np.linalg.norm(means[CHANGE_FRAMES:] - means[:-CHANGE_FRAMES], axis=1)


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
