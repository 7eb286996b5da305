"""Finding the files of a causal language model, in a folder or on the Hugging Face Hub."""

from pathlib import Path
from typing import NamedTuple

from tandem.errors import TandemError
from tandem.formats.hub import CONFIG, SavedModel, SettingNames, read_json

TOKENIZER = "tokenizer.json"
SETTINGS = SettingNames(model="decode.neural_lm", revision="decode.neural_revision", example="openai-community/gpt2")


class CausalLmFiles(NamedTuple):
    """The local paths of the model that the user calls ``name``."""

    name: str
    config: Path
    tokenizer: Path
    weights: tuple[Path, ...]
    """One file of weights, or its shards."""


def find_causal_lm(name: str, revision: str | None = None) -> CausalLmFiles:
    """The model in the folder ``name``, or else the Hub's of that name, at ``revision``."""
    model = SavedModel(name, revision, SETTINGS)

    def required(file: str) -> Path:
        if (path := model.fetch(file)) is None:
            raise TandemError(f"{name}: has no {file}. Give a model and tokenizer that transformers has saved.")
        return path

    config = required(CONFIG)
    read_json(config)
    return CausalLmFiles(name, config, required(TOKENIZER), model.weight_files())
