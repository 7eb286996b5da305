"""The short-time power spectrum that every front end starts from."""

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.transforms.base import Transform

INT16_SCALE = 32768.0  # Kaldi's convention, in which the floors and the dither are given
ENERGY_FLOOR = torch.finfo(torch.float32).eps  # Kaldi's floor before the log
BLOCK = 512  # frames transformed at once, to stay in the cache
DITHER_PERIOD = 65521  # samples; a prime, so that the repeats do not line up with the frames
POVEY_POWER = 0.85  # Kaldi's Povey window is this power of the Hann window


@persistent
class Spectrum(Transform):
    """Computes short-time power spectra as Kaldi does: whole windows only, DC removal, pre-emphasis, Povey window.

    Args:
        sample_rate: The waveform's rate in hertz.
        window_ms: The length of a frame. The attribute ``length`` has it in samples.
        shift_ms: The time between frames. The attribute ``shift`` has it in samples.
        preemphasis: The fraction of the previous sample that is subtracted from each.
        dither: The standard deviation of added noise, in steps of 16-bit audio. The noise is a fixed sequence, so
            digital silence has finite logs and features are repeatable.
    """

    window: Tensor
    noise: Tensor

    def __init__(
        self,
        sample_rate: int,
        window_ms: float = 25.0,
        shift_ms: float = 10.0,
        preemphasis: float = 0.97,
        dither: float = 1.0,
    ) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self.window_ms = window_ms
        self.shift_ms = shift_ms
        self.preemphasis = preemphasis
        self.dither = dither
        self.length = int(sample_rate * window_ms / 1000)
        self.shift = int(sample_rate * shift_ms / 1000)
        self.fft_size = 1 << (self.length - 1).bit_length()
        self.register_buffer("window", torch.hann_window(self.length, periodic=False).pow(POVEY_POWER))
        generator = torch.Generator().manual_seed(0)
        self.register_buffer("noise", dither * torch.randn(DITHER_PERIOD, generator=generator))

    @property
    def frequencies(self) -> Tensor:
        """The centre of each bin in hertz, ``[fft_size / 2 + 1]``."""
        return torch.linspace(0, self.sample_rate / 2, self.fft_size // 2 + 1)

    def forward(self, waveform: Tensor, filters: Tensor) -> Tensor:
        """Floored energies ``[T, B]`` in the bands ``filters`` ``[bins, B]`` of a ``waveform`` ``[N]`` in [-1, 1]."""
        if len(waveform) < self.length:
            return waveform.new_zeros(0, filters.shape[1])
        noise = self.noise.repeat(len(waveform) // DITHER_PERIOD + 1)[: len(waveform)]
        windows = torch.add(noise, waveform, alpha=INT16_SCALE).unfold(0, self.length, self.shift)
        energies = torch.cat([self._power(block) @ filters for block in windows.split(BLOCK)])
        return energies.clamp(min=ENERGY_FLOOR)

    def _power(self, windows: Tensor) -> Tensor:
        windows = windows - windows.mean(1, keepdim=True)
        previous = torch.cat([windows[:, :1], windows[:, :-1]], dim=1)
        spectrum = torch.fft.rfft((windows - self.preemphasis * previous) * self.window, n=self.fft_size)
        return spectrum.real.square() + spectrum.imag.square()
