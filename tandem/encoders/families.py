"""The registry of encoder families: for each ``model_type`` of ``transformers``, the class that runs it.

A family is a subclass of ``Encoder`` and a call of ``register``. This module needs no torch, so a configuration can
be checked against it at once.
"""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Family:
    """How the checkpoints of one model type are read.

    Args:
        model_type: As their ``config.json`` gives it.
        encoder: The subclass of ``Encoder`` that runs them, with its module, which is imported on first use.
        depth_key: The key of ``config.json`` that gives the number of blocks.
        width_key: The key of ``config.json`` that gives the dimension of a layer.
        normalises_waveform: Whether a checkpoint's ``do_normalize`` matters to the encoder.
        tiny: The config of an encoder that is built in a moment, which ``tandem doctor`` runs.
    """

    model_type: str
    encoder: str
    depth_key: str = "num_hidden_layers"
    width_key: str = "hidden_size"
    normalises_waveform: bool = False
    tiny: Mapping[str, Any] = field(default_factory=dict)

    def encoder_class(self) -> Any:
        module, _, name = self.encoder.rpartition(".")
        return getattr(importlib.import_module(module), name)


FAMILIES: dict[str, Family] = {}
"""By model type."""


def register(family: Family) -> None:
    """Let ``encoder.name`` be a checkpoint of this family."""
    FAMILIES[family.model_type] = family


register(
    Family(
        "whisper",
        encoder="tandem.encoders.whisper.Whisper",
        depth_key="encoder_layers",
        width_key="d_model",
        tiny={"d_model": 16, "encoder_attention_heads": 2, "encoder_ffn_dim": 16},
    )
)

TINY_WAV2VEC2 = {"hidden_size": 16, "num_attention_heads": 2, "intermediate_size": 16, "conv_dim": [8] * 7}
for _model_type in ("wav2vec2", "hubert", "wavlm"):  # XLS-R and MMS are of the type wav2vec2
    register(
        Family(_model_type, encoder="tandem.encoders.wav2vec2.Wav2Vec2", normalises_waveform=True, tiny=TINY_WAV2VEC2)
    )
