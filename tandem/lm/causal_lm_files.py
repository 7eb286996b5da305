"""Finding the files of a causal language model, in a folder or on the Hugging Face Hub."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from tandem.errors import TandemError
from tandem.formats.hub import CONFIG, download, read_json, weight_files

TOKENIZER = "tokenizer.json"


class CausalLmFiles(NamedTuple):
    """The local paths of the model that the user calls ``name``."""

    name: str
    config: Path
    tokenizer: Path
    weights: tuple[Path, ...]
    """One safetensors file, or its shards."""


def find_causal_lm(name: str, revision: str | None = None) -> CausalLmFiles:
    """The model in the folder ``name``, or else the Hub's of that name, at ``revision``."""
    folder = Path(name).expanduser()

    def fetch(file: str) -> Path | None:
        if not folder.is_dir():
            return _from_hub(name, revision, file)
        return folder / file if (folder / file).is_file() else None

    def required(file: str) -> Path:
        if (path := fetch(file)) is None:
            raise TandemError(f"{name}: has no {file}. Give a model and tokenizer that transformers has saved.")
        return path

    try:
        config = required(CONFIG)
        read_json(config)
        return CausalLmFiles(name, config, required(TOKENIZER), weight_files(name, fetch))
    except TandemError as error:
        message = str(error)
    # The readers are those of the encoders, and name their settings.
    for theirs, ours in (
        ("encoder.name", "decode.neural_lm"),
        ("an encoder.revision", "a decode.neural_revision"),
        ("encoder.revision", "decode.neural_revision"),
        ("openai/whisper-base", "openai-community/gpt2"),
    ):
        message = message.replace(theirs, ours)
    raise TandemError(message)


@cache
def _from_hub(name: str, revision: str | None, file: str) -> Path | None:
    return download(name, revision, file)
