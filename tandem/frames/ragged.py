"""Per-utterance arrays of unequal length, end to end in one memory-mapped file."""

import json
import mmap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.threads import Lazy
from tandem.runtime.transfers import upload


class Ragged(Sequence[np.ndarray]):
    """Arrays of unequal length, end to end. Item ``i`` is ``rows[offsets[i] : offsets[i + 1]]``.

    Args:
        rows: All ``N`` items, joined along their first axis.
        offsets: The first row of each item, and then the number of rows: ``[N + 1]``.
        path: The file that ``rows`` maps, if any.
    """

    def __init__(self, rows: np.ndarray, offsets: np.ndarray, path: Path | None = None) -> None:
        self.rows = rows
        self.offsets = offsets
        self.path = path

    @classmethod
    def of(cls, items: Sequence[np.ndarray]) -> "Ragged":
        """Join ``items`` in memory."""
        return cls(np.concatenate(items), np.cumsum([0, *map(len, items)]))

    @staticmethod
    def write(path: Path, items: Iterable[np.ndarray]) -> None:
        """Stream one or more items to ``path``, with their index beside it."""
        lengths = []
        with open(path, "wb") as file:
            for item in items:
                file.write(np.ascontiguousarray(item).tobytes())
                lengths.append(len(item))
        index = {"dtype": np.lib.format.dtype_to_descr(item.dtype), "shape": item.shape[1:], "lengths": lengths}
        path.with_suffix(".json").write_text(json.dumps(index))

    @classmethod
    def read(cls, path: Path) -> "Ragged":
        """Map into memory what ``write`` put at ``path``."""
        index = json.loads(path.with_suffix(".json").read_text())
        offsets = np.cumsum([0, *index["lengths"]])
        dtype = np.lib.format.descr_to_dtype(index["dtype"])
        shape = (offsets[-1], *index["shape"])
        if offsets[-1] == 0:
            return cls(np.empty(shape, dtype), offsets)
        with open(path, "rb") as file:  # copy-on-write, because torch takes no read-only arrays
            buffer = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        return cls(np.ndarray(shape, dtype, buffer), offsets, path)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        return self.rows[self.offsets[index] : self.offsets[index + 1]]

    @property
    def tensors(self) -> Sequence[Tensor]:
        """The same items as tensors."""
        return Lazy(lambda index: torch.from_numpy(self[index]), range(len(self)))

    def rows_on(self, device: torch.device) -> Tensor | None:
        """All ``rows`` as they are kept on a GPU. None on a CPU, or if they are not stored or do not fit."""
        if device.type == "cpu" or self.path is None:
            return None
        return DEVICE_MEMORY.kept(self.path, self.rows, device)

    def tensors_on(self, device: torch.device) -> Sequence[Tensor]:
        """The items as tensors on ``device``: parts of the rows that it keeps, or else copied on each access."""
        rows = self.rows_on(device)
        if rows is None:
            return Lazy(lambda index: upload(self[index], device), range(len(self)))
        return Lazy(lambda index: rows[self.offsets[index] : self.offsets[index + 1]], range(len(self)))
