"""Finding and reading a pretrained encoder's files. Only JSON and safetensors are opened, so none of its code runs."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.errors import TandemError, some
from tandem.formats.hub import CONFIG, Fetch, download, read_json, weight_files

if TYPE_CHECKING:
    from torch import Tensor

PREPROCESSOR = "preprocessor_config.json"
MODEL_TYPES = ("whisper", "wav2vec2", "hubert", "wavlm")
"""XLS-R and MMS are of the type ``wav2vec2``."""


@dataclass(frozen=True)
class Checkpoint:
    """An encoder's files on this machine.

    Args:
        name: What the user calls it, for messages.
        config: The content of ``config.json``.
        preprocessor: The content of ``preprocessor_config.json``, or nothing.
        weight_files: One safetensors file, or its shards.
    """

    name: str
    config: dict[str, Any]
    preprocessor: dict[str, Any]
    weight_files: tuple[Path, ...]

    @property
    def model_type(self) -> str:
        return self.config["model_type"]

    @property
    def depth(self) -> int:
        """The number of transformer layers."""
        return self.config["encoder_layers" if self.model_type == "whisper" else "num_hidden_layers"]

    def tensors(self, names: list[str], prefixes: tuple[str, ...]) -> dict[str, "Tensor"]:
        """The weights called ``names``, which the files may hold under any one of the ``prefixes``."""
        from safetensors import SafetensorError, safe_open

        found = {}
        for path in self.weight_files:
            try:
                with safe_open(str(path), "pt") as file:
                    stored = {_current_name(key): key for key in file.keys()}  # noqa: SIM118
                    for name in names:
                        matches = (stored[prefix + name] for prefix in prefixes if prefix + name in stored)
                        if key := next(matches, None):
                            found[name] = file.get_tensor(key)
            except (SafetensorError, OSError) as error:
                raise TandemError(f"{path}: is damaged ({error}). Copy or download it again.") from None
        if missing := [name for name in names if name not in found]:
            raise TandemError(
                f"{self.name}: its weights lack {some(missing, 3)}. Give a whole {self.model_type} model."
            )
        return found


def find_checkpoint(name: str, revision: str | None = None) -> Checkpoint:
    """The encoder in the folder ``name``, or else the Hugging Face Hub's of that name, at ``revision``.

    A file that the Hub's cache holds is not asked for again, so later runs need no connection.
    """
    folder = Path(name).expanduser()
    if not folder.is_dir():
        return _from_hub(name, revision)
    return _read(name, lambda file: folder / file if (folder / file).is_file() else None)


@cache
def _from_hub(name: str, revision: str | None) -> Checkpoint:
    return _read(name, lambda file: download(name, revision, file))


def _read(name: str, fetch: Fetch) -> Checkpoint:
    config_file = fetch(CONFIG)
    if config_file is None:
        raise TandemError(f"{name}: has no {CONFIG}. Set encoder.name to a model that transformers has saved.")
    config = read_json(config_file)
    if config.get("model_type") not in MODEL_TYPES:
        raise TandemError(
            f"{name}: is a model of the type {config.get('model_type')!r}. "
            f"Set encoder.name to one of the types {', '.join(MODEL_TYPES)}."
        )
    if not isinstance(config.get("encoder_layers", config.get("num_hidden_layers")), int):
        raise TandemError(f"{config_file}: does not give the number of layers. Copy or download it again.")
    preprocessor_file = fetch(PREPROCESSOR)
    preprocessor = read_json(preprocessor_file) if preprocessor_file else {}
    return Checkpoint(name, config, preprocessor, weight_files(name, fetch))


def _current_name(key: str) -> str:
    """Older files name the two halves of a normalised weight as torch did before its parametrisations."""
    key = key.replace(".weight_g", ".parametrizations.weight.original0")
    return key.replace(".weight_v", ".parametrizations.weight.original1")
