"""Saving objects as JSON and safetensors, so that loading them never runs stored code.

A class marked ``@persistent`` is saved as its constructor's arguments, read from the attributes of the same
names. Those may be JSON values, tensors, arrays, lists, dictionaries and other persistent objects.

Tandem's own classes are saved under the names that ``class_names`` lists, and a user's under its module and name.
Format 1 named them all in the second way, and had no bfloat16 tensors.

Format 3 adds, in an exported model, checksums and the hashes of the user's classes. A class whose instances hold
further classes of the user's lists them by name in the attribute ``user_classes``.

The arrays of a class that sets ``memory_mapped`` are read from the file as they are used.
"""

import errno
import hashlib
import importlib
import inspect
import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from tandem.errors import TandemError
from tandem.formats.class_names import PREFIX, defining_module, present_name
from tandem.formats.integrity import check_code, checksums, recorded_code
from tandem.formats.mapped_arrays import MappedArrays
from tandem.formats.user_code import mark_as_plugin

FORMAT = 3
DESCRIPTION = "model.json"
TENSORS = "tensors.safetensors"
SHARED_BYTES = 1 << 20  # equal arrays of this size are written once, such as the graph of two passes
CONTAINERS = frozenset({list, dict})

Class = TypeVar("Class", bound=type)
_classes: dict[str, type] = {}


def persistent(cls: Class) -> Class:
    """Allow a class in archives."""
    _classes[_name(cls)] = cls
    mark_as_plugin(cls)
    return cls


def save(value: Any, folder: Path, exact: bool = False, sealed: bool = False) -> None:
    """Write ``value`` into ``folder``. An object that is referred to twice is written once.

    With ``exact``, modules also keep the buffers that they derive, which a constructor would round differently.
    With ``sealed``, ``load`` will check the files and the user's classes. The store has its own means for both.
    """
    description, arrays, classes = _encode(value, exact)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        save_file(arrays, str(folder / TENSORS))
    except SafetensorError as error:
        raise OSError(errno.EIO, f"cannot be written ({error})", str(folder / TENSORS)) from None
    if sealed:
        description["code"] = recorded_code(classes)
        description["checksums"] = checksums(json.loads(json.dumps(description)), folder / TENSORS)
    (folder / DESCRIPTION).write_text(json.dumps(description), "utf-8")
    # safetensors makes its file private, which would shut a group out of a shared store.
    (folder / TENSORS).chmod((folder / DESCRIPTION).stat().st_mode)


def load(folder: Path, mapped: bool = False, check_unsealed: Callable[[Any], None] | None = None) -> Any:
    """Read what ``save`` wrote, onto the CPU.

    Args:
        folder: The archive's folder.
        mapped: Whether all arrays are read from the file as they are used.
        check_unsealed: If the archive has no checksums, this gets each object, and raises a ``ValueError`` for damage.
    """
    if not (folder / DESCRIPTION).is_file():
        raise TandemError(f"{folder}: there is no {DESCRIPTION} here. Give the model/ folder of a run.")
    objects: list[Any] = []
    mapped_arrays = MappedArrays(folder / TENSORS)

    def decode(item: Any, always_mapped: bool = False) -> Any:
        if isinstance(item, list):
            if CONTAINERS.isdisjoint(map(type, item)):  # as in each of a lexicon's pronunciations
                return item
            return [decode(element) for element in item]
        if not isinstance(item, dict):
            return item
        ((kind, content),) = item.items()
        if kind == "dict":
            return {key: decode(element) for key, element in content.items()}
        if kind == "object":
            return objects[content]
        if kind == "bfloat16":
            return torch.from_numpy(read(content)).view(torch.bfloat16)
        if always_mapped:
            return mapped_arrays[content]
        return torch.from_numpy(read(content)) if kind == "tensor" else read(content)

    try:
        description = json.loads((folder / DESCRIPTION).read_text("utf-8"))
        if description["format"] not in range(1, FORMAT + 1):
            raise TandemError(
                f"{folder}: has format {description['format']}, and this release reads up to {FORMAT}. Upgrade Tandem."
            )
        _check_files(description, folder)
        unchecked_code = description.get("code", {})
        with safe_open(str(folder / TENSORS), "np") as file:
            read = cache(mapped_arrays.__getitem__ if mapped else file.get_tensor)
            for entry in description["objects"]:
                cls = _find(entry["class"], folder)
                always_mapped = getattr(cls, "memory_mapped", False)
                objects.append(cls(**{name: decode(item, always_mapped) for name, item in entry["arguments"].items()}))
                for name, used in _classes_in(objects[-1]).items():
                    if name in unchecked_code:
                        check_code(name, used, unchecked_code.pop(name), folder)
                for name, buffer in decode(entry.get("buffers", {"dict": {}})).items():
                    objects[-1].register_buffer(name, buffer)
            root = decode(description["root"])
        read.cache_clear()
        if check_unsealed and "checksums" not in description:
            for part in objects:
                check_unsealed(part)
        return root
    except (OSError, ValueError, LookupError, TypeError, SafetensorError) as error:
        raise TandemError(f"{folder}: is damaged or incomplete ({error}). Copy or train it again.") from error


def _check_files(description: dict[str, Any], folder: Path) -> None:
    if "checksums" in description:
        found = checksums(description, folder / TENSORS)
        for part, file in (("description", DESCRIPTION), ("tensors", TENSORS)):
            if found[part] != description["checksums"][part]:
                raise ValueError(f"{file} is not as it was written")


def _classes_in(item: Any) -> dict[str, Any]:
    """The class of a persistent object, and any of the user's that it holds, by name."""
    return {_name(type(item)): type(item), **getattr(item, "user_classes", {})}


def digest(value: Any) -> str:
    """A hash of what ``save`` would write."""
    description, arrays, _ = _encode(value, exact=False)
    hashed = hashlib.sha256(json.dumps(description).encode())
    for array in arrays.values():
        hashed.update(f"{array.dtype}{array.shape}".encode())
        hashed.update(array.tobytes())
    return hashed.hexdigest()[:24]


def _encode(value: Any, exact: bool) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, Any]]:
    """The content of the two files, and the classes that were met, by name."""
    classes: dict[str, Any] = {}
    arrays: dict[str, np.ndarray] = {}
    objects: list[dict[str, Any]] = []
    seen: dict[int, int] = {}
    names: dict[Any, str] = {}

    def encode(item: Any) -> Any:
        if isinstance(item, int | str):
            return item
        if isinstance(item, torch.Tensor | np.ndarray):
            kind, array = _as_array(item)
            name = str(len(arrays))
            if kind == "array" and array.nbytes > SHARED_BYTES:
                name = names.setdefault((array.dtype, array.shape, hashlib.sha256(array.data).digest()), name)
            arrays[name] = array
            return {kind: name}
        if _name(type(item)) in _classes:
            if id(item) not in seen:
                parameters = inspect.signature(type(item)).parameters
                arguments = {name: encode(getattr(item, name)) for name in parameters}
                entry: dict[str, Any] = {"class": _name(type(item)), "arguments": arguments}
                if exact and isinstance(item, torch.nn.Module):
                    entry["buffers"] = encode(dict(item.named_buffers(recurse=False)))
                classes.update(_classes_in(item))
                seen[id(item)] = len(objects)
                objects.append(entry)
            return {"object": seen[id(item)]}
        if isinstance(item, list | tuple | torch.nn.ModuleList):
            return [encode(element) for element in item]
        if isinstance(item, dict):
            return {"dict": {key: encode(element) for key, element in item.items()}}
        return item

    root = encode(value)
    return {"format": FORMAT, "objects": objects, "root": root}, arrays, classes


def _as_array(item: torch.Tensor | np.ndarray) -> tuple[str, np.ndarray]:
    """What ``item`` is to be loaded as, and its values. NumPy lacks bfloat16, whose bits are kept as integers."""
    if isinstance(item, np.ndarray):
        return "array", np.asarray(item, order="C")
    tensor = item.detach().cpu()
    if tensor.dtype == torch.bfloat16:
        return "bfloat16", np.asarray(tensor.view(torch.int16).numpy(), order="C")
    return "tensor", np.asarray(tensor.numpy(), order="C")


def _name(cls: type) -> str:
    stable = PREFIX + cls.__name__
    return stable if defining_module(stable) == cls.__module__ else f"{cls.__module__}.{cls.__name__}"


def _find(saved_name: str, folder: Path) -> type:
    name = present_name(saved_name)
    if module := defining_module(name):
        importlib.import_module(module)
    if name not in _classes:
        raise TandemError(
            f"{folder}: needs the class {name}, which is not marked @persistent in this program. "
            "Upgrade Tandem or, if the class is your own, import its module before loading."
        )
    return _classes[name]
