"""The registry of encoder families: for each ``model_type`` of ``transformers``, the class that runs it.

A family is a subclass of ``Encoder`` and a call of ``register``. This module needs no torch, so a configuration can
be checked against it at once. A speech model of no registered family takes the general route, ``ANY_OTHER``.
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
        requires: The values that ``config.json`` must have, where it gives these keys, for the class to serve.
        prefers_int8: Whether a CPU should run it in int8 even if it has bfloat16.
        tiny: The config of an encoder that is built in a moment, which ``tandem doctor`` runs.
    """

    model_type: str
    encoder: str
    depth_key: str = "num_hidden_layers"
    width_key: str = "hidden_size"
    normalises_waveform: bool = False
    tiny: Mapping[str, Any] = field(default_factory=dict)
    requires: Mapping[str, Any] = field(default_factory=dict)
    prefers_int8: bool = False

    def encoder_class(self) -> Any:
        module, _, name = self.encoder.rpartition(".")
        return getattr(importlib.import_module(module), name)


FAMILIES: dict[str, Family] = {}
"""By model type."""
ANY_OTHER = Family("speech", encoder="tandem.encoders.general.TransformersEncoder")
DEPTH_KEYS = ("encoder_layers", "encoder_num_hidden_layers", "num_hidden_layers")
ENCODER_SECTIONS = ("encoder_config", "encoder")  # of a config that describes more than the encoder


def family_of(config: Mapping[str, Any]) -> Family:
    """The family that runs the model whose ``config.json`` is ``config``."""
    family = FAMILIES.get(str(config.get("model_type")), ANY_OTHER)
    return family if all(config.get(key, value) == value for key, value in family.requires.items()) else ANY_OTHER


def depth_entry(config: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The part of ``config`` and the key under which the encoder's number of blocks stands, or would stand."""
    family = family_of(config)
    if family is not ANY_OTHER:
        return config, family.depth_key
    part = next((config[name] for name in ENCODER_SECTIONS if isinstance(config.get(name), dict)), config)
    return part, next((key for key in DEPTH_KEYS if key in part), family.depth_key)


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

register(
    Family(
        "wav2vec2-bert",
        encoder="tandem.encoders.w2v_bert.W2vBert",
        tiny={"hidden_size": 16, "num_attention_heads": 2, "intermediate_size": 16},
        requires={"position_embeddings_type": "relative_key"},
        prefers_int8=True,  # which is both faster than bfloat16 and nearer to float32
    )
)
