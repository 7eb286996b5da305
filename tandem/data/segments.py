"""What the readers of transcript files give."""

from typing import NamedTuple


class Segment(NamedTuple):
    text: str
    line: int
    """Of its file, from 1."""
    start: float = 0.0
    end: float | None = None
    """In seconds. None if the file gives no times."""
    speaker: str = ""
