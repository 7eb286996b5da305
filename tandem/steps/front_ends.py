"""Front ends: the ``features`` group."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator

from tandem.steps.base import Runner
from tandem.steps.roles import Untrained

if TYPE_CHECKING:
    from tandem.features.spectrum import Spectrum
    from tandem.transforms.base import Transform

Milliseconds = Annotated[float, Field(ge=1)]


class FrontEnd(Untrained):
    """Features computed from the waveform, with Kaldi's framing.

    Args:
        sample_rate: The rate in hertz that the audio is resampled to.
        window_ms: The length of a frame in milliseconds.
        shift_ms: The frame shift in milliseconds.
        preemphasis: The pre-emphasis coefficient. 0 turns it off.
        dither: The standard deviation of a fixed noise that is added to the samples, on the 16-bit scale as in Kaldi.
    """

    sample_rate: int = Field(ge=2000)
    window_ms: Milliseconds = 25.0
    shift_ms: Milliseconds = 10.0
    preemphasis: float = Field(default=0.97, ge=0, le=1)
    dither: NonNegativeFloat = 1.0

    @property
    def sources(self) -> Sequence[int]:
        return [self.sample_rate]

    @property
    def stored(self) -> bool:
        return True

    def spectrum(self) -> "Spectrum":
        from tandem.features.spectrum import Spectrum

        return Spectrum(self.sample_rate, self.window_ms, self.shift_ms, self.preemphasis, self.dither)


class FilterBank(FrontEnd):
    """Log mel filter bank energies: ``[T, bands]``.

    Args:
        bands: The number of triangular mel filters.
        low_hz: The lower edge of the lowest filter, in hertz. The highest ends at the Nyquist frequency.
    """

    kind: ClassVar[str] = "fbank"
    bands: int = Field(default=23, gt=3)
    low_hz: float = Field(default=20.0, ge=0, lt=1000)

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import mfcc

        return mfcc.FilterBank(self.spectrum(), self.bands, self.low_hz)


class Mfcc(FilterBank):
    """Mel-frequency cepstral coefficients ``[T, cepstra]``, equal to Kaldi's with ``use_energy=false``.

    Args:
        cepstra: The number of coefficients, starting with C0. It cannot exceed ``bands``.
        lifter: The coefficient of the sine lifter, as Kaldi's ``cepstral-lifter``. 0 turns it off.
    """

    kind: ClassVar[str] = "mfcc"
    cepstra: PositiveInt = 13
    lifter: NonNegativeFloat = 22.0

    @model_validator(mode="after")
    def _enough_bands(self) -> "Mfcc":
        if self.cepstra > self.bands:
            raise ValueError(f"cepstra ({self.cepstra}) cannot exceed bands ({self.bands})")
        return self

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import mfcc

        return mfcc.Mfcc(mfcc.FilterBank(self.spectrum(), self.bands, self.low_hz), self.cepstra, self.lifter)


class Plp(FrontEnd):
    """Perceptual linear prediction cepstra: ``[T, order + 1]``, of which C0 is the log gain.

    Args:
        order: The order of the all-pole model.
        lifter: The coefficient of the sine lifter, as Kaldi's ``cepstral-lifter``. 0 turns it off.
    """

    kind: ClassVar[str] = "plp"
    order: int = Field(default=12, ge=1, le=16)
    lifter: NonNegativeFloat = 22.0

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import plp

        return plp.Plp(self.spectrum(), self.order, self.lifter)


class Msg(FrontEnd):
    """The modulation-filtered spectrogram: each critical band through a 0-8 Hz and an 8-16 Hz filter."""

    kind: ClassVar[str] = "msg"
    shift_ms: float = Field(default=10.0, ge=1, le=30)  # any longer and 16 Hz would lie beyond the frames' Nyquist rate

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import msg

        return msg.Msg(self.spectrum())


class Pitch(FrontEnd):
    """Pitch features ``[T, 4]``: voicing, log pitch less its local mean, the slope of log pitch, and log pitch.

    ``preemphasis`` and ``dither`` have no effect on them.
    """

    kind: ClassVar[str] = "pitch"

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import pitch

        return pitch.Pitch(self.spectrum())


class Snr(FrontEnd):
    """The utterance's signal-to-noise ratio in decibels, estimated from the signal and repeated: ``[T, 1]``."""

    kind: ClassVar[str] = "snr"
    preemphasis: float = Field(default=0.0, ge=0, le=1)

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import snr

        return snr.Snr(self.spectrum())
