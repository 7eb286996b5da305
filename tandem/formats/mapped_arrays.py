"""The arrays of a safetensors file, read from the disk as they are used."""

import json
import mmap
from functools import cached_property
from pathlib import Path

import numpy as np

HEADER_SIZE_BYTES = 8  # the file begins with the size of its JSON header
TYPES = {
    "BOOL": "?",
    **{f"U{8 * size}": f"<u{size}" for size in (1, 2, 4, 8)},
    **{f"I{8 * size}": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"F{8 * size}": f"<f{size}" for size in (2, 4, 8)},
    "C64": "<c8",
}


class MappedArrays:
    """Gives the arrays of the file at ``path`` by name. Writing to them does not change the file.

    They stay good if the file is deleted or another is renamed into its place, but not if it is itself written to.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def __getitem__(self, name: str) -> np.ndarray:
        entries, data = self._content
        entry = entries[name]
        start, end = entry["data_offsets"]
        return data[start:end].view(TYPES[entry["dtype"]]).reshape(entry["shape"])

    @cached_property
    def _content(self) -> tuple[dict[str, dict], np.ndarray]:
        """The header, and the bytes after it."""
        with open(self.path, "rb") as file:
            header = file.read(int.from_bytes(file.read(HEADER_SIZE_BYTES), "little"))
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        return json.loads(header), np.frombuffer(content, np.uint8)[HEADER_SIZE_BYTES + len(header) :]
