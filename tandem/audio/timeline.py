"""From times in audio whose surplus silence was cut out, back to times in its recording."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor

from tandem.audio.timed import Timed
from tandem.runtime.transfers import upload

SNAP_SECONDS = 0.15  # a word that reaches no further than this past a cut is taken to end there
ROUNDING = 1e-6  # seconds


@dataclass(frozen=True)
class Timeline:
    """Where silence was cut out. Everything is in seconds.

    Args:
        start: The time in the recording at which the audio starts.
        cuts: The time of each cut in the shortened audio, rising: ``[K]``.
        lengths: How much silence each cut removed, ``[K]``.
    """

    start: float = 0.0
    cuts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    lengths: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def cut_seconds(self) -> float:
        """How much was cut out in all."""
        return float(self.lengths.sum())

    def starts(self, times: np.ndarray) -> np.ndarray:
        """The recording's times for ``times`` at which something starts. What starts at a cut follows the silence."""
        return self.start + times + self._removed_before(times + ROUNDING)

    def ends(self, times: np.ndarray) -> np.ndarray:
        """The recording's times for ``times`` at which something ends. What ends at a cut precedes the silence."""
        return self.start + times + self._removed_before(times - ROUNDING)

    def between(self, words: Sequence[Timed]) -> "Timeline":
        """With each cut that lies just inside one of the ``words``, in shortened time, moved to its nearer edge.

        A boundary is found only to within a few frames, and a word must not swallow a long silence for that.
        """
        cuts = self.cuts.copy()
        for word in words:
            for index in range(self.cuts.searchsorted(word.start, side="right"), self.cuts.searchsorted(word.end)):
                edge = word.start if cuts[index] - word.start < word.end - cuts[index] else word.end
                if abs(edge - cuts[index]) <= SNAP_SECONDS:
                    cuts[index] = edge
        return replace(self, cuts=cuts)

    def restore(self, items: Sequence[Timed]) -> list[Timed]:
        """Words or phones in shortened time, with the recording's times to the millisecond."""
        starts = self.starts(np.array([item.start for item in items]))
        ends = np.maximum(self.ends(np.array([item.end for item in items])), starts)
        times = np.stack([starts, ends], axis=1).round(3).tolist()
        return [item._replace(start=start, end=end) for item, (start, end) in zip(items, times)]

    def frame_sources(self, count: int, frame_seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """For each of ``count`` frames of the whole audio, the frame of the shortened audio that stands for it.

        Returns:
            Those frames' indices ``[count]``, which may lie past the last one, and whether each was cut out
            ``[count]``. A frame that was cut out gets the first frame after the cut.
        """
        frames = np.arange(count)
        removed = np.zeros(count, bool)
        removed_counts = np.round(np.append(0, self.lengths.cumsum()) / frame_seconds).astype(int)
        cut_frames = np.round(self.cuts / frame_seconds).astype(int)
        for cut, before, after in zip(cut_frames, removed_counts, removed_counts[1:]):
            removed[cut + before : cut + after] = True
        return frames - (removed.cumsum() - removed), removed

    def restore_frames(self, frames: Tensor, count: int, frame_seconds: float) -> Tensor:
        """The ``count`` frames of the whole audio, from the ``frames`` ``[T, D]`` of the shortened audio.

        A frame next to each cut is repeated over its silence. Audio that is all silence gets zeros.
        """
        if not len(self.cuts):
            return frames
        if not len(frames):
            return frames.new_zeros(count, frames.shape[1])
        sources, _ = self.frame_sources(count, frame_seconds)
        return frames[upload(sources.clip(max=len(frames) - 1), frames.device)]

    def _removed_before(self, times: np.ndarray) -> np.ndarray:
        return np.append(0, self.lengths.cumsum())[np.searchsorted(self.cuts, times)]
