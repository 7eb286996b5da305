"""The interface that all acoustic models share."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.models.mixtures import Deferred


class AcousticModel(torch.nn.Module):
    """Scores frames against tied states."""

    @property
    def device(self) -> torch.device:
        return next(self.buffers()).device

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        """Log-likelihoods ``[T, S]`` of ``frames`` ``[T, D]`` under ``states`` ``[S]``, by default all of them."""
        raise NotImplementedError

    def deferred(self, frames: Tensor, states: Tensor | None = None) -> Tensor | Deferred:
        """The same scores, left for the search to compute if the model allows that."""
        return self.score(frames, states)

    def count_parameters(self) -> int:
        raise NotImplementedError


@dataclass
class EmStatistics(Statistics):
    """What every E step reports, as float64 scalars. Each model adds its own fields."""

    frames: Tensor
    log_likelihood: Tensor


class EmModel(AcousticModel):
    """A model trained by expectation-maximisation on aligned frames."""

    def accumulate(self, frames: Tensor, states: Tensor) -> EmStatistics:
        """The E step on ``frames`` ``[N, D]`` aligned to ``states`` ``[N]``. It leaves the model unchanged."""
        raise NotImplementedError

    def update(self, statistics: Any) -> None:
        """The M step, from the sum of what ``accumulate`` returned."""
        raise NotImplementedError
