"""Reading the weights that other programs have saved, without running any code that their files hold."""

import pickle
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from tandem.errors import TandemError

SAFE_TORCH = "2.10"
"""Before it, a crafted file could run code in spite of ``weights_only``: CVE-2025-32434 and CVE-2026-24747."""
MAX_CAUSE_LENGTH = 200  # characters of a library's error that a message quotes


def read_weights(files: Sequence[Path], is_wanted: Callable[[str], bool] = lambda name: True) -> dict[str, Tensor]:
    """Read tensors by their names. Of two with the same name, that of the later file is taken.

    Args:
        files: Each is a safetensors file or, if its name ends in ``.bin``, one that ``torch.save`` wrote.
        is_wanted: Takes a tensor's name. The others are not read, where the format allows that.
    """
    weights: dict[str, Tensor] = {}
    for path in files:
        read = _read_pickled if path.suffix == ".bin" else _read_safetensors
        weights |= read(path, is_wanted)
    return weights


def _read_safetensors(path: Path, is_wanted: Callable[[str], bool]) -> dict[str, Tensor]:
    try:
        with safe_open(str(path), "pt") as file:
            return {name: file.get_tensor(name) for name in filter(is_wanted, file.keys())}
    except (SafetensorError, OSError) as error:
        raise _damaged(path, error) from None


def _read_pickled(path: Path, is_wanted: Callable[[str], bool]) -> dict[str, Tensor]:
    if torch.__version__ < SAFE_TORCH:
        raise TandemError(
            f"{path}: is a pickle, which only torch {SAFE_TORCH} and later open safely, and this is "
            f"{torch.__version__}. Upgrade torch, or choose a revision of the model that has model.safetensors: "
            "the Hub's conversions are pull requests, with revisions such as refs/pr/1."
        )
    try:
        content = torch.load(path, map_location="cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except pickle.UnpicklingError:
        raise TandemError(
            f"{path}: is damaged, or holds objects other than tensors, which could run code and are not opened. "
            "Download it again, or use a copy of the model in safetensors."
        ) from None
    except Exception as error:  # a damaged pickle may raise anything
        raise _damaged(path, error) from None
    if not isinstance(content, dict):
        raise TandemError(f"{path}: does not hold tensors by their names. Give a model that transformers has saved.")
    wanted = {name: value for name, value in content.items() if torch.is_tensor(value) and is_wanted(name)}
    # A copy neither maps the file nor shares memory with another weight, so it can be trained and saved.
    return {name: value.detach().clone() for name, value in wanted.items()}


def _damaged(path: Path, error: Exception) -> TandemError:
    cause = str(error).strip().partition("\n")[0][:MAX_CAUSE_LENGTH] or type(error).__name__
    return TandemError(f"{path}: is damaged ({cause}). Copy or download it again.")
