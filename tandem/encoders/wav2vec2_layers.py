"""The layers of the wav2vec 2.0 family. Their weights have the names that ``transformers`` gives them."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d

from tandem.encoders.attention import by_head
from tandem.encoders.layers import SelfAttention, activation, table

Config = Mapping[str, Any]

GATE_TERMS = 4  # that are summed for each of WavLM's two gates


class Convolution(nn.Module):
    """The convolution number ``index`` on the waveform, with any normalisation, on ``[B, channels, steps]``."""

    def __init__(self, config: Config, index: int) -> None:
        super().__init__()
        channels = config["conv_dim"][index]
        self.conv = nn.Conv1d(
            in_channels=config["conv_dim"][index - 1] if index else 1,
            out_channels=channels,
            kernel_size=config["conv_kernel"][index],
            stride=config["conv_stride"][index],
            bias=config["conv_bias"],
        )
        self.layer_norm: nn.Module
        if config["feat_extract_norm"] == "layer":
            self.layer_norm = nn.LayerNorm(channels)
        elif config["feat_extract_norm"] == "group":
            self.layer_norm = nn.Identity() if index else nn.GroupNorm(channels, channels)
        else:
            raise ValueError("feat_extract_norm is neither group nor layer")
        self.activation = activation(config["feat_extract_activation"])

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = self.conv(hidden)
        if isinstance(self.layer_norm, nn.LayerNorm):
            return self.activation(self.layer_norm(hidden.transpose(1, 2)).transpose(1, 2))
        return self.activation(self.layer_norm(hidden))


class NormalisedConvolution(nn.Module):
    """A convolution whose weights at each tap are a length and a direction (Salimans and Kingma 2016, equation 2)."""

    def __init__(self, channels: int, taps: int, groups: int) -> None:
        super().__init__()
        self.groups = groups
        self.bias = nn.Parameter(torch.empty(channels))
        lengths = nn.Parameter(torch.empty(1, 1, taps))
        directions = nn.Parameter(torch.empty(channels, channels // groups, taps))
        halves = nn.ParameterDict({"original0": lengths, "original1": directions})
        self.parametrizations: Any = nn.ModuleDict({"weight": halves})

    def forward(self, hidden: Tensor) -> Tensor:
        halves = self.parametrizations.weight
        weight = torch._weight_norm(halves.original1, halves.original0, dim=2)
        return conv1d(hidden, weight, self.bias, padding=weight.shape[2] // 2, groups=self.groups)


class PositionConvolution(nn.Module):
    """The wide convolution that tells each step of ``[B, steps, width]`` its place among its neighbours."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        width = config["hidden_size"]
        taps = config["num_conv_pos_embeddings"]
        groups = config["num_conv_pos_embedding_groups"]
        self.conv: nn.Module
        self.batch_norm: nn.Module
        if config["conv_pos_batch_norm"]:
            self.conv = nn.Conv1d(width, width, taps, padding=taps // 2, groups=groups)
            self.batch_norm = nn.BatchNorm1d(width)
        else:
            self.conv = NormalisedConvolution(width, taps, groups)
            self.batch_norm = nn.Identity()
        self.activation = activation(config["feat_extract_activation"])

    def forward(self, hidden: Tensor) -> Tensor:
        convolved = self.conv(self.batch_norm(hidden.transpose(1, 2)))
        steps = hidden.shape[1]  # an even number of taps gives one more
        return self.activation(convolved[:, :, :steps]).transpose(1, 2)


class GatedAttention(SelfAttention):
    """WavLM's attention, with a bias for each distance between steps, which each step gates (Chen et al. 2022).

    Args:
        config: The architecture.
        holds_bias: Whether it has the table of biases, which all blocks use.
    """

    def __init__(self, config: Config, holds_bias: bool) -> None:
        super().__init__(config["hidden_size"], config["num_attention_heads"], config["attention_dropout"])
        self.longest_distance = config["max_bucket_distance"]
        self.gru_rel_pos_const = nn.Parameter(torch.empty(1, self.heads, 1, 1))
        self.gru_rel_pos_linear = nn.Linear(config["hidden_size"] // self.heads, 2 * GATE_TERMS)
        if holds_bias:
            self.rel_attn_embed = table(config["num_buckets"], self.heads)

    def distance_bias(self, steps: int) -> Tensor:
        """``[heads, steps, steps]``. Near distances have a bucket each, and far ones share on a log scale."""
        places = torch.arange(steps, device=self.rel_attn_embed.weight.device)
        offsets = places - places[:, None]
        distances = offsets.abs()
        buckets_a_side = self.rel_attn_embed.num_embeddings // 2
        near = buckets_a_side // 2
        farness = (distances.clamp(min=near) / near).log() / math.log(self.longest_distance / near)
        far_buckets = (near + farness * (buckets_a_side - near)).long().clamp(max=buckets_a_side - 1)
        buckets = torch.where(distances < near, distances, far_buckets) + buckets_a_side * (offsets > 0)
        return self.rel_attn_embed(buckets).permute(2, 0, 1)

    def gates(self, hidden: Tensor) -> Tensor:
        """``[B, heads, steps, 1]``, by which each step of ``hidden`` ``[B, steps, width]`` multiplies the bias."""
        terms = self.gru_rel_pos_linear(by_head(hidden, self.heads)).unflatten(3, (2, GATE_TERMS))
        update, reset = terms.sum(4).sigmoid().chunk(2, dim=3)
        return update * (reset * self.gru_rel_pos_const - 1) + 2


class FeedForward(nn.Module):
    def __init__(self, config: Config) -> None:
        super().__init__()
        self.intermediate_dense = nn.Linear(config["hidden_size"], config["intermediate_size"])
        self.output_dense = nn.Linear(config["intermediate_size"], config["hidden_size"])
        self.activation = activation(config["hidden_act"])
        self.inner_dropout = nn.Dropout(config["activation_dropout"])

    def forward(self, hidden: Tensor) -> Tensor:
        return self.output_dense(self.inner_dropout(self.activation(self.intermediate_dense(hidden))))


class Block(nn.Module):
    """The transformer's layer number ``index``: attention, a feed-forward network and, in MMS, a language's adapter."""

    def __init__(self, config: Config, index: int) -> None:
        super().__init__()
        width = config["hidden_size"]
        is_wavlm = config["model_type"] == "wavlm"
        self.normalises_input = config["do_stable_layer_norm"]
        self.attention: Any
        if is_wavlm:
            self.attention = GatedAttention(config, holds_bias=index == 0)
        else:
            self.attention = SelfAttention(width, config["num_attention_heads"], config["attention_dropout"])
        self.layer_norm = nn.LayerNorm(width, config["layer_norm_eps"])
        self.feed_forward = FeedForward(config)
        self.final_layer_norm = nn.LayerNorm(width, config["layer_norm_eps"])
        self.dropout = nn.Dropout(config["hidden_dropout"])
        has_adapter = config["adapter_attn_dim"] and self.normalises_input and not is_wavlm
        self.adapter_layer = _adapter(width, config["adapter_attn_dim"]) if has_adapter else None

    def forward(self, hidden: Tensor, padding_bias: Tensor | None, distance_bias: Tensor | None) -> Tensor:
        """Maps ``hidden`` ``[B, steps, width]`` to its like. The two biases are added to the attention's scores."""
        if not self.normalises_input:
            hidden = self.layer_norm(hidden + self._attend(hidden, padding_bias, distance_bias))
            return self.final_layer_norm(hidden + self.dropout(self.feed_forward(hidden)))
        hidden = hidden + self._attend(self.layer_norm(hidden), padding_bias, distance_bias)
        hidden = hidden + self.dropout(self.feed_forward(self.final_layer_norm(hidden)))
        return hidden if self.adapter_layer is None else hidden + self.adapter_layer(hidden)

    def _attend(self, hidden: Tensor, padding_bias: Tensor | None, distance_bias: Tensor | None) -> Tensor:
        bias = padding_bias
        if distance_bias is not None:
            gated = self.attention.gates(hidden) * distance_bias
            bias = gated if padding_bias is None else gated + padding_bias
        return self.dropout(self.attention(hidden, bias))


def _adapter(width: int, inner: int) -> nn.Module:
    layers = OrderedDict[str, nn.Module](
        norm=nn.LayerNorm(width),
        linear_1=nn.Linear(width, inner),
        relu=nn.ReLU(),
        linear_2=nn.Linear(inner, width),
    )
    return nn.Sequential(layers)
