"""The files of a model, Tandem's or one that ``transformers`` has saved, in a folder or on the Hugging Face Hub."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from tandem.errors import TandemError

CONFIG = "config.json"
CARD = "README.md"
WEIGHTS = ("model.safetensors", "model.safetensors.index.json", "pytorch_model.bin", "pytorch_model.bin.index.json")
"""The files that hold a model's weights or list their shards, from the most preferred."""
MAX_CAUSE_LENGTH = 200  # characters of a library's error that a message quotes
PROBE_SECONDS = 3  # that the Hub has to answer, where only a card is wanted
HUB_NAME = re.compile(r"(?P<name>(?P<owner>\w[\w.-]*)/\w[\w.-]*)(?:@(?P<revision>\S+))?", re.ASCII)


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
        return self.download(file)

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

    def licence(self) -> str | None:
        """As the model's card gives it. None if it gives none, or if it is not here and the Hub does not answer."""
        import huggingface_hub as hub

        if not self.folder and self._in_cache(CARD) is None:
            with suppress(Exception):  # a download would try again and again, and hold up a run with no connection
                url = hub.hf_hub_url(self.name, CARD, revision=self.revision)
                hub.get_hf_file_metadata(url, timeout=PROBE_SECONDS)
                self.fetch(CARD)
        card = self.local(CARD)
        metadata = card_metadata(card) if card else {}
        licence = metadata.get("license_name") or metadata.get("license")
        return ", ".join(map(str, licence)) if isinstance(licence, list) else licence and str(licence)

    def _in_cache(self, file: str) -> object:
        """The cached file's path as a string, another object if the file is known not to exist, or else None."""
        import huggingface_hub as hub
        from huggingface_hub import errors

        try:
            return hub.try_to_load_from_cache(self.name, file, revision=self.revision)
        except errors.HFValidationError:
            return None

    def download(self, file: str) -> Path | None:
        """As ``fetch``, but the Hub is asked whether the cached file is still the latest."""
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


def download_model(name: str, files: Sequence[str]) -> Path | None:
    """The folder in the Hub's cache that has a model of Tandem's. None if ``name`` is rather a path.

    The Hub is asked for the latest commit each time. Without a connection, the last one that was downloaded serves.

    Args:
        name: ``OWNER/NAME`` or ``OWNER/NAME@REVISION``. If a folder ``OWNER`` exists here, it is a path.
        files: Those that make a model. Only they and any card are downloaded.
    """
    parts = HUB_NAME.fullmatch(name)
    if parts is None or os.path.lexists(parts["owner"]):
        return None
    model = SavedModel(parts["name"], parts["revision"], SettingNames("MODEL", "what follows the @", "OWNER/NAME"))
    for file in files:
        if (path := model.download(file)) is None:
            raise TandemError(f"{name}: has no {file} on the Hugging Face Hub. Give a model that Tandem has trained.")
        folder = path.parent
        model = replace(model, revision=folder.name)  # the commit, so that all files are of one upload
    with suppress(HubUnreachable):
        model.fetch(CARD)
    return folder


def card_metadata(card: Path) -> dict[str, Any]:
    """The YAML with which a card begins. It is empty if there is no such file, or none that can be read."""
    import yaml
    from huggingface_hub import metadata_load

    with suppress(OSError, ValueError, yaml.YAMLError):
        return metadata_load(card) or {}
    return {}


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise TandemError(f"{path}: is not JSON ({error}). Copy or download it again.") from None
    if not isinstance(content, dict):
        raise TandemError(f"{path}: is not a JSON object. Copy or download it again.")
    return content
