"""Cepstral mean and variance normalisation."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.transforms.base import Transform

VARIANCE_FLOOR = 1e-6  # a constant dimension becomes zero, not NaN


@persistent
class Cmvn(Transform):
    """Normalises frames ``[T, D]`` to zero mean, and optionally to unit variance.

    Args:
        per: Whose statistics are used: the ``speaker``'s or the ``utterance``'s. ``none`` does nothing.
        variance: Whether the variance is normalised too.
    """

    def __init__(self, per: str = "speaker", variance: bool = False) -> None:
        super().__init__()
        self.per = per
        self.variance = variance

    def forward(self, frames: Tensor) -> Tensor:
        """Normalise ``[T, D]`` by its own statistics."""
        return frames if self.per == "none" else self._fit([frames])(frames)

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        return self._fit(inputs[0] for inputs in utterances) if self.per == "speaker" else self

    def _fit(self, utterances: Iterable[Tensor]) -> Callable[[Tensor], Tensor]:
        mean, variance = mean_and_variance(utterances)
        scale = variance.clamp(min=VARIANCE_FLOOR).rsqrt() if self.variance else torch.ones_like(mean)
        return partial(_standardise, mean, scale)


def _standardise(mean: Tensor, scale: Tensor, frames: Tensor) -> Tensor:
    return (frames - mean.to(frames)) * scale.to(frames)


def mean_and_variance(batches: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """The float64 mean ``[D]`` and variance ``[D]`` over one or more batches ``[T, D]``."""
    count = 0
    sums = torch.tensor(0.0)
    sums_of_squares = torch.tensor(0.0)
    for batch in batches:
        frames = batch.double()
        count = count + len(frames)
        sums = sums + frames.sum(0)
        sums_of_squares = sums_of_squares + frames.square().sum(0)
    mean = sums / max(count, 1)
    return mean, (sums_of_squares / max(count, 1) - mean.square()).clamp(min=0)
