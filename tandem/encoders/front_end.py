"""A pretrained encoder as a front end, framed like the others."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import layer_norm

from tandem.encoders.base import SAMPLE_RATE, Encoder
from tandem.encoders.checkpoint import Checkpoint
from tandem.formats.archive import persistent
from tandem.frames.interpolation import frame_count, interpolate
from tandem.hmm.clock import Clock, clock_of
from tandem.transforms.base import Transform

BFLOAT16_CAPABILITY = 8  # the first CUDA compute capability that has bfloat16, Ampere's


def load_encoder(checkpoint: Checkpoint, depth: int, dtype: torch.dtype = torch.float32, first: int = 0) -> Encoder:
    """An encoder of the checkpoint's family, from layer ``first`` to layer ``depth``."""
    return checkpoint.family.encoder_class().of(checkpoint, depth, dtype, first)


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in bfloat16. Where torch has to emulate it, it is many times slower."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= BFLOAT16_CAPABILITY
    return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


@persistent
class EncoderFrontEnd(Transform):
    """Maps a waveform ``[N]`` to ``layers`` of ``encoder`` side by side, ``[T, layers * width]``.

    The encoder's steps are interpolated to the centres of the frames that ``Spectrum`` cuts, so ``T`` is the same.

    Args:
        encoder: The pretrained encoder, at least as deep as the highest of the ``layers``.
        layers: The layers to read off. Layer 0 is the transformer's input.
        sample_rate: The waveform's rate in hertz. The encoder hears it resampled to 16 kHz.
        window_ms: The length of the other front ends' frames.
        shift_ms: The time between frames.
        normalise: Whether each layer's values get zero mean and unit variance within each frame.
    """

    def __init__(
        self,
        encoder: Encoder,
        layers: Sequence[int],
        sample_rate: int = SAMPLE_RATE,
        window_ms: float = 25.0,
        shift_ms: float = 10.0,
        normalise: bool = True,
    ) -> None:
        super().__init__()
        self.encoder = encoder
        self.layers = layers
        self.sample_rate = sample_rate
        self.window_ms = window_ms
        self.shift_ms = shift_ms
        self.normalise = normalise
        self.length = int(sample_rate * window_ms / 1000)
        self.shift = int(sample_rate * shift_ms / 1000)

    def forward(self, waveform: Tensor) -> Tensor:
        (steps,) = self.steps([waveform])
        return self.frames(steps, len(waveform))

    def reading(self, encoder: Encoder, layers: Sequence[int]) -> "EncoderFrontEnd":
        """A front end with this one's framing and normalisation, for ``layers`` of ``encoder``."""
        return EncoderFrontEnd(
            encoder,
            layers,
            sample_rate=self.sample_rate,
            window_ms=self.window_ms,
            shift_ms=self.shift_ms,
            normalise=self.normalise,
        )

    def steps(self, waveforms: Sequence[Tensor]) -> list[Tensor]:
        """The encoder's own frames of each waveform, in half precision."""
        weight = next(self.encoder.parameters())
        if weight.dtype == torch.bfloat16 and not has_bfloat16(weight.device):
            self.encoder.float()
        if self.sample_rate != SAMPLE_RATE:
            from torchaudio.functional import resample

            waveforms = [resample(audio, self.sample_rate, SAMPLE_RATE) if len(audio) else audio for audio in waveforms]
        return self.encoder(waveforms, self.layers)

    def frames(self, steps: Tensor, samples: int) -> Tensor:
        """The frames ``[T, layers * width]`` of a waveform of ``samples``, from its ``steps``."""
        return self.finish(interpolate(steps, self.positions(samples, len(steps))))

    def positions(self, samples: int, steps: int) -> np.ndarray:
        """Where each frame of a waveform of ``samples`` lies among its ``steps``, ``[T]``."""
        step_clock = Clock(self.encoder.centre / SAMPLE_RATE, self.encoder.hop / SAMPLE_RATE)
        return clock_of(self).positions(frame_count(samples, self.length, self.shift), step_clock, steps)

    def finish(self, frames: Tensor) -> Tensor:
        """Normalise each layer within each of the ``frames`` ``[T, layers * width]``, if ``normalise`` is set."""
        if not self.normalise:
            return frames
        width = self.encoder.width
        return layer_norm(frames.unflatten(1, (len(self.layers), width)), [width]).flatten(1)
