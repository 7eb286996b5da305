"""The wav2vec 2.0 family (Baevski et al. 2020): itself, XLS-R, MMS, HuBERT and WavLM."""

import math
from typing import Any, ClassVar

from torch import Tensor, nn
from torch.nn.functional import pad

from tandem.encoders.base import Encoder, architecture, attention_bias, block_output, transformers_module
from tandem.formats.archive import persistent

CLASS_NAMES = {"wav2vec2": "Wav2Vec2", "hubert": "Hubert", "wavlm": "WavLM"}
VARIANCE_FLOOR = 1e-7  # of the waveform, as these models were trained with


@persistent
class Wav2Vec2(Encoder):
    """An encoder of the wav2vec 2.0 family: convolutions on the waveform, and then a transformer.

    Where the blocks normalise their input, the last layer is taken before the final normalisation.
    """

    prefixes: ClassVar[tuple[str, ...]] = (*(f"{name}." for name in CLASS_NAMES), "")
    model: Any

    @property
    def blocks(self) -> nn.ModuleList:
        return self.model.encoder.layers

    def build(self) -> nn.Module:
        model_type = self.config["model_type"]
        name = CLASS_NAMES[model_type]
        unused = {"mask_time_prob": 0.0, "mask_feature_prob": 0.0, "add_adapter": False}
        config = architecture(model_type, f"{name}Config", {**self.config, **unused, "num_hidden_layers": self.depth})
        self.hop = math.prod(config.conv_stride)
        receptive_field = 1
        for kernel, stride in zip(config.conv_kernel[::-1], config.conv_stride[::-1]):
            receptive_field = (receptive_field - 1) * stride + kernel
        self.centre = receptive_field // 2
        self.width = config.hidden_size
        return getattr(transformers_module(model_type), f"{name}Model")(config)

    def embed(self, waveform: Tensor) -> Tensor:
        """Windows go through the convolutions singly, because their group normalisation would count padding."""
        model = self.model
        if self.config["do_normalize"]:
            waveform = (waveform - waveform.mean()) / (waveform.var(unbiased=False) + VARIANCE_FLOOR).sqrt()
        waveform = pad(waveform, (0, 2 * self.centre))[None].to(next(model.parameters()).dtype)
        convolved = model.feature_extractor(waveform).transpose(1, 2)
        hidden = block_output(model.feature_projection(convolved))
        hidden = hidden + model.encoder.pos_conv_embed(hidden)
        return (hidden if model.config.do_stable_layer_norm else model.encoder.layer_norm(hidden))[0]

    def transform(self, hidden: Tensor, valid: Tensor | None) -> list[Tensor]:
        layers = [hidden]
        if self.config["model_type"] != "wavlm":
            arguments = {"attention_mask": attention_bias(valid, hidden.dtype)}
        elif self.depth:  # WavLM's first block holds the relative positions' bias for all
            steps = hidden.shape[1]
            bias = self.model.encoder.layers[0].attention.compute_bias(steps, steps)
            arguments = {"attention_mask": valid, "position_bias": bias.repeat(len(hidden), 1, 1)}
        for block in self.blocks[self.first :]:
            layers.append(block_output(block(layers[-1], **arguments)))
        return layers
