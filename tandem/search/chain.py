"""Forward-backward along one long left-to-right chain of states, within a band.

::

    state  |                       .....
           |               ........*****      each frame has a band of the states
           |       ........********.....
           |.......********........           a path stays, steps to the next state, or skips one
           |*******........                   rarely, it jumps to any state of the band
           +----------------------------- frame

The jumps let the path find its place again after a fault of the text, and keep every probability within float32.
"""

from typing import NamedTuple

import numba
import numpy as np

JUMP_PROBABILITY = 1e-14  # to each state of the band, at each frame
LEAST_LIKELIHOOD = 1e-6  # of a class at a frame, relative to the best
NEGLIGIBLE_POSTERIOR = 1e-5


class Chain(NamedTuple):
    """``S`` states, of which the path starts in the first."""

    classes: np.ndarray  # [S], int32: the density of each state
    stay: np.ndarray  # [S], float32: the probability of its self-loop
    step: np.ndarray  # [S], of coming to it from the state before
    skip: np.ndarray  # [S], of coming to it from the state before that


class ChainPosteriors(NamedTuple):
    """What forward-backward finds at each of ``T`` frames."""

    classes: np.ndarray  # [T, C], the posterior of each class
    best_state: np.ndarray  # [T]
    best_posterior: np.ndarray  # [T], that of ``best_state``


def chain_posteriors(chain: Chain, log_likelihoods: np.ndarray, centres: np.ndarray, width: int) -> ChainPosteriors:
    """Run forward-backward. The path may end in any state of the last band.

    Args:
        chain: The states and their transitions.
        log_likelihoods: Of each class at each frame, ``[T, C]``.
        centres: The state ``[T]`` around which each frame's band lies. They must not fall.
        width: The number of states in a band.
    """
    width = min(width, len(chain.classes))
    lowest = (centres - width // 2).clip(0, len(chain.classes) - width).astype(np.int64)
    best = log_likelihoods.max(1, keepdims=True)
    likelihoods = np.maximum(np.exp(log_likelihoods - best), LEAST_LIKELIHOOD).astype(np.float32)
    forward = _forward(*chain, likelihoods, lowest, width)
    return ChainPosteriors(*_backward(*chain, likelihoods, lowest, forward))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _forward(
    classes: np.ndarray,
    stay: np.ndarray,
    step: np.ndarray,
    skip: np.ndarray,
    likelihoods: np.ndarray,
    lowest: np.ndarray,
    width: int,
) -> np.ndarray:
    """The forward probabilities ``[T, width]`` of each band, scaled to a sum of 1."""
    forward = np.empty((len(likelihoods), width), np.float32)
    held = np.zeros(len(classes) + 2, np.float32)  # the last frame's, after two states that are never reached
    jump = np.float32(JUMP_PROBABILITY)
    for frame in range(len(likelihoods)):
        first = lowest[frame]
        end = first + width
        row = forward[frame]
        same, last, second_last = held[first + 2 :], held[first + 1 :], held[first:]
        stays, steps, skips, own_classes = stay[first:end], step[first:end], skip[first:end], classes[first:end]
        for index in range(width):
            row[index] = same[index] * stays[index] + last[index] * steps[index] + second_last[index] * skips[index]
        if frame == 0:
            row[0] = 1
        emitted = likelihoods[frame]
        total = np.float32(0)
        for index in range(width):
            row[index] = (row[index] + jump) * emitted[np.uint32(own_classes[index])]
            total += row[index]
        held[first : first + 2] = 0
        scale = np.float32(1) / total
        for index in range(width):
            row[index] *= scale
            same[index] = row[index]
    return forward


@numba.njit(cache=True, nogil=True, fastmath=True)
def _backward(
    classes: np.ndarray,
    stay: np.ndarray,
    step: np.ndarray,
    skip: np.ndarray,
    likelihoods: np.ndarray,
    lowest: np.ndarray,
    forward: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of ``ChainPosteriors``."""
    num_frames, width = forward.shape
    by_class = np.zeros(likelihoods.shape, np.float32)
    best_state = np.zeros(num_frames, np.int64)
    best_posterior = np.zeros(num_frames, np.float32)
    padding = np.zeros(2, np.float32)
    step, skip = np.append(step, padding), np.append(skip, padding)
    held = np.zeros(len(classes) + 2, np.float32)  # the next frame's backward probabilities times its likelihoods
    row = np.ones(width, np.float32)
    jump = np.float32(JUMP_PROBABILITY)
    for frame in range(num_frames - 1, -1, -1):
        first = lowest[frame]
        end = first + width
        same, following, second = held[first:], held[first + 1 :], held[first + 2 :]
        stays, steps, skips, own_classes = stay[first:end], step[first + 1 :], skip[first + 2 :], classes[first:end]
        if frame < num_frames - 1:
            for index in range(width):
                row[index] = same[index] * stays[index] + following[index] * steps[index]
                row[index] += second[index] * skips[index] + jump
        before = forward[frame]
        total = np.float32(0)
        for index in range(width):
            total += before[index] * row[index]
        least = total * np.float32(NEGLIGIBLE_POSTERIOR)
        for index in range(width):
            joint = before[index] * row[index]
            if joint > least:
                posterior = joint / total
                by_class[frame, own_classes[index]] += posterior
                if posterior > best_posterior[frame]:
                    best_state[frame] = first + index
                    best_posterior[frame] = posterior
        emitted = likelihoods[frame]
        total = np.float32(0)
        for index in range(width):
            same[index] = row[index] * emitted[np.uint32(own_classes[index])]
            total += same[index]
        held[end : end + 2] = 0
        scale = np.float32(1) / total
        for index in range(width):
            same[index] *= scale
    return by_class, best_state, best_posterior
