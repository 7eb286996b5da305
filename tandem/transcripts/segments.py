"""What the readers of transcript files give."""

from typing import NamedTuple


class Segment(NamedTuple):
    """A stretch of a transcript. ``speaker`` is empty if the file names none."""

    text: str
    line: int
    """Of its file, from 1."""
    start: float = 0.0
    end: float | None = None
    """In seconds. None if the file gives no times."""
    speaker: str = ""
    tier: str = ""
    """The name of its tier, in a format that has tiers."""
