"""The files of a model that ``transformers`` has saved, in a folder or on the Hugging Face Hub."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tandem.errors import TandemError

CONFIG = "config.json"
WEIGHTS = ("model.safetensors", "model.safetensors.index.json", "pytorch_model.bin", "pytorch_model.bin.index.json")
"""The files that hold a model's weights or list their shards, from the most preferred."""
MAX_CAUSE_LENGTH = 200  # characters of a library's error that a message quotes


class SettingNames(NamedTuple):
    """For messages: the settings by which the user chose the ``model`` and its ``revision``, and an ``example``."""

    model: str
    revision: str
    example: str


class HubUnreachable(TandemError):
    """A file is not in the cache, and the Hub does not tell whether the model has it."""


@dataclass(frozen=True)
class SavedModel:
    """Finds a model's files. One that the Hub's cache holds is not asked for again, so later runs need no connection.

    Args:
        name: A folder, or else a model's name on the Hub.
        revision: The Hub's branch, tag or commit.
        settings: What messages tell the user to correct.
    """

    name: str
    revision: str | None
    settings: SettingNames

    @property
    def folder(self) -> Path | None:
        """The model's folder, or None if it is on the Hub."""
        folder = Path(self.name).expanduser()
        return folder if folder.is_dir() else None

    def local(self, file: str) -> Path | None:
        """The file's path, if this machine has it already."""
        if folder := self.folder:
            return folder / file if (folder / file).is_file() else None
        cached = self._in_cache(file)
        return Path(cached) if isinstance(cached, str) else None

    def fetch(self, file: str) -> Path | None:
        """The file's path, after downloading it if need be. None if the model has no such file."""
        if self.folder or self._in_cache(file) is not None:
            return self.local(file)
        return self._download(file)

    def first_of(self, *files: str) -> Path | None:
        """Fetch the first of ``files`` that the model has. One that is on this machine comes before any other."""
        for find in (self.local, self.fetch):
            for file in files:
                if path := find(file):
                    return path
        return None

    def weight_files(self) -> tuple[Path, ...]:
        """One file of weights, or its shards."""
        found = self.first_of(*WEIGHTS)
        if found is None:
            raise TandemError(
                f"{self.name}: has neither model.safetensors nor pytorch_model.bin. "
                f"Set {self.settings.model} to a model that transformers has saved for PyTorch."
            )
        if found.suffix != ".json":
            return (found,)
        weight_map = read_json(found).get("weight_map")
        if not weight_map or not isinstance(weight_map, dict):
            raise TandemError(f"{found}: lists no weights. Copy or download the model again.")
        shards = []
        for shard in sorted(set(map(str, weight_map.values()))):
            if (path := self.fetch(Path(shard).name)) is None:
                raise TandemError(f"{found}: lists {shard}, which is missing. Copy or download the model again.")
            shards.append(path)
        return tuple(shards)

    def _in_cache(self, file: str) -> object:
        """The cached file's path as a string, another object if the file is known not to exist, or else None."""
        import huggingface_hub as hub
        from huggingface_hub import errors

        try:
            return hub.try_to_load_from_cache(self.name, file, revision=self.revision)
        except errors.HFValidationError:
            return None

    def _download(self, file: str) -> Path | None:
        import huggingface_hub as hub
        from huggingface_hub import errors

        kind = TandemError
        try:
            return Path(hub.hf_hub_download(self.name, file, revision=self.revision))
        except errors.LocalEntryNotFoundError:
            kind = HubUnreachable
            lacking = "is not" if file == CONFIG else f"has no {file}"
            problem = (
                f"{lacking} in the Hugging Face cache, and the Hub cannot be reached. Check the name and the connection"
            )
        except errors.EntryNotFoundError:
            return None
        except errors.GatedRepoError:
            problem = "is gated. Accept its terms on the Hugging Face Hub and log in"
        except errors.RevisionNotFoundError:
            problem = f"has no revision {self.revision}. Correct {self.settings.revision}"
        except (errors.RepositoryNotFoundError, errors.HFValidationError):
            example = self.settings.example
            problem = f"is neither a folder nor a model on the Hugging Face Hub. Check the name, as in {example}"
        except Exception as error:  # the errors of whichever HTTP library the Hub's client uses
            kind = HubUnreachable
            first_line = str(error).strip().partition("\n")[0]
            problem = f"cannot be downloaded ({first_line[:MAX_CAUSE_LENGTH]}). Check the connection"
        raise kind(f"{self.settings.model}: {self.name} {problem}, or give the folder of a saved model.")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise TandemError(f"{path}: is not JSON ({error}). Copy or download it again.") from None
    if not isinstance(content, dict):
        raise TandemError(f"{path}: is not a JSON object. Copy or download it again.")
    return content
