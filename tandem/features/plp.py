"""Perceptual linear prediction (Hermansky 1990)."""

import math

import torch
from torch import Tensor

from tandem.features.bands import BandFrontEnd, heard_frequencies
from tandem.features.mfcc import lifter_weights
from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent

CEPSTRUM_POINTS = 256  # of the all-pole spectrum; loudness spectra are smooth, so their cepstra do not alias
LOUDNESS_POWER = 1 / 3  # Hermansky's power law from intensity to loudness


def bark(hertz: Tensor) -> Tensor:
    return 6 * torch.asinh(hertz / 600)


def _masking(distance: Tensor) -> Tensor:
    """Hermansky's critical-band curve, at a ``distance`` in Bark above the band's centre.

    It rises by 10 dB to the Bark from -2.5, is flat within half a Bark, and falls by 25 dB to the Bark up to 1.3.
    """
    curve = 10 ** torch.minimum(distance + 0.5, -2.5 * (distance - 0.5)).clamp(max=0)
    return curve * ((distance >= -2.5) & (distance <= 1.3))


def _equal_loudness(hertz: Tensor) -> Tensor:
    """Hermansky's curve of the ear's sensitivity, whose corners lie at 400, 1200 and 3100 Hz."""
    square = hertz.square()
    return (square / (square + 400.0**2)).square() * (square + 1200.0**2) / (square + 3100.0**2)


def band_centres(spectrum: Spectrum) -> Tensor:
    """The centres in Bark, about one apart, from 0 to the Nyquist frequency: 17 at 8 kHz, 21 at 16 kHz."""
    nyquist_bark = float(bark(spectrum.frequencies[-1]))
    return torch.linspace(0, nyquist_bark, math.ceil(nyquist_bark) + 1)


@persistent
class Plp(BandFrontEnd):
    """Computes the cepstra ``[T, order + 1]`` of an all-pole model of the loudness in critical bands.

    Args:
        spectrum: The framing and the power spectrum.
        order: The number of poles, and of cepstra after C0, which is the model's log gain.
        lifter: Kaldi's ``cepstral-lifter``; 0 turns it off.
    """

    def __init__(self, spectrum: Spectrum, order: int = 12, lifter: float = 22.0) -> None:
        super().__init__()
        self.spectrum = spectrum
        self.order = order
        self.lifter = lifter
        self.register_buffer("filters", self.filters_at(1.0))

    def filters_at(self, warp: float) -> Tensor:
        centres = band_centres(self.spectrum)[1:-1]
        distance = bark(heard_frequencies(self.spectrum, warp))[:, None] - centres
        centres_hz = 600 * torch.sinh(centres / 6)  # the inverse of bark
        return _masking(distance) * _equal_loudness(centres_hz)

    def loudness(self, energies: Tensor) -> Tensor:
        """``[T, bands]``. The bands at 0 and at the Nyquist frequency copy their neighbours."""
        inner = energies.pow(LOUDNESS_POWER)
        return torch.cat([inner[:, :1], inner, inner[:, -1:]], dim=1)

    def from_bands(self, energies: Tensor) -> Tensor:
        loudness = self.loudness(energies)
        if len(loudness) == 0:
            return loudness.new_zeros(0, self.order + 1)
        autocorrelation = torch.fft.irfft(loudness.double())[:, : self.order + 1]
        lags = torch.arange(self.order, device=energies.device)
        toeplitz = autocorrelation[:, (lags[:, None] - lags).abs()]
        predictor = torch.linalg.solve(toeplitz, autocorrelation[:, 1:])
        gain = autocorrelation[:, :1] - (predictor * autocorrelation[:, 1:]).sum(1, keepdim=True)
        inverse_filter = torch.cat([torch.ones_like(gain), -predictor], dim=1).float()
        response = torch.fft.rfft(inverse_filter, CEPSTRUM_POINTS)
        all_pole_spectrum = gain.float() / (response.real.square() + response.imag.square())
        cepstra = torch.fft.irfft(all_pole_spectrum.log())
        return cepstra[:, : self.order + 1] * lifter_weights(self.order + 1, self.lifter).to(cepstra)
