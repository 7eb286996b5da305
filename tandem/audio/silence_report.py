"""Telling how much audio speech detection cut out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SilenceCut:
    """Of ``seconds`` of audio, ``cut_seconds`` were cut out as silence. Those of several recordings add up."""

    seconds: float = 0.0
    cut_seconds: float = 0.0

    def __add__(self, other: "SilenceCut") -> "SilenceCut":
        return SilenceCut(self.seconds + other.seconds, self.cut_seconds + other.cut_seconds)

    @property
    def percent(self) -> float:
        return 100 * self.cut_seconds / self.seconds if self.seconds else 0.0

    def summary(self) -> dict[str, float]:
        """The figures as ``results.json`` holds them."""
        return {
            "seconds": round(self.seconds, 2),
            "cut_seconds": round(self.cut_seconds, 2),
            "cut_percent": round(self.percent, 2),
        }

    def sentence(self, name: str) -> str:
        """What to tell the user about the audio called ``name``."""
        return (
            f"{name}: speech detection cut out {self.cut_seconds:.1f} s of {self.seconds:.1f} s ({self.percent:.1f}%) "
            "as silence. data.cut_silence=false keeps it all."
        )
