"""Keeping the audio that a run has decoded, since it reads each utterance for speech detection and for features.

The samples lie in a temporary file with no name, which goes when the process ends.
"""

import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

MOST_BYTES = 2 << 30  # 18 hours at 16 kHz and 16 bits
MOST_OF_FREE_SPACE = 0.1
FULL_SCALE = 32768
SPOT_CHECK_STRIDE = 1000  # a few samples tell that lossy audio has more than 16 bits


class Place(NamedTuple):
    """Where the samples under one key lie, and the ``note`` that is kept with them."""

    offset: int
    length: int
    dtype: np.dtype
    note: Any


class DecodedCache:
    """Gives back exactly the samples that it was given. It keeps nothing before ``start``, or once it is full."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """Forget all samples, and keep no more."""
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._room = 0  # bytes
        self._places: dict[Hashable, Place] = {}

    def start(self) -> None:
        """Keep what is decoded from now on."""
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (it lives as long as the process)
                self._room = min(MOST_BYTES, int(MOST_OF_FREE_SPACE * shutil.disk_usage(tempfile.gettempdir()).free))

    @property
    def is_started(self) -> bool:
        return self._file is not None

    def samples(self, path: Path, decode: Callable[[], np.ndarray | None]) -> np.ndarray | None:
        """The float32 samples ``[N]`` that ``decode`` gives for the file at ``path``, or gave if that is unchanged."""
        if not self.is_started:
            return decode()
        version = file_version(path)
        if kept := self.find(version):
            return kept[0]
        samples = decode()
        if samples is not None:
            self.keep(version, samples)
        return samples

    def keep(self, key: Hashable, samples: np.ndarray, note: Any = None) -> None:
        """Keep the float32 ``samples`` ``[N]`` if there is room, and a small ``note`` in memory beside them."""
        if self._file is not None and self._room:
            self._write(self._file, key, samples, note)

    def find(self, key: Hashable) -> tuple[np.ndarray, Any] | None:
        """The samples and the note that are kept under ``key``, if any are."""
        place = self._places.get(key)
        if self._file is None or place is None:
            return None
        return self._read(self._file, place), place.note

    def _read(self, file: IO[bytes], place: Place) -> np.ndarray:
        with self._lock:
            file.seek(place.offset)
            stored = np.frombuffer(file.read(place.length * place.dtype.itemsize), place.dtype)
        return stored / np.float32(FULL_SCALE) if stored.dtype == np.int16 else stored.copy()

    def _write(self, file: IO[bytes], key: Hashable, samples: np.ndarray, note: Any) -> None:
        stored = _compact(samples)
        with self._lock:
            if stored.nbytes > self._room:
                return
            offset = file.seek(0, os.SEEK_END)
            try:
                is_written = file.write(np.ascontiguousarray(stored).data) == stored.nbytes
            except OSError:
                is_written = False
            if is_written:
                self._places[key] = Place(offset, len(stored), stored.dtype, note)
                self._room -= stored.nbytes
            else:  # the disk is full, so later files are decoded at each use
                self._room = 0


def _compact(samples: np.ndarray) -> np.ndarray:
    """The float32 ``samples`` ``[N]`` in 16 bits if that loses nothing, as with most audio, or else as they are."""
    for part in (samples[::SPOT_CHECK_STRIDE], samples):
        scaled = part * FULL_SCALE
        integers = scaled.clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
        if not np.array_equal(integers, scaled):
            return samples
    return integers


def file_version(path: Path) -> tuple[int, ...]:
    """Changes whenever the file at ``path`` does."""
    status = path.stat()
    return hash(path), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


DECODED = DecodedCache()
"""Whole Opus files, which an utterance's copies at other speeds share."""
SHORTENED = DecodedCache()
"""Utterances as speech detection left them."""
if hasattr(os, "register_at_fork"):  # a child would share the position in each file
    os.register_at_fork(after_in_child=DECODED.clear)
    os.register_at_fork(after_in_child=SHORTENED.clear)
