"""Whisper's encoder (Radford et al. 2022), on as much audio as there is and not on a padded 30 s."""

import inspect
from functools import cache
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from tandem.encoders.base import SAMPLE_RATE, Encoder, architecture, attention_bias, block_output, transformers_module
from tandem.formats.archive import persistent
from tandem.runtime.transfers import upload

FFT_SIZE = 400  # samples: 25 ms
MEL_HOP = 160  # samples: 10 ms
ENERGY_FLOOR = 1e-10  # Whisper's own, before the log
DYNAMIC_RANGE = 8.0  # in powers of ten, below the loudest band of the input
LEADING_ZEROS = 120  # samples: Whisper centres its frames, and with these its second step lies on our first frame
TRAILING_ZEROS = SAMPLE_RATE  # it was trained on padded audio, and one second of that does nearly as well as all


@persistent
class Whisper(Encoder):
    """Whisper's encoder. Its last layer is taken before the final normalisation, as the others are."""

    prefixes: ClassVar[tuple[str, ...]] = ("model.encoder.", "encoder.", "")
    model: Any

    @property
    def blocks(self) -> nn.ModuleList:
        return self.model.layers

    def build(self) -> nn.Module:
        config = architecture("whisper", "WhisperConfig", {**self.config, "encoder_layers": self.depth})
        self.hop = 2 * MEL_HOP
        self.centre = self.hop - LEADING_ZEROS
        self.width = config.d_model
        modeling = transformers_module("whisper")
        model = modeling.WhisperEncoder(config)
        del model.layer_norm
        parameters = inspect.signature(modeling.WhisperEncoderLayer.forward).parameters
        self._unused_arguments = {"layer_head_mask": None} if "layer_head_mask" in parameters else {}  # transformers 4
        return model

    def embed(self, waveform: Tensor) -> Tensor:
        model = self.model
        bands = log_mel(pad(waveform, (LEADING_ZEROS, TRAILING_ZEROS)), model.conv1.in_channels)
        hidden = gelu(model.conv1(bands.to(model.conv1.weight.dtype)))
        steps = gelu(model.conv2(hidden)).T
        return (steps + model.embed_positions.weight[: len(steps)])[1:]

    def transform(self, hidden: Tensor, valid: Tensor | None) -> list[Tensor]:
        bias = attention_bias(valid, hidden.dtype)
        layers = [hidden]
        for block in self.blocks[self.first :]:
            layers.append(block_output(block(layers[-1], bias, **self._unused_arguments)))
        return layers


def log_mel(waveform: Tensor, bands: int) -> Tensor:
    """Whisper's input ``[bands, N // 160]`` for a ``waveform`` ``[N]`` at 16 kHz."""
    window = torch.hann_window(FFT_SIZE, device=waveform.device)
    spectrum = torch.stft(waveform, FFT_SIZE, MEL_HOP, window=window, return_complex=True)[:, :-1]
    power = spectrum.real.square() + spectrum.imag.square()
    energies = upload(_mel_filters(bands), waveform.device) @ power
    logs = energies.clamp(min=ENERGY_FLOOR).log10()
    logs = torch.maximum(logs, logs.max() - DYNAMIC_RANGE)
    return (logs + 4) / 4  # the scaling that Whisper was trained with


@cache
def _mel_filters(bands: int) -> Tensor:
    from transformers.audio_utils import mel_filter_bank

    filters = mel_filter_bank(
        num_frequency_bins=FFT_SIZE // 2 + 1,
        num_mel_filters=bands,
        min_frequency=0,
        max_frequency=SAMPLE_RATE / 2,
        sampling_rate=SAMPLE_RATE,
        norm="slaney",
        mel_scale="slaney",
    )
    return torch.from_numpy(filters.T).float().contiguous()
