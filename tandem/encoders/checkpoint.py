"""Finding and reading a pretrained encoder's files. Only JSON and safetensors are opened, so none of its code runs."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tandem.errors import TandemError, some

if TYPE_CHECKING:
    from torch import Tensor

CONFIG = "config.json"
PREPROCESSOR = "preprocessor_config.json"
WEIGHTS = "model.safetensors"
SHARD_INDEX = "model.safetensors.index.json"
MODEL_TYPES = ("whisper", "wav2vec2", "hubert", "wavlm")
"""XLS-R and MMS are of the type ``wav2vec2``."""
MAX_CAUSE_LENGTH = 200  # characters of a library's error that a message quotes

Fetch = Callable[[str], Path | None]
"""Takes a file's name, and gives its path on this machine, or None if the encoder has no such file."""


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
    return _read(name, lambda file: _download(name, revision, file))


def _read(name: str, fetch: Fetch) -> Checkpoint:
    config_file = fetch(CONFIG)
    if config_file is None:
        raise TandemError(f"{name}: has no {CONFIG}. Set encoder.name to a model that transformers has saved.")
    config = _read_json(config_file)
    if config.get("model_type") not in MODEL_TYPES:
        raise TandemError(
            f"{name}: is a model of the type {config.get('model_type')!r}. "
            f"Set encoder.name to one of the types {', '.join(MODEL_TYPES)}."
        )
    if not isinstance(config.get("encoder_layers", config.get("num_hidden_layers")), int):
        raise TandemError(f"{config_file}: does not give the number of layers. Copy or download it again.")
    preprocessor_file = fetch(PREPROCESSOR)
    preprocessor = _read_json(preprocessor_file) if preprocessor_file else {}
    return Checkpoint(name, config, preprocessor, _weight_files(name, fetch))


def _weight_files(name: str, fetch: Fetch) -> tuple[Path, ...]:
    if whole := fetch(WEIGHTS):
        return (whole,)
    index = fetch(SHARD_INDEX)
    if index is None:
        raise TandemError(
            f"{name}: has no {WEIGHTS}. Tandem does not open pickled weights such as pytorch_model.bin, which can "
            "run code. Choose an encoder.revision that has safetensors, or convert the model and give its folder."
        )
    shards = []
    for shard in sorted(set(_read_json(index).get("weight_map", {}).values())):
        if (path := fetch(Path(shard).name)) is None:
            raise TandemError(f"{index}: lists {shard}, which is missing. Copy or download the model again.")
        shards.append(path)
    return tuple(shards)


def _download(name: str, revision: str | None, file: str) -> Path | None:
    import huggingface_hub as hub
    from huggingface_hub import errors

    try:
        cached = hub.try_to_load_from_cache(name, file, revision=revision)
        if cached is not None:
            return Path(cached) if isinstance(cached, str) else None  # otherwise it is known not to exist
        return Path(hub.hf_hub_download(name, file, revision=revision))
    except errors.LocalEntryNotFoundError:
        problem = "is not in the Hugging Face cache, and the Hub cannot be reached. Check the name and the connection"
    except errors.EntryNotFoundError:
        return None
    except errors.GatedRepoError:
        problem = "is gated. Accept its terms on the Hugging Face Hub and log in"
    except errors.RevisionNotFoundError:
        problem = f"has no revision {revision}. Correct encoder.revision"
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        problem = "is neither a folder nor a model on the Hugging Face Hub. Check the name, as in openai/whisper-base"
    except Exception as error:  # the errors of whichever HTTP library the Hub's client uses
        first_line = str(error).strip().partition("\n")[0]
        problem = f"cannot be downloaded ({first_line[:MAX_CAUSE_LENGTH]}). Check the connection"
    raise TandemError(f"encoder.name: {name} {problem}, or give the folder of a saved model.")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise TandemError(f"{path}: is not JSON ({error}). Copy or download it again.") from None
    if not isinstance(content, dict):
        raise TandemError(f"{path}: is not a JSON object. Copy or download it again.")
    return content


def _current_name(key: str) -> str:
    """Older files name the two halves of a normalised weight as torch did before its parametrisations."""
    key = key.replace(".weight_g", ".parametrizations.weight.original0")
    return key.replace(".weight_v", ".parametrizations.weight.original1")
