"""Telling music with held notes from speech, whose pitch is hardly ever the same a moment later.

Drums and fast passages are not found.
"""

import logging
from collections.abc import Sequence
from itertools import compress

import numpy as np

from tandem.audio.timed import Timed
from tandem.audio.waveform import Piece

log = logging.getLogger(__name__)

STRETCH_SECONDS = 5.0  # that are judged together; up to twice as many
WINDOW_SECONDS = 0.1  # so bins are 10 Hz apart
BAND = slice(10, 400)  # of the bins: 100 Hz to 4 kHz
ENVELOPE_BINS = 15  # a peak stands above the mean of so many
SOUNDING_DB = 20.0  # below the loudest window
SAME_PEAKS = 0.8  # the least cosine between the peaks of two windows that hold one note
HELD_SHARE = 0.5  # of the sounding windows, in music; speech stays below 0.3
FEWEST_WINDOWS = 15  # that sound; fewer may be one drawn-out word


def doubted_in_music(words: Sequence[Timed], piece: Piece, name: str) -> list[Timed]:
    """The ``words`` that were recognised in a ``piece`` of the recording ``name``, with no confidence in its music.

    A recogniser has only words and pauses to choose from, so its posteriors in music can be as high as any.
    """
    if not words:
        return []
    stretches = np.array_split(piece.samples[:, 0], max(int(piece.seconds / STRETCH_SECONDS), 1))
    is_music = np.array([held_share(stretch, piece.rate) > HELD_SHARE for stretch in stretches])
    middles = np.array([(word.start + word.end) / 2 for word in words]) - piece.start
    in_music = is_music[(middles / piece.seconds * len(stretches)).astype(int).clip(0, len(stretches) - 1)]
    if doubted := list(compress(words, in_music)):
        log.warning(
            f"{name}: the sound between {doubted[0].start:.1f} and {doubted[-1].end:.1f} s has the held notes of "
            f"music, so {len(doubted)} words there get the confidence 0. Unless they are sung, leave them out."
        )
    return [word._replace(confidence=0.0) if doubt else word for word, doubt in zip(words, in_music)]


def held_share(samples: np.ndarray, rate: int) -> float:
    """The share of the sounding windows of ``samples`` ``[N]`` whose spectral peaks are those of the next window."""
    length = round(WINDOW_SECONDS * rate)
    windows = samples[: len(samples) // length * length].reshape(-1, length)
    if len(windows) <= FEWEST_WINDOWS:
        return 0.0
    spectra = np.abs(np.fft.rfft(windows * np.hanning(length).astype(np.float32)))[:, BAND]
    spectra = (spectra - np.median(spectra, axis=0)).clip(0)  # a hum that never changes is no music
    power = np.square(spectra).sum(1)
    is_sounding = power[:-1] > power.max() / 10 ** (SOUNDING_DB / 10)
    if is_sounding.sum() < FEWEST_WINDOWS:
        return 0.0
    peaks = _peaks(np.sqrt(spectra))  # the root lets the upper harmonics count, in which a glide shows most
    cosines = (peaks[:-1] * peaks[1:]).sum(1)
    return float((cosines[is_sounding] > SAME_PEAKS).mean())


def _peaks(spectra: np.ndarray) -> np.ndarray:
    """What stands above the envelope of each of the ``spectra`` ``[T, bins]``, scaled to a length of 1."""
    reach = ENVELOPE_BINS // 2
    sums = np.pad(spectra, ((0, 0), (reach + 1, reach)), mode="edge").cumsum(1)
    envelope = (sums[:, ENVELOPE_BINS:] - sums[:, :-ENVELOPE_BINS]) / ENVELOPE_BINS
    peaks = (spectra - envelope).clip(0)
    return peaks / np.maximum(np.linalg.norm(peaks, axis=1, keepdims=True), np.finfo(peaks.dtype).tiny)
