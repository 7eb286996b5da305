"""The bound on a GPU's memory, ``trainer.device_memory``: half for stored frames, and half for scoring."""

import threading
from collections import OrderedDict
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from tandem.runtime.transfers import upload

DEFAULT_GIGABYTES = 4.0
FLOAT_BYTES = 4


class DeviceMemory:
    """Divides ``gigabytes`` between frames that stay on the device and the temporary values of scoring."""

    def __init__(self, gigabytes: float = DEFAULT_GIGABYTES) -> None:
        self._frames: OrderedDict[tuple[Path, torch.device], Tensor] = OrderedDict()
        self._frames_lock = threading.Lock()
        self._turn = threading.RLock()
        self.limit(gigabytes)

    def limit(self, gigabytes: float) -> None:
        """Set the bound, and let go of the frames that are kept."""
        self._half_bytes = int(gigabytes * 1e9 / 2)
        self._frames.clear()

    def block_size(self, floats_each: int) -> int:
        """How many items fit into the half for scoring, if each needs ``floats_each`` values at once. At least one."""
        return max(self._half_bytes // (FLOAT_BYTES * max(floats_each, 1)), 1)

    def turn(self, device: torch.device) -> AbstractContextManager[object]:
        """Let one thread at a time score on a GPU, so that memory does not grow with the cores.

        That loses no time, because the GPU runs the threads' work in one queue.
        """
        return nullcontext() if device.type == "cpu" else self._turn

    def kept(self, path: Path, rows: np.ndarray, device: torch.device) -> Tensor | None:
        """The ``rows`` of the stored file ``path`` on ``device``, or None if they are too many.

        They stay for later passes and steps, until those of other files need the room.
        """
        if rows.nbytes > self._half_bytes:
            return None
        key = (path, device)
        with self._frames_lock:
            if key not in self._frames:
                while rows.nbytes + sum(frames.nbytes for frames in self._frames.values()) > self._half_bytes:
                    self._frames.popitem(last=False)
                self._frames[key] = upload(rows, device)
            self._frames.move_to_end(key)
            return self._frames[key]


DEVICE_MEMORY = DeviceMemory()
"""One for the process, as its GPU is."""
