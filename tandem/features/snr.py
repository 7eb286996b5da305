"""An utterance's signal-to-noise ratio, estimated from the signal alone."""

import torch
from torch import Tensor

from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform

QUIET = 0.25  # the fraction of the frames that count as noise alone
LOUD = 0.5  # the fraction that count as speech in noise
RATIO_FLOOR = 1e-3  # keeps the log finite, and lies below RANGE_DB
RANGE_DB = (-10.0, 35.0)


@persistent
class Snr(Transform):
    """Estimates one SNR in decibels for a whole waveform ``[N]``, and repeats it for each frame: ``[T, 1]``.

    It needs some pause in the utterance, and takes noise that swells for speech.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        super().__init__()
        self.spectrum = spectrum

    def forward(self, waveform: Tensor) -> Tensor:
        whole_band = waveform.new_ones(self.spectrum.fft_size // 2 + 1, 1)
        energy = self.spectrum(waveform, whole_band)
        ranked = energy[:, 0].sort().values
        noise = ranked[: int(QUIET * len(ranked)) + 1].mean()
        speech_and_noise = ranked[int((1 - LOUD) * len(ranked)) :].mean()
        ratio = (speech_and_noise / noise - 1).clamp(min=RATIO_FLOOR)
        decibels = (10 * torch.log10(ratio)).clamp(*RANGE_DB)
        return decibels.expand_as(energy).contiguous()
