"""What the filter-bank front ends share, and their vocal tract length normalisation."""

import numpy as np
import torch
from torch import Tensor

from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform

KNEE_HZ = 500.0  # below the Nyquist frequency: where the warp bends, so that the top of the spectrum stays in place


class BandFrontEnd(Transform):
    """Frames that are a function of the energies in a bank of filters.

    A ``warp`` factor moves each filter from the frequency ``f`` to ``f / warp``, as in Kaldi. So a short vocal
    tract, whose formants are high, has a factor below 1.
    """

    spectrum: Spectrum
    filters: Tensor

    def filters_at(self, warp: float) -> Tensor:
        """``[bins, bands]``, on the CPU."""
        raise NotImplementedError

    def from_bands(self, energies: Tensor) -> Tensor:
        """``[T, bands]`` to the features ``[T, D]``."""
        raise NotImplementedError

    def forward(self, waveform: Tensor) -> Tensor:
        return self.from_bands(self.spectrum(waveform, self.filters))


def heard_frequencies(spectrum: Spectrum, warp: float) -> Tensor:
    """Where each bin ``[bins]`` lies for the filters under the piecewise-linear ``warp``, in hertz."""
    top = spectrum.sample_rate / 2
    knee = (top - KNEE_HZ) * min(warp, 1)
    return torch.from_numpy(np.interp(spectrum.frequencies, [0, knee / warp, top], [0, knee, top])).float()


@persistent
class Warped(Transform):
    """``front_end`` of a waveform ``[N]``, under the factor that a second stream ``[T, 1]`` holds."""

    def __init__(self, front_end: BandFrontEnd) -> None:
        super().__init__()
        self.front_end = front_end
        self._filters: dict[float, Tensor] = {}

    def forward(self, waveform: Tensor, factor: Tensor) -> Tensor:
        warp = round(float(factor[0]), 4) if len(factor) else 1.0
        if warp not in self._filters:
            self._filters[warp] = self.front_end.filters_at(warp)
        return self.front_end.from_bands(self.front_end.spectrum(waveform, self._filters[warp].to(waveform.device)))
