"""Cepstra of short windows, in which a boundary is not smeared."""

from functools import cache

import numpy as np
import torch

from tandem.audio.waveform import to_mono
from tandem.features.mfcc import FilterBank, Mfcc
from tandem.features.spectrum import Spectrum

SAMPLE_RATE = 16000
WINDOW_MS = 10.0  # about one pitch period of a low voice
SHIFT_MS = 5.0
FRAME_SECONDS = SHIFT_MS / 1000
CEPSTRA = 13


def short_cepstra(samples: np.ndarray, rate: int) -> np.ndarray:
    """The cepstra ``[F, CEPSTRA]`` of ``samples`` ``[N, channels]`` at ``rate`` hertz, without deltas.

    Frame ``f`` stands for the time from ``f * FRAME_SECONDS`` to the next frame's, and its window is centred on that.
    """
    waveform = to_mono(samples, rate, SAMPLE_RATE, "The audio")
    front_end = _front_end()
    overhang = (front_end.spectrum.length - front_end.spectrum.shift) // 2
    return front_end(torch.nn.functional.pad(waveform, (overhang, overhang))).numpy()


@cache
def _front_end() -> Mfcc:
    return Mfcc(FilterBank(Spectrum(SAMPLE_RATE, WINDOW_MS, SHIFT_MS)), CEPSTRA, lifter=0.0)
