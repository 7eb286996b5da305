"""What the filter-bank front ends share, and their vocal tract length normalisation."""

import numpy as np
import torch
from torch import Tensor

from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.runtime.transfers import upload
from tandem.transforms.base import Transform

KNEE_HZ = 500.0  # below the Nyquist frequency: where the warp bends, so that the top of the spectrum stays in place
WARP_DECIMALS = 4  # a factor arrives as a float32, and is rounded to what was meant


class BandFrontEnd(Transform):
    """Computes frames from the energies in a bank of filters.

    A subclass gives ``filters_at`` and ``from_bands``, and sets ``spectrum`` and the unwarped ``filters``.

    A VTLN ``warp`` factor moves each filter from the frequency ``f`` to ``f / warp``, as in Kaldi. So a short vocal
    tract, whose formants are high, has a factor below 1.
    """

    spectrum: Spectrum
    filters: Tensor

    def filters_at(self, warp: float) -> Tensor:
        """Build the filter bank ``[bins, bands]`` for a warp factor, on the CPU."""
        raise NotImplementedError

    def from_bands(self, energies: Tensor) -> Tensor:
        """Turn the filters' ``energies`` ``[T, bands]`` into the features ``[T, D]``."""
        raise NotImplementedError

    def forward(self, waveform: Tensor) -> Tensor:
        return self.from_bands(self.spectrum(waveform, self.filters))


def heard_frequencies(spectrum: Spectrum, warp: float) -> Tensor:
    """Where each bin ``[bins]`` lies for the filters under the piecewise-linear ``warp``, in hertz."""
    nyquist = spectrum.sample_rate / 2
    knee = (nyquist - KNEE_HZ) * min(warp, 1)
    warped = np.interp(spectrum.frequencies, [0, knee / warp, nyquist], [0, knee, nyquist])
    return torch.from_numpy(warped).float()


@persistent
class Warped(Transform):
    """Applies ``front_end`` to a waveform ``[N]`` with VTLN, at the factor that a second stream ``[T, 1]`` holds."""

    def __init__(self, front_end: BandFrontEnd) -> None:
        super().__init__()
        self.front_end = front_end
        self._filters: dict[float, Tensor] = {}

    def forward(self, waveform: Tensor, factor: Tensor) -> Tensor:
        warp = round(float(factor[0]), WARP_DECIMALS) if len(factor) else 1.0
        if warp not in self._filters:
            self._filters[warp] = self.front_end.filters_at(warp)
        energies = self.front_end.spectrum(waveform, upload(self._filters[warp], waveform.device))
        return self.front_end.from_bands(energies)
