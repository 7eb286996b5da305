"""Stopping at frames that hold NaN or an infinity, which would otherwise become a silently wrong model or text."""

import threading
from collections.abc import Sequence

import torch
from torch import Tensor

from tandem.errors import TandemError

GPU_BATCH = 64  # utterances whose results are fetched from a GPU together, since each fetch waits for it


class FiniteCheck:
    """Checks the frames that one stream gives for a set of utterances. Several threads may use it at once.

    Frames on the CPU are checked at once. Of those on a GPU, the error comes after ``GPU_BATCH`` utterances, or
    after the last of the set.

    Args:
        stream: The stream's name, for the message.
        utterances: The name of each utterance, for the message.
    """

    def __init__(self, stream: str, utterances: Sequence[str]) -> None:
        self.stream = stream
        self.utterances = utterances
        self._waiting: dict[int, Tensor] = {}
        self._seen: set[int] = set()
        self._lock = threading.Lock()

    def __call__(self, utterance: int, frames: Tensor) -> Tensor:
        """Check the ``frames`` ``[T, D]`` of the utterance with this number, and return them."""
        if frames.device.type != "cpu":
            self._check_later(utterance, frames.isfinite().all())
        elif not frames.sum(dtype=torch.float32).isfinite() and not frames.isfinite().all():  # the sum is the quicker
            raise self._error(utterance)
        return frames

    def _check_later(self, utterance: int, is_finite: Tensor) -> None:
        with self._lock:
            if utterance in self._seen:
                return
            self._seen.add(utterance)
            self._waiting[utterance] = is_finite
            if len(self._waiting) < GPU_BATCH and len(self._seen) < len(self.utterances):
                return
            waiting = self._waiting
            self._waiting = {}
        for number, passed in zip(waiting, torch.stack(list(waiting.values())).cpu().tolist()):
            if not passed:
                raise self._error(number)

    def _error(self, utterance: int) -> TandemError:
        return TandemError(
            f"{self.utterances[utterance]}: the feature stream '{self.stream}' gives NaN or infinite values for it. "
            "Check the audio, and that stream's code and weights, such as for the log of zero or a division by zero."
        )
