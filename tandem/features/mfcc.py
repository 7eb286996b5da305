"""Mel filter banks and mel-frequency cepstral coefficients."""

import math
from functools import cache

import torch
from torch import Tensor

from tandem.errors import TandemError
from tandem.features.bands import KNEE_HZ, BandFrontEnd
from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent
from tandem.runtime.transfers import upload
from tandem.transforms.base import Transform

try:
    from torchaudio.compliance.kaldi import get_mel_banks
    from torchaudio.functional import create_dct
except (OSError, ImportError) as error:
    raise TandemError(
        f"torchaudio does not load beside torch {torch.__version__} ({error}). This happens when one is a CPU "
        "build and the other a CUDA build. Install both with one pip command, from the same index."
    ) from error

LOW_KNEE_HZ = 80.0  # above the lowest filter's edge: Kaldi's mel warp bends here too


@persistent
class FilterBank(BandFrontEnd):
    """Log energies ``[T, bands]`` in Kaldi's triangular mel filters, from ``low_hz`` to the Nyquist frequency."""

    def __init__(self, spectrum: Spectrum, bands: int = 23, low_hz: float = 20.0) -> None:
        super().__init__()
        self.spectrum = spectrum
        self.bands = bands
        self.low_hz = low_hz
        self.register_buffer("filters", self.filters_at(1.0))

    def filters_at(self, warp: float) -> Tensor:
        filters, _ = get_mel_banks(
            num_bins=self.bands,
            window_length_padded=self.spectrum.fft_size,
            sample_freq=float(self.spectrum.sample_rate),
            low_freq=self.low_hz,
            high_freq=0.0,  # this and vtln_high count from the Nyquist frequency
            vtln_low=self.low_hz + LOW_KNEE_HZ,
            vtln_high=-KNEE_HZ,
            vtln_warp_factor=warp,
        )
        return torch.nn.functional.pad(filters, (0, 1)).T.contiguous()  # Kaldi leaves out the Nyquist bin

    def from_bands(self, energies: Tensor) -> Tensor:
        return energies.log()


@persistent
class Cepstra(Transform):
    """Turns log energies ``[T, bands]`` into liftered cepstra ``[T, cepstra]``.

    Args:
        cepstra: How many to keep, starting with C0.
        lifter: Kaldi's ``cepstral-lifter``; 0 turns it off.
    """

    def __init__(self, cepstra: int = 13, lifter: float = 22.0) -> None:
        super().__init__()
        self.cepstra = cepstra
        self.lifter = lifter

    def forward(self, bands: Tensor) -> Tensor:
        if self.cepstra > bands.shape[1]:
            raise TandemError(f"{self.cepstra} cepstra cannot come from {bands.shape[1]} bands. Ask for fewer.")
        return bands @ upload(_dct(self.cepstra, bands.shape[1], self.lifter), bands.device)


@persistent
class Mfcc(BandFrontEnd):
    """The ``Cepstra`` of a ``FilterBank``. Equals Kaldi's with ``use_energy=false``."""

    def __init__(self, bank: FilterBank, cepstra: int = 13, lifter: float = 22.0) -> None:
        super().__init__()
        self.bank = bank
        self.cepstra = cepstra
        self.lifter = lifter
        self.spectrum = bank.spectrum
        self.cosine = Cepstra(cepstra, lifter)
        self.register_buffer("filters", bank.filters)

    def filters_at(self, warp: float) -> Tensor:
        return self.bank.filters_at(warp)

    def from_bands(self, energies: Tensor) -> Tensor:
        return self.cosine(energies.log())


@cache
def _dct(cepstra: int, bands: int, lifter: float) -> Tensor:
    return create_dct(cepstra, bands, "ortho") * lifter_weights(cepstra, lifter)


def lifter_weights(cepstra: int, lifter: float) -> Tensor:
    """The sine lifter ``[cepstra]`` that evens out the cepstra's ranges; 0 turns it off."""
    if not lifter:
        return torch.ones(cepstra)
    return 1 + lifter / 2 * torch.sin(math.pi * torch.arange(cepstra) / lifter)
