"""Front ends: the ``features`` group."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator

from tandem.steps.base import Runner
from tandem.steps.roles import Features

if TYPE_CHECKING:
    from tandem.features.spectrum import Spectrum
    from tandem.transforms.base import Transform

Milliseconds = Annotated[float, Field(ge=1)]


class FrontEnd(Features):
    sample_rate: int = Field(ge=2000)
    window_ms: Milliseconds = 25.0
    shift_ms: Milliseconds = 10.0
    preemphasis: float = Field(0.97, ge=0, le=1)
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
    kind: ClassVar[str] = "fbank"
    bands: int = Field(23, gt=3)
    low_hz: float = Field(20.0, ge=0, lt=1000)

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import mfcc

        return mfcc.FilterBank(self.spectrum(), self.bands, self.low_hz)


class Mfcc(FilterBank):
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
    kind: ClassVar[str] = "plp"
    order: int = Field(12, ge=1, le=16)
    lifter: NonNegativeFloat = 22.0

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import plp

        return plp.Plp(self.spectrum(), self.order, self.lifter)


class Msg(FrontEnd):
    kind: ClassVar[str] = "msg"
    shift_ms: float = Field(10.0, ge=1, le=30)  # any longer and 16 Hz would lie beyond the frames' Nyquist rate

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import msg

        return msg.Msg(self.spectrum())


class Pitch(FrontEnd):
    kind: ClassVar[str] = "pitch"

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import pitch

        return pitch.Pitch(self.spectrum())


class Snr(FrontEnd):
    kind: ClassVar[str] = "snr"
    preemphasis: float = Field(0.0, ge=0, le=1)

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import snr

        return snr.Snr(self.spectrum())
