"""The files of a model that ``transformers`` has saved, in a folder or on the Hugging Face Hub."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tandem.errors import TandemError

CONFIG = "config.json"
WEIGHTS = "model.safetensors"
SHARD_INDEX = "model.safetensors.index.json"
MAX_CAUSE_LENGTH = 200  # characters of a library's error that a message quotes
Fetch = Callable[[str], Path | None]
"""Takes a file's name, and gives its path on this machine, or None if the encoder has no such file."""


def weight_files(name: str, fetch: Fetch) -> tuple[Path, ...]:
    if whole := fetch(WEIGHTS):
        return (whole,)
    index = fetch(SHARD_INDEX)
    if index is None:
        raise TandemError(
            f"{name}: has no {WEIGHTS}. Tandem does not open pickled weights such as pytorch_model.bin, which can "
            "run code. Choose an encoder.revision that has safetensors, or convert the model and give its folder."
        )
    shards = []
    for shard in sorted(set(read_json(index).get("weight_map", {}).values())):
        if (path := fetch(Path(shard).name)) is None:
            raise TandemError(f"{index}: lists {shard}, which is missing. Copy or download the model again.")
        shards.append(path)
    return tuple(shards)


def download(name: str, revision: str | None, file: str) -> Path | None:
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


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise TandemError(f"{path}: is not JSON ({error}). Copy or download it again.") from None
    if not isinstance(content, dict):
        raise TandemError(f"{path}: is not a JSON object. Copy or download it again.")
    return content
