"""Finding and reading a pretrained encoder's files. Only JSON and tensors are opened, so none of its code runs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.encoders.families import ANY_OTHER, Family, depth_entry, family_of
from tandem.errors import TandemError, some
from tandem.formats.hub import CONFIG, HubUnreachable, SavedModel, SettingNames, read_json

if TYPE_CHECKING:
    from torch import Tensor

log = logging.getLogger(__name__)

PREPROCESSOR = "preprocessor_config.json"
PROCESSOR = "processor_config.json"  # transformers 5 saves the preprocessor's settings as a part of this
ADAPTER_WEIGHTS = ".adapter_layer."  # is in the name of each weight of a language adapter
SAMPLE_RATE = 16000  # at which every encoder hears its audio
SETTINGS = SettingNames(model="encoder.name", revision="encoder.revision", example="openai/whisper-base")


@dataclass(frozen=True)
class Checkpoint:
    """An encoder's files on this machine.

    Args:
        name: What the user calls it, for messages.
        config: The content of ``config.json``.
        weight_files: One file of weights, or its shards.
        do_normalize: Whether the waveform gets zero mean and unit variance. None stands for the default, that it does.
        adapter_file: The weights of a language adapter, which replace those that ``weight_files`` hold.
        preprocessor: On the general route, the settings of the model's feature extractor.
    """

    name: str
    config: dict[str, Any]
    weight_files: tuple[Path, ...]
    do_normalize: bool | None = None
    adapter_file: Path | None = None
    preprocessor: dict[str, Any] | None = None

    @property
    def family(self) -> Family:
        return family_of(self.config)

    @property
    def depth(self) -> int:
        """The number of transformer layers."""
        part, key = depth_entry(self.config)
        return part[key]

    @property
    def has_own_layers(self) -> bool:
        """Whether Tandem's layers run it. Only those can compute in less than float32, or be fine-tuned."""
        return self.family is not ANY_OTHER

    @property
    def has_adapters(self) -> bool:
        """Whether each block ends in a small layer that is particular to one language, as in MMS."""
        return _has_adapters(self.config)

    def tensors(self, names: Sequence[str], prefixes: Sequence[str]) -> dict[str, "Tensor"]:
        """The weights called ``names``, which the files may hold under any one of the ``prefixes``."""
        of_adapter = [name for name in names if self.adapter_file and ADAPTER_WEIGHTS in name]
        found = self._read(self.weight_files, [name for name in names if name not in of_adapter], prefixes, self.name)
        if self.adapter_file:
            found |= self._read([self.adapter_file], of_adapter, prefixes, str(self.adapter_file))
        return found

    def _read(
        self, files: Sequence[Path], names: Sequence[str], prefixes: Sequence[str], source: str
    ) -> dict[str, "Tensor"]:
        from tandem.formats.weights import read_weights

        wanted = {prefix + name for prefix in prefixes for name in names}
        weights = read_weights(files, is_wanted=lambda key: _current_name(key) in wanted)
        stored = {_current_name(key): tensor for key, tensor in weights.items()}
        found = {}
        for name in names:
            if keys := [prefix + name for prefix in prefixes if prefix + name in stored]:
                found[name] = stored[keys[0]]
        if missing := [name for name in names if name not in found]:
            raise TandemError(
                f"{source}: its weights lack {some(missing, 3)}. Give a whole {self.family.model_type} model."
            )
        if damaged := [name for name, tensor in found.items() if not tensor.isfinite().all()]:
            raise TandemError(f"{source}: has NaN or infinite weights in {some(damaged, 3)}. Give a sound model.")
        return found


def find_checkpoint(name: str, revision: str | None = None, adapter: str | None = None) -> Checkpoint:
    """Find an encoder's files, and download those that this machine lacks.

    Args:
        name: A folder, or else a model's name on the Hugging Face Hub.
        revision: The Hub's branch, tag or commit.
        adapter: The language whose adapter is taken, by the code in its file's name.
    """
    model = SavedModel(name, revision, SETTINGS)
    return _checkpoint(model, adapter) if model.folder else _hub_checkpoint(model, adapter)


def _checkpoint(model: SavedModel, adapter: str | None) -> Checkpoint:
    config_file = model.fetch(CONFIG)
    if config_file is None:
        raise TandemError(f"{model.name}: has no {CONFIG}. Set encoder.name to a model that transformers has saved.")
    config = read_json(config_file)
    family = family_of(config)
    preprocessor = _speech_preprocessor(model, config) if family is ANY_OTHER else None
    part, depth_key = depth_entry(config)
    if not isinstance(part.get(depth_key), int):
        raise TandemError(f"{config_file}: does not give the number of layers. Copy or download it again.")
    adapter_file = _adapter_file(model, config, adapter) if adapter else None  # before the far larger weights
    return Checkpoint(
        name=model.name,
        config=config,
        weight_files=model.weight_files(),
        do_normalize=_do_normalize(model, family),
        adapter_file=adapter_file,
        preprocessor=preprocessor,
    )


_hub_checkpoint = cache(_checkpoint)


def _speech_preprocessor(model: SavedModel, config: dict[str, Any]) -> dict[str, Any]:
    """The settings of the feature extractor of a model of no registered family, if ``transformers`` can run it."""
    from tandem.runtime.transformers_library import import_transformers

    if not _stated_here(model) and not model.fetch(PREPROCESSOR):
        model.fetch(PROCESSOR)
    file = model.local(PREPROCESSOR)
    settings = _nested_settings(model) or (read_json(file) if file else {})
    model_type = str(config.get("model_type"))
    is_of_type = f"{model.name}: is a model of the type {model_type!r}"
    if settings.get("sampling_rate") != SAMPLE_RATE:
        raise TandemError(
            f"{is_of_type}, with no {PREPROCESSOR} for audio at {SAMPLE_RATE} Hz. "
            f"Set encoder.name to a speech model that has one, such as {SETTINGS.example}."
        )
    transformers = import_transformers(needed_by=f"Encoders of the type {model_type!r}")
    if model_type not in transformers.CONFIG_MAPPING or "quantization_config" in config:
        raise TandemError(
            f"{is_of_type}, which is quantised or unknown to transformers {transformers.__version__}. A model's own "
            "code is never run. Upgrade transformers, or set encoder.name to another model."
        )
    return settings


def _has_adapters(config: dict[str, Any]) -> bool:
    return bool(config.get("adapter_attn_dim") and config.get("do_stable_layer_norm"))


def _adapter_file(model: SavedModel, config: dict[str, Any], language: str) -> Path:
    if not _has_adapters(config):
        raise TandemError(
            f"encoder.adapter: {model.name} has no language adapters. Remove the setting, or choose a model that has "
            "them, such as facebook/mms-1b-all."
        )
    found = model.first_of(f"adapter.{language}.safetensors", f"adapter.{language}.bin")
    if found is None:
        raise TandemError(
            f"encoder.adapter: {model.name} has no adapter.{language}.safetensors. Give the code that is in the name "
            "of one of its adapter files, which is mostly the language's ISO 639-3 code."
        )
    return found


def _do_normalize(model: SavedModel, family: Family) -> bool | None:
    """What the preprocessor's settings say. Those in ``PROCESSOR`` come first, as they do for ``transformers``.

    The value enters store keys, so that of ``PREPROCESSOR`` stands wherever both files mean the same.
    """
    try:
        if not _stated_here(model):
            model.fetch(PREPROCESSOR)
            if family.normalises_waveform:
                model.fetch(PROCESSOR)
    except HubUnreachable:
        if family.normalises_waveform and not _stated_here(model):
            log.warning(
                f"{model.name}: its {PREPROCESSOR} is not in the Hugging Face cache, and the Hub cannot be reached. "
                "The waveform is normalised, as most such encoders expect. Run once with a connection to be sure."
            )
    preprocessor_file = model.local(PREPROCESSOR)
    stated = read_json(preprocessor_file).get("do_normalize") if preprocessor_file else None
    nested = _nested_settings(model) if family.normalises_waveform else None
    if nested is None:
        return stated
    normalises = bool(nested.get("do_normalize", True))
    return stated if normalises == (stated is not False) else normalises


def _stated_here(model: SavedModel) -> bool:
    """Whether this machine has the preprocessor's settings, in either file."""
    return model.local(PREPROCESSOR) is not None or _nested_settings(model) is not None


def _nested_settings(model: SavedModel) -> dict[str, Any] | None:
    """The preprocessor's settings within ``PROCESSOR``, if this machine has that file and it holds them."""
    processor_file = model.local(PROCESSOR)
    processor = read_json(processor_file) if processor_file else {}
    nested = processor.get("feature_extractor", processor.get("audio_processor"))
    return nested if isinstance(nested, dict) else None


def _current_name(key: str) -> str:
    """Older files name the two halves of a normalised weight as torch did before its parametrisations."""
    key = key.replace(".weight_g", ".parametrizations.weight.original0")
    return key.replace(".weight_v", ".parametrizations.weight.original1")
