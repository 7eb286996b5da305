"""The wav2vec 2.0 family (Baevski et al. 2020): itself, XLS-R, MMS, HuBERT and WavLM."""

import math
from typing import Any, ClassVar

from torch import Tensor, nn
from torch.nn.functional import pad

from tandem.encoders.base import Encoder
from tandem.encoders.layers import padding_bias
from tandem.encoders.wav2vec2_layers import Block, Convolution, PositionConvolution
from tandem.formats.archive import persistent

VARIANCE_FLOOR = 1e-7  # of the waveform, as these models were trained with

DEFAULTS = {
    "conv_dim": [512] * 7,
    "conv_kernel": [10, 3, 3, 3, 3, 2, 2],
    "conv_stride": [5, 2, 2, 2, 2, 2, 2],
    "conv_bias": False,
    "feat_extract_norm": "group",
    "feat_extract_activation": "gelu",
    "feat_proj_layer_norm": True,
    "num_conv_pos_embeddings": 128,
    "num_conv_pos_embedding_groups": 16,
    "conv_pos_batch_norm": False,
    "hidden_size": 768,
    "num_attention_heads": 12,
    "intermediate_size": 3072,
    "hidden_act": "gelu",
    "layer_norm_eps": 1e-5,
    "do_stable_layer_norm": False,
    "adapter_attn_dim": None,
    "num_buckets": 320,
    "max_bucket_distance": 800,
    "hidden_dropout": 0.1,
    "attention_dropout": 0.1,
    "activation_dropout": 0.1,
}
"""What a ``config.json`` means where it is silent."""
HUBERT_KEYS = ("feat_proj_layer_norm", "conv_pos_batch_norm")  # the other types ignore them


@persistent
class Wav2Vec2(Encoder):
    """An encoder of the wav2vec 2.0 family: convolutions on the waveform, and then a transformer.

    Where the blocks normalise their input, the last layer is taken before the final normalisation.
    """

    prefixes: ClassVar[tuple[str, ...]] = ("wav2vec2.", "hubert.", "wavlm.", "")
    model: Any

    @property
    def blocks(self) -> nn.ModuleList:
        return self.model.encoder.layers

    def build(self) -> nn.Module:
        config: dict[str, Any] = DEFAULTS | self.config
        if config["model_type"] != "hubert":
            config |= {key: DEFAULTS[key] for key in HUBERT_KEYS}
        self.hop = math.prod(config["conv_stride"])
        receptive_field = 1
        for kernel, stride in zip(config["conv_kernel"][::-1], config["conv_stride"][::-1], strict=True):
            receptive_field = (receptive_field - 1) * stride + kernel
        self.centre = receptive_field // 2
        self.width = config["hidden_size"]
        self._blocks_normalise_input = config["do_stable_layer_norm"]

        channels = config["conv_dim"][-1]
        epsilon = config["layer_norm_eps"]
        convolutions = nn.Sequential(*(Convolution(config, index) for index in range(len(config["conv_dim"]))))
        projection = {
            "layer_norm": nn.LayerNorm(channels, epsilon) if config["feat_proj_layer_norm"] else nn.Identity(),
            "projection": nn.Linear(channels, self.width),
        }
        transformer = {
            "pos_conv_embed": PositionConvolution(config),
            "layer_norm": nn.LayerNorm(self.width, epsilon),
            "layers": nn.ModuleList(Block(config, index) for index in range(self.depth)),
        }
        return nn.ModuleDict(
            {
                "feature_extractor": nn.ModuleDict({"conv_layers": convolutions}),
                "feature_projection": nn.ModuleDict(projection),
                "encoder": nn.ModuleDict(transformer),
            }
        )

    def embed(self, waveform: Tensor) -> Tensor:
        """Windows go through the convolutions singly, because their group normalisation would count padding."""
        model = self.model
        if self.config["do_normalize"]:
            waveform = (waveform - waveform.mean()) / (waveform.var(unbiased=False) + VARIANCE_FLOOR).sqrt()
        waveform = pad(waveform, (0, 2 * self.centre)).to(next(model.parameters()).dtype)
        convolved = model.feature_extractor.conv_layers(waveform[None, None]).transpose(1, 2)
        hidden = model.feature_projection.projection(model.feature_projection.layer_norm(convolved))
        hidden = hidden + model.encoder.pos_conv_embed(hidden)
        return (hidden if self._blocks_normalise_input else model.encoder.layer_norm(hidden))[0]

    def transform(self, hidden: Tensor, valid: Tensor | None) -> list[Tensor]:
        bias = padding_bias(valid, hidden.dtype)
        distance_bias = None
        if self.config["model_type"] == "wavlm" and self.depth:  # its first block holds the bias for all
            distance_bias = self.model.encoder.layers[0].attention.distance_bias(hidden.shape[1])
        layers = [hidden]
        for block in self.blocks[self.first :]:
            layers.append(block(layers[-1], bias, distance_bias))
        return layers
