"""An utterance's signal-to-noise ratio, estimated from the signal alone."""

import torch
from torch import Tensor

from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform

QUIET, LOUD = 0.25, 0.5  # the shares of the frames that count as noise alone, and as speech in noise
RANGE_DB = (-10.0, 35.0)


@persistent
class Snr(Transform):
    """One value in decibels for the whole utterance, repeated for each frame: ``[T, 1]``.

    It needs some pause in the utterance, and takes noise that swells for speech.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__()
        self.spectrum = spectrum

    def forward(self, waveform: Tensor) -> Tensor:
        energy = self.spectrum(waveform, waveform.new_ones(self.spectrum.fft_size // 2 + 1, 1))
        ranked = energy[:, 0].sort().values
        noise = ranked[: int(QUIET * len(ranked)) + 1].mean()
        both = ranked[int((1 - LOUD) * len(ranked)) :].mean()
        return (10 * torch.log10((both / noise - 1).clamp(min=1e-3))).clamp(*RANGE_DB).expand_as(energy).contiguous()
