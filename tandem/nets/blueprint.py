"""A network's class and shape as plain values, which a Lightning checkpoint can hold as a hyperparameter."""

import importlib
import inspect
import tempfile
from pathlib import Path
from typing import Any

import torch

from tandem.errors import TandemError
from tandem.formats import archive
from tandem.formats.class_names import PREFIX, defining_module
from tandem.nets.base import Net

WEIGHTS = ("weights", "trained")  # the arguments by which a network's constructor restores a trained one

Blueprint = dict[str, Any]


def blueprint_of(network: Net) -> Blueprint:
    """The class's name, and the files of an archive of its arguments. A pretrained encoder may be among those."""
    names = [name for name in inspect.signature(type(network)).parameters if name not in WEIGHTS]
    with tempfile.TemporaryDirectory() as scratch:
        archive.save({name: getattr(network, name) for name in names}, Path(scratch))
        files = {path.name: bytearray(path.read_bytes()) for path in Path(scratch).iterdir()}
    tensors = {name: torch.frombuffer(content, dtype=torch.uint8) for name, content in files.items()}
    return {"class": type(network).__name__, "files": tensors}


def built_from(blueprint: Blueprint) -> Net:
    """An untrained network of that class and shape."""
    module = defining_module(PREFIX + blueprint["class"])
    if module is None:
        raise TandemError(f"The checkpoint needs the class {blueprint['class']}. Build one, and pass it as network=.")
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in blueprint["files"].items():
            Path(scratch, Path(name).name).write_bytes(content.cpu().numpy().tobytes())
        arguments = archive.load(Path(scratch))
    return getattr(importlib.import_module(module), blueprint["class"])(**arguments)
