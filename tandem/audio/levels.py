"""Levels of audio in short blocks, and windows over them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BLOCK_SECONDS = 0.05  # a level is measured over this
PARTS = 5  # of a block; each loses its own mean, which takes out rumble
LOWEST_DB = -90.0  # the front ends' dither, below which all levels sound alike


def block_length(rate: int) -> int:
    """The number of samples in a block at ``rate`` hertz."""
    return PARTS * round(BLOCK_SECONDS * rate / PARTS)


def block_levels(samples: np.ndarray, rate: int) -> np.ndarray:
    """The power of each whole block of ``samples`` ``[N]``, in decibels of full scale: ``[B]``."""
    length = block_length(rate)
    parts = samples[: len(samples) // length * length].reshape(-1, PARTS, length // PARTS)
    return 10 * np.log10(np.maximum(parts.var(2).mean(1), 10 ** (LOWEST_DB / 10)))


def without_peaks(levels: np.ndarray, reach: int) -> np.ndarray:
    """At each of the ``levels`` ``[B]``, the highest that is held for a whole window of ``2 reach + 1`` blocks.

    Unlike a running minimum, this follows a step from room tone to louder hiss at once.
    """
    return np.asarray(nearby(nearby(levels, reach).min(1), reach).max(1))


def without_dips(levels: np.ndarray, reach: int) -> np.ndarray:
    """The ``levels`` ``[B]`` with each dip filled that is shorter than ``2 reach + 1`` blocks."""
    return -without_peaks(-levels, reach)


def near(mask: np.ndarray, reach: int) -> np.ndarray:
    """Which blocks lie within ``reach`` of one in ``mask`` ``[B]``."""
    return np.asarray(nearby(mask, reach).any(1))


def nearby(values: np.ndarray, reach: int) -> np.ndarray:
    """Each of the ``values`` ``[B]`` with ``reach`` neighbours on each side: ``[B, 2 reach + 1]``."""
    return sliding_window_view(np.pad(values, reach, mode="edge"), 2 * reach + 1)


def runs_of(mask: np.ndarray) -> np.ndarray:
    """The start and end ``[K, 2]`` of each run of true values in ``mask`` ``[N]``."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
