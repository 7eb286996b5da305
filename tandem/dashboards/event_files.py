"""The TensorBoard event files that an earlier attempt of a job left, from which points can be taken out."""

import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tensorboard.compat.proto.event_pb2 import Event

LENGTH = struct.Struct("<Q")
CHECKSUM_BYTES = 4  # a record is its length, a checksum, its event and another checksum


class Record(NamedTuple):
    """An ``event``, and the bytes that hold it in its file."""

    event: Any
    framed: bytes


class EarlierEvents:
    """The events in ``folder`` before this attempt writes any.

    TensorBoard's own ``purge_step`` hides all tags beyond one step, but each curve here counts its own steps.
    """

    def __init__(self, folder: Path) -> None:
        self._files = {path: list(_records(path.read_bytes())) for path in folder.glob("events.out.tfevents.*")}
        self._replaced: set[str] = set()

    def contain(self, text: str) -> bool:
        encoded = text.encode()
        return any(encoded in record.framed for records in self._files.values() for record in records)

    def make_way_for(self, tags: Iterable[str], step: int) -> None:
        """Remove the points that each of the ``tags`` has from ``step`` on, the first time that it is named."""
        if new := set(tags) - self._replaced:
            self._replaced |= new
            self.remove(lambda tag, at: tag in new and at >= step)

    def remove(self, is_unwanted: Callable[[str, int], bool]) -> None:
        """Write the files again without the points for whose tag and step ``is_unwanted`` holds."""
        for path, records in self._files.items():
            kept = [
                record
                for record in records
                if not any(is_unwanted(value.tag, record.event.step) for value in record.event.summary.value)
            ]
            if len(kept) < len(records):
                self._files[path] = kept
                partial = path.with_name("events.partial")
                partial.write_bytes(b"".join(record.framed for record in kept))
                partial.replace(path)


def _records(content: bytes) -> Iterator[Record]:
    """The whole records. A job that was killed may have left half of its last."""
    start = 0
    while (body := start + LENGTH.size + CHECKSUM_BYTES) <= len(content):
        (length,) = LENGTH.unpack_from(content, start)
        end = body + length + CHECKSUM_BYTES
        if end > len(content):
            return
        yield Record(Event.FromString(content[body : body + length]), content[start:end])
        start = end
