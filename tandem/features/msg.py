"""The modulation-filtered spectrogram (Kingsbury 1998)."""

import math

import numba
import numpy as np
import torch
from scipy.signal import firwin
from torch import Tensor

from tandem.features.bands import BandFrontEnd, heard_frequencies
from tandem.features.plp import band_centres, bark
from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.runtime.transfers import upload
from tandem.transforms.context import filter_in_time

FILTER_MS = 200  # the length of the modulation filters
LOW_PASS_HZ = 8
BAND_PASS_HZ = (8, 16)
GAIN_CONTROL_MS = (160, 320)  # the time constants of the two gain controls


@persistent
class Msg(BandFrontEnd):
    """Critical-band amplitudes through a 0-8 Hz and an 8-16 Hz filter, then two gain controls: ``[T, 2 bands]``."""

    taps: Tensor

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__()
        self.spectrum = spectrum
        self.register_buffer("filters", self.filters_at(1.0))
        length = 2 * round(FILTER_MS / 2 / spectrum.shift_ms) + 1
        frame_rate = 1000 / spectrum.shift_ms
        low_pass = firwin(length, LOW_PASS_HZ, fs=frame_rate)
        band_pass = firwin(length, BAND_PASS_HZ, pass_zero=False, fs=frame_rate)
        # A filter this short lets some of a steady envelope through, which would swamp the modulations.
        self.register_buffer("taps", torch.from_numpy(np.stack([low_pass, band_pass - band_pass.mean()])).float())

    def filters_at(self, warp: float) -> Tensor:
        centres = band_centres(self.spectrum)
        spacing = centres[1]
        bin_barks = bark(heard_frequencies(self.spectrum, warp))
        distance = (bin_barks[:, None] - centres[2:-1]).abs() / spacing
        return (1 - distance).clamp(min=0)

    def from_bands(self, energies: Tensor) -> Tensor:
        envelopes = filter_in_time(energies.sqrt(), self.taps).cpu().numpy()
        for milliseconds in GAIN_CONTROL_MS:
            envelopes = gain_control(envelopes, math.exp(-self.spectrum.shift_ms / milliseconds))
        return upload(envelopes, energies.device)


@numba.njit(cache=True, nogil=True)
def gain_control(inputs: np.ndarray, decay: float) -> np.ndarray:
    """``y = x / g`` on ``[T, D]``, where ``g[t] = decay g[t - 1] + (1 - decay) |y[t]|``.

    A steady input comes out as its square root, and onsets are stressed. The gain starts settled on the first frame.
    """
    outputs = np.zeros_like(inputs)
    for band in range(inputs.shape[1] if len(inputs) else 0):
        gain = math.sqrt(abs(inputs[0, band]))
        for t in range(len(inputs)):
            decayed_gain = decay * gain
            gain = (decayed_gain + math.sqrt(decayed_gain * decayed_gain + 4 * (1 - decay) * abs(inputs[t, band]))) / 2
            if gain > 0:
                outputs[t, band] = inputs[t, band] / gain
    return outputs
