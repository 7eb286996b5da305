"""w2v-BERT 2.0 (Seamless Communication 2023): Conformer blocks on pairs of filter-bank frames."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, glu, pad

from tandem.encoders.attention import attend, by_head
from tandem.encoders.base import SAMPLE_RATE, Encoder
from tandem.encoders.layers import activation, padding_bias, table
from tandem.encoders.wav2vec2_layers import FeedForward
from tandem.features.mfcc import FilterBank
from tandem.features.spectrum import Spectrum
from tandem.formats.archive import persistent

Config = Mapping[str, Any]

FRAME_LENGTH = 400  # samples: 25 ms
FRAME_SHIFT = 160  # samples: 10 ms
STACKED = 2  # filter-bank frames in a step
LEADING_ZEROS = 80  # samples: with these, its first step lies on our first frame
VARIANCE_FLOOR = 1e-7  # of each band, as the model was trained with

DEFAULTS = {
    "feature_projection_input_dim": 160,
    "hidden_size": 1024,
    "num_attention_heads": 16,
    "intermediate_size": 4096,
    "hidden_act": "swish",
    "layer_norm_eps": 1e-5,
    "left_max_position_embeddings": 64,
    "right_max_position_embeddings": 8,
    "conv_depthwise_kernel_size": 31,
    "hidden_dropout": 0.0,
    "attention_dropout": 0.0,
    "activation_dropout": 0.0,
    "conformer_conv_dropout": 0.1,
}
"""What a ``config.json`` means where it is silent."""


@persistent
class W2vBert(Encoder):
    """The encoder of w2v-BERT 2.0. Each band of its input is normalised over the window of audio."""

    prefixes: ClassVar[tuple[str, ...]] = ("wav2vec2_bert.", "")
    model: Any

    @property
    def blocks(self) -> nn.ModuleList:
        return self.model.encoder.layers

    def build(self) -> nn.Module:
        config: dict[str, Any] = DEFAULTS | self.config
        self.hop = STACKED * FRAME_SHIFT
        self.centre = (FRAME_LENGTH + FRAME_SHIFT) // 2 - LEADING_ZEROS
        self.width = config["hidden_size"]
        inputs = config["feature_projection_input_dim"]
        projection = {
            "layer_norm": nn.LayerNorm(inputs, config["layer_norm_eps"]),
            "projection": nn.Linear(inputs, self.width),
        }
        blocks = nn.ModuleList(Block(config) for _ in range(self.depth))
        return nn.ModuleDict(
            {"feature_projection": nn.ModuleDict(projection), "encoder": nn.ModuleDict({"layers": blocks})}
        )

    def embed(self, waveform: Tensor) -> Tensor:
        layers = self.model.feature_projection
        frames = STACKED * math.ceil(len(waveform) / self.hop)
        bands = normalised_bands(pad(waveform, (LEADING_ZEROS, 0)), layers.projection.in_features // STACKED)
        bands = torch.cat([bands, bands[-1:].expand(frames, -1)])[:frames]  # the last frame stands for the tail
        steps = bands.reshape(frames // STACKED, -1).to(layers.projection.weight.dtype)
        return layers.projection(layers.layer_norm(steps))

    def transform(self, hidden: Tensor, valid: Tensor | None) -> list[Tensor]:
        bias = padding_bias(valid, hidden.dtype)
        layers = [hidden]
        for block in self.blocks[self.first :]:
            layers.append(block(layers[-1], bias))
        return layers


class Block(nn.Module):
    """A Conformer block (Gulati et al. 2020, equation 1)."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        width = config["hidden_size"]
        epsilon = config["layer_norm_eps"]
        self.ffn1_layer_norm = nn.LayerNorm(width, epsilon)
        self.ffn1 = FeedForward(config)
        self.self_attn_layer_norm = nn.LayerNorm(width, epsilon)
        self.self_attn = RelativeAttention(config)
        self.conv_module = CausalConvolution(config)
        self.ffn2_layer_norm = nn.LayerNorm(width, epsilon)
        self.ffn2 = FeedForward(config)
        self.final_layer_norm = nn.LayerNorm(width, epsilon)
        self.dropout = nn.Dropout(config["hidden_dropout"])

    def forward(self, hidden: Tensor, bias: Tensor | None) -> Tensor:
        hidden = hidden + 0.5 * self.dropout(self.ffn1(self.ffn1_layer_norm(hidden)))
        hidden = hidden + self.self_attn(self.self_attn_layer_norm(hidden), bias)
        hidden = hidden + self.conv_module(hidden)
        hidden = hidden + 0.5 * self.dropout(self.ffn2(self.ffn2_layer_norm(hidden)))
        return self.final_layer_norm(hidden)


class RelativeAttention(nn.Module):
    """Self-attention in which each key gains an embedding of its distance (Shaw et al. 2018, equation 5)."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        width = config["hidden_size"]
        self.heads = config["num_attention_heads"]
        self.dropout = config["attention_dropout"]
        self.furthest_back = config["left_max_position_embeddings"]
        self.furthest_ahead = config["right_max_position_embeddings"]
        self.linear_q = nn.Linear(width, width)
        self.linear_k = nn.Linear(width, width)
        self.linear_v = nn.Linear(width, width)
        self.linear_out = nn.Linear(width, width)
        self.distance_embedding = table(self.furthest_back + 1 + self.furthest_ahead, width // self.heads)

    def forward(self, hidden: Tensor, bias: Tensor | None) -> Tensor:
        """Attend within ``hidden`` ``[B, S, width]``. ``bias`` is added to the scores ``[B, heads, S, S]``."""
        queries = by_head(self.linear_q(hidden), self.heads)
        keys = by_head(self.linear_k(hidden), self.heads)
        values = by_head(self.linear_v(hidden), self.heads)
        places = torch.arange(hidden.shape[1], device=hidden.device)
        distances = (places - places[:, None]).clamp(-self.furthest_back, self.furthest_ahead) + self.furthest_back
        by_distance = queries @ self.distance_embedding.weight.T * queries.shape[3] ** -0.5
        scores = by_distance.gather(3, distances.expand(*queries.shape[:2], -1, -1))
        dropout = self.dropout if self.training else 0.0
        return self.linear_out(attend(queries, keys, values, scores if bias is None else scores + bias, dropout))


class CausalConvolution(nn.Module):
    """The Conformer's convolution module. It looks only back, so the padding of a batch reaches no real step."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        width = config["hidden_size"]
        epsilon = config["layer_norm_eps"]
        self.layer_norm = nn.LayerNorm(width, epsilon)
        self.pointwise_conv1 = nn.Linear(width, 2 * width, bias=False)
        self.depthwise_conv = nn.Conv1d(width, width, config["conv_depthwise_kernel_size"], groups=width, bias=False)
        self.depthwise_layer_norm = nn.LayerNorm(width, epsilon)
        self.pointwise_conv2 = nn.Linear(width, width, bias=False)
        self.activation = activation(config["hidden_act"])
        self.dropout = nn.Dropout(config["conformer_conv_dropout"])

    def forward(self, hidden: Tensor) -> Tensor:
        """Maps ``hidden`` ``[B, steps, width]`` to its like."""
        weight = self.depthwise_conv.weight
        gated = pad(glu(self.pointwise_conv1(self.layer_norm(hidden))), (0, 0, weight.shape[2] - 1, 0))
        image = gated[:, None].permute(0, 3, 1, 2)  # one row with its channels last, which needs no copy
        convolved = conv2d(image, weight[:, :, None], groups=len(weight))[:, :, 0].transpose(1, 2)
        return self.dropout(self.pointwise_conv2(self.activation(self.depthwise_layer_norm(convolved))))


def normalised_bands(waveform: Tensor, bands: int) -> Tensor:
    """Kaldi's log mel energies ``[T, bands]`` of a ``waveform`` ``[N]``, each with zero mean and unit variance."""
    two_frames = FRAME_LENGTH + FRAME_SHIFT  # the fewest that have a variance
    logs = _filter_bank(bands, waveform.device)(pad(waveform, (0, max(two_frames - len(waveform), 0))))
    return (logs - logs.mean(0)) / (logs.var(0) + VARIANCE_FLOOR).sqrt()


@cache
def _filter_bank(bands: int, device: torch.device) -> FilterBank:
    return FilterBank(Spectrum(SAMPLE_RATE, dither=0.0), bands).to(device)
