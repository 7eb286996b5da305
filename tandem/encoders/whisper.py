"""Whisper's encoder (Radford et al. 2022), on as much audio as there is and not on a padded 30 s."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from tandem.encoders.base import SAMPLE_RATE, Encoder
from tandem.encoders.layers import SelfAttention, activation, padding_bias, table
from tandem.formats.archive import persistent
from tandem.runtime.transfers import upload

FFT_SIZE = 400  # samples: 25 ms
MEL_HOP = 160  # samples: 10 ms
ENERGY_FLOOR = 1e-10  # Whisper's own, before the log
DYNAMIC_RANGE = 8.0  # in powers of ten, below the loudest band of the input
LEADING_ZEROS = 120  # samples: Whisper centres its frames, and with these its second step lies on our first frame
TRAILING_ZEROS = SAMPLE_RATE  # it was trained on padded audio, and one second of that does nearly as well as all

# Slaney's mel scale is linear up to its knee, and logarithmic above.
KNEE_HERTZ = 1000.0
KNEE_MELS = 15.0
LOG_HERTZ_PER_MEL = math.log(6.4) / 27

DEFAULTS = {
    "num_mel_bins": 80,
    "max_source_positions": 1500,
    "d_model": 384,
    "encoder_attention_heads": 6,
    "encoder_ffn_dim": 1536,
    "activation_function": "gelu",
    "dropout": 0.0,
    "attention_dropout": 0.0,
    "activation_dropout": 0.0,
}
"""What a ``config.json`` means where it is silent."""


@persistent
class Whisper(Encoder):
    """Whisper's encoder. Its last layer is taken before the final normalisation, as the others are."""

    prefixes: ClassVar[tuple[str, ...]] = ("model.encoder.", "encoder.", "")
    model: Any

    @property
    def blocks(self) -> nn.ModuleList:
        return self.model.layers

    def build(self) -> nn.Module:
        config: dict[str, Any] = DEFAULTS | self.config
        self.hop = 2 * MEL_HOP
        self.centre = self.hop - LEADING_ZEROS
        self.width = config["d_model"]
        return nn.ModuleDict(
            {
                "conv1": nn.Conv1d(config["num_mel_bins"], self.width, kernel_size=3, padding=1),
                "conv2": nn.Conv1d(self.width, self.width, kernel_size=3, stride=2, padding=1),
                "embed_positions": table(config["max_source_positions"], self.width),
                "layers": nn.ModuleList(Block(config) for _ in range(self.depth)),
            }
        )

    def embed(self, waveform: Tensor) -> Tensor:
        model = self.model
        bands = log_mel(pad(waveform, (LEADING_ZEROS, TRAILING_ZEROS)), model.conv1.in_channels)
        hidden = gelu(model.conv1(bands.to(model.conv1.weight.dtype)))
        steps = gelu(model.conv2(hidden)).T
        return (steps + model.embed_positions.weight[: len(steps)])[1:]

    def transform(self, hidden: Tensor, valid: Tensor | None) -> list[Tensor]:
        bias = padding_bias(valid, hidden.dtype)
        layers = [hidden]
        for block in self.blocks[self.first :]:
            layers.append(block(layers[-1], bias))
        return layers


class Block(nn.Module):
    """Attention and then a feed-forward network, each on a normalised input and added to it."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__()
        width = config["d_model"]
        heads = config["encoder_attention_heads"]
        self.self_attn = SelfAttention(width, heads, config["attention_dropout"], key_bias=False)
        self.self_attn_layer_norm = nn.LayerNorm(width)
        self.fc1 = nn.Linear(width, config["encoder_ffn_dim"])
        self.fc2 = nn.Linear(config["encoder_ffn_dim"], width)
        self.final_layer_norm = nn.LayerNorm(width)
        self.activation = activation(config["activation_function"])
        self.inner_dropout = nn.Dropout(config["activation_dropout"])
        self.dropout = nn.Dropout(config["dropout"])

    def forward(self, hidden: Tensor, bias: Tensor | None) -> Tensor:
        hidden = hidden + self.dropout(self.self_attn(self.self_attn_layer_norm(hidden), bias))
        inner = self.activation(self.fc1(self.final_layer_norm(hidden)))
        return hidden + self.dropout(self.fc2(self.inner_dropout(inner)))


def log_mel(waveform: Tensor, bands: int) -> Tensor:
    """Whisper's input ``[bands, N // 160]`` for a ``waveform`` ``[N]`` at 16 kHz."""
    window = torch.hann_window(FFT_SIZE, device=waveform.device)
    spectrum = torch.stft(waveform, FFT_SIZE, MEL_HOP, window=window, return_complex=True)[:, :-1]
    power = spectrum.real.square() + spectrum.imag.square()
    energies = upload(mel_filters(bands), waveform.device) @ power
    logs = energies.clamp(min=ENERGY_FLOOR).log10()
    logs = torch.maximum(logs, logs.max() - DYNAMIC_RANGE)
    return (logs + 4) / 4  # the scaling that Whisper was trained with


@cache
def mel_filters(bands: int) -> Tensor:
    """Triangles ``[bands, 201]`` of unit area in hertz, evenly spaced on Slaney's mel scale up to 8 kHz."""
    nyquist = SAMPLE_RATE / 2
    mels = np.linspace(0, KNEE_MELS + math.log(nyquist / KNEE_HERTZ) / LOG_HERTZ_PER_MEL, bands + 2)
    above_knee = KNEE_HERTZ * np.exp((mels - KNEE_MELS) * LOG_HERTZ_PER_MEL)
    corners = np.where(mels < KNEE_MELS, mels * KNEE_HERTZ / KNEE_MELS, above_knee)
    hertz = np.linspace(0, nyquist, FFT_SIZE // 2 + 1)
    triangles = [
        np.interp(hertz, [low, centre, high], [0, 2 / (high - low), 0])
        for low, centre, high in zip(corners, corners[1:], corners[2:])
    ]
    return torch.from_numpy(np.stack(triangles)).float()
