"""Perceptual linear prediction (Hermansky 1990)."""

import math

import torch
from torch import Tensor

from tandem.features.bands import BandFrontEnd, heard_frequencies
from tandem.features.mfcc import lifter_weights
from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent

CEPSTRUM_POINTS = 256  # of the all-pole spectrum; loudness spectra are smooth, so their cepstra do not alias


def bark(hertz: Tensor) -> Tensor:
    return 6 * torch.asinh(hertz / 600)


def band_centres(spectrum: Spectrum) -> Tensor:
    """About one to the Bark, from 0 to the Nyquist frequency: 17 at 8 kHz, 21 at 16 kHz."""
    top = float(bark(spectrum.frequencies[-1]))
    return torch.linspace(0, top, math.ceil(top) + 1)


@persistent
class Plp(BandFrontEnd):
    """Cepstra ``[T, order + 1]`` of an all-pole model of the loudness in critical bands; C0 is its log gain."""

    def __init__(self, spectrum: Spectrum, order: int = 12, lifter: float = 22.0) -> None:
        super().__init__()
        self.spectrum = spectrum
        self.order = order
        self.lifter = lifter
        self.register_buffer("filters", self.filters_at(1.0))

    def filters_at(self, warp: float) -> Tensor:
        centres = band_centres(self.spectrum)[1:-1]
        distance = bark(heard_frequencies(self.spectrum, warp))[:, None] - centres
        masking = 10 ** torch.minimum(distance + 0.5, -2.5 * (distance - 0.5)).clamp(max=0)
        square = (600 * torch.sinh(centres / 6)).square()
        equal_loudness = (square / (square + 1.6e5)).square() * (square + 1.44e6) / (square + 9.61e6)
        return masking * ((distance >= -2.5) & (distance <= 1.3)) * equal_loudness

    def loudness(self, energies: Tensor) -> Tensor:
        """``[T, bands]``. The bands at 0 and at the Nyquist frequency copy their neighbours."""
        inner = energies.pow(1 / 3)
        return torch.cat([inner[:, :1], inner, inner[:, -1:]], dim=1)

    def from_bands(self, energies: Tensor) -> Tensor:
        loudness = self.loudness(energies)
        if len(loudness) == 0:
            return loudness.new_zeros(0, self.order + 1)
        correlation = torch.fft.irfft(loudness.double())[:, : self.order + 1]
        lags = torch.arange(self.order, device=energies.device)
        predictor = torch.linalg.solve(correlation[:, (lags[:, None] - lags).abs()], correlation[:, 1:])
        gain = correlation[:, :1] - (predictor * correlation[:, 1:]).sum(1, keepdim=True)
        inverse = torch.fft.rfft(torch.cat([torch.ones_like(gain), -predictor], dim=1).float(), CEPSTRUM_POINTS)
        cepstra = torch.fft.irfft((gain.float() / (inverse.real.square() + inverse.imag.square())).log())
        return cepstra[:, : self.order + 1] * lifter_weights(self.order + 1, self.lifter).to(cepstra)
