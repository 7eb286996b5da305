"""Words and phones with their times in a recording."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from tandem.hmm.hmm import Spans


class Timed(NamedTuple):
    """A word or a phone, in seconds from the start of its recording."""

    text: str
    start: float
    end: float
    confidence: float | None = None


class Place(NamedTuple):
    """Where an utterance lies in its recording."""

    recording: str
    channel: int = 0  # from 0
    start: float = 0.0
    recording_seconds: float | None = None
    """None if the utterance is all of it."""

    def on_recording(self, units: Iterable[Timed]) -> list[Timed]:
        """``units``, whose times count from the utterance's start, with times from the recording's."""
        return [
            unit._replace(start=round(self.start + unit.start, 3), end=round(self.start + unit.end, 3))
            for unit in units
        ]


def timed_units(texts: Sequence[str], spans: "Spans", frame_seconds: float, offset: float = 0.0) -> list[Timed]:
    """Each of ``texts`` at the time of its span of frames.

    Args:
        texts: The words or phones.
        spans: The frames of each.
        frame_seconds: The time from one frame to the next.
        offset: The time at which frame 0 starts. A unit that has that frame also gets the audio before it.
    """

    def edge(frame: int) -> float:
        return offset + frame_seconds * frame if frame else 0.0

    return list(map(Timed, texts, map(edge, spans.start.tolist()), map(edge, spans.end.tolist())))
