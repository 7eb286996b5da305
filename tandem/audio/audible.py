"""Finding the sounds that a listener would hear above the background, however soft they are.

The ear follows each band of frequencies by itself, so it hears a voice whose overall level is below that of a hiss or
a hum. Nothing here depends on how loud the rest of the recording is.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tandem.audio.levels import block_length, near, nearby, without_dips, without_peaks

BAND_EDGES = (150, 450, 850, 1400, 2400, 3800, 7000)  # hertz
LOWEST_BAND_DB = -96.0  # the front ends' dither covers anything softer
CHUNK_BLOCKS = 1024  # whose spectra are held at once

# A band's background is the level that it holds for two seconds, apart from dips of under a quarter of a second.
BACKGROUND_REACH = 20  # blocks on each side
DIP_REACH = 2
AUDIBLE_DB = 2.5  # above the background
OWN_SHARE_DB = 6.0  # by which a block may lie below the mean of itself and its neighbours
SYLLABLE_REACH = 1  # a sound that is not audible this many blocks to each side is a click


def audible_blocks(samples: np.ndarray, rate: int) -> np.ndarray:
    """Which whole blocks of ``samples`` ``[N]`` stand out of the background for as long as a syllable: ``[B]``."""
    if len(samples) < block_length(rate):
        return np.zeros(0, bool)
    stands_out = np.any([_stands_out(power) for power in band_power(samples, rate).T], axis=0)
    return near(np.all(nearby(stands_out, SYLLABLE_REACH), axis=1), SYLLABLE_REACH)


def band_power(samples: np.ndarray, rate: int) -> np.ndarray:
    """The mean square of ``samples`` ``[N]`` in each band below ``rate / 2``, for each whole block: ``[B, bands]``.

    Each block is the middle half of a Hann window.
    """
    length = block_length(rate)
    padded = np.pad(samples, (length // 2, length), mode="reflect")
    windows = sliding_window_view(padded, 2 * length)[::length][: len(samples) // length]
    taper = np.hanning(2 * length)
    edge_bins = [round(edge * 2 * length / rate) for edge in BAND_EDGES if edge <= rate / 2]
    chunks = []
    for start in range(0, len(windows), CHUNK_BLOCKS):
        spectra = np.abs(np.fft.rfft(windows[start : start + CHUNK_BLOCKS] * taper)) ** 2
        chunks.append(np.add.reduceat(spectra, edge_bins, axis=1)[:, :-1])
    return np.concatenate(chunks) / (length * np.square(taper).sum())


def _stands_out(power: np.ndarray) -> np.ndarray:
    """Where the ``power`` ``[B]`` of one band lies above its background."""
    levels = _decibels(nearby(power, 1).mean(1))  # the level of noise in a single block varies too much
    # Hiss at either end, which an editor may have added, is taken to go on beyond the recording.
    extended = np.pad(without_dips(levels, DIP_REACH), BACKGROUND_REACH, mode="edge")
    background = without_peaks(extended, BACKGROUND_REACH)[BACKGROUND_REACH:-BACKGROUND_REACH]
    # The mean spreads a click over its neighbours, whose own levels show that it is not theirs.
    return (levels > background + AUDIBLE_DB) & (_decibels(power) > levels - OWN_SHARE_DB)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 10 ** (LOWEST_BAND_DB / 10)))
