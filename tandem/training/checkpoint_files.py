"""Lightning's checkpoints as files that open on any device, and without running code."""

import io
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from lightning_utilities.core.apply_func import apply_to_collection
from pytorch_lightning.plugins import TorchCheckpointIO
from torch import Tensor

from tandem.errors import TandemError

Checkpoint = dict[str, Any]
"""What ``Trainer.save_checkpoint`` writes: ``state_dict``, ``hyper_parameters``, ``optimizer_states`` and so on."""

IN_MEMORY = "in-memory.ckpt"  # the path that ``CheckpointsInMemory`` answers to
WEIGHTS_ONLY = torch.__version__ >= "2.6"  # before that, torch's restricted reader was neither safe nor complete
LONGEST_CAUSE = 200  # characters of torch's error that a message quotes


class CheckpointsInMemory(TorchCheckpointIO):
    """Hands checkpoints to and from a ``Trainer`` with no file between. A user's callbacks still write theirs.

    Args:
        to_load: What ``Trainer.fit(ckpt_path=IN_MEMORY)`` goes on from.
    """

    def __init__(self, to_load: Checkpoint | None = None) -> None:
        super().__init__()
        self._held = to_load

    def take(self, trainer: pl.Trainer) -> Checkpoint | None:
        """The trainer's present checkpoint, which shares its tensors. All ranks must ask, and rank 0 gets it."""
        trainer.save_checkpoint(IN_MEMORY, weights_only=False)
        return self._release()

    def save_checkpoint(self, checkpoint: Checkpoint, path: Any, storage_options: Any = None) -> None:
        if path == IN_MEMORY:
            self._held = checkpoint
        else:
            super().save_checkpoint(portable(checkpoint), path, storage_options)

    def load_checkpoint(self, path: Any, *arguments: Any, **keywords: Any) -> Any:
        return self._release() if path == IN_MEMORY else super().load_checkpoint(path, *arguments, **keywords)

    def _release(self) -> Checkpoint | None:
        held, self._held = self._held, None
        return held


def portable(value: Any, copy: bool = False) -> Any:
    """``value`` with its tensors on the CPU, and with NumPy's numbers as Python's, which ``weights_only`` reads."""

    def convert(item: Any) -> Any:
        return item.detach().to("cpu", copy=copy) if isinstance(item, Tensor) else item.item()

    return apply_to_collection(value, (Tensor, np.generic), convert)


def to_bytes(checkpoint: Checkpoint) -> np.ndarray:
    """The content of a ``.ckpt`` file, as an array that an archive can hold."""
    buffer = io.BytesIO()
    torch.save(portable(checkpoint), buffer)
    return np.frombuffer(buffer.getbuffer(), np.uint8)


def from_bytes(content: np.ndarray, source: str) -> Checkpoint:
    """Read what ``to_bytes`` made. Errors call it ``source``."""
    return _load(io.BytesIO(content.tobytes()), source)


def read_weights(path: Path) -> dict[str, Tensor]:
    """The ``state_dict`` of the Lightning checkpoint at ``path``."""
    if not path.is_file():
        raise TandemError(f"{path}: there is no such file. Give a .ckpt file of a run's checkpoints/.")
    if not zipfile.is_zipfile(path):
        raise TandemError(
            f"{path}: is not a whole checkpoint of Lightning's. Give a .ckpt file of a run's checkpoints/."
        )
    checkpoint = _load(path, str(path))
    if not isinstance(checkpoint, dict) or "state_dict" not in checkpoint:
        raise TandemError(f"{path}: has no state_dict, so Lightning did not write it. Give a .ckpt file.")
    return checkpoint["state_dict"]


def _load(file: Any, source: str) -> Any:
    try:
        return torch.load(file, map_location="cpu", weights_only=WEIGHTS_ONLY)
    except pickle.UnpicklingError as error:
        cause = str(error).rpartition("WeightsUnpickler error:")[2].strip().partition(". ")[0][:LONGEST_CAUSE]
        raise TandemError(
            f"{source}: holds more than tensors and plain values, and reading it could run code ({cause}). "
            "If you trust it, allow that class in your plugin with torch.serialization.add_safe_globals."
        ) from None
    except RuntimeError as error:
        raise TandemError(f"{source}: is damaged ({str(error)[:LONGEST_CAUSE]}). Copy or train it again.") from None
