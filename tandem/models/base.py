"""The interface that all acoustic models share."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.models.mixtures import Deferred


class AcousticModel(torch.nn.Module):
    """Scores frames against the tied states of an HMM, which Kaldi calls pdfs.

    A subclass gives ``score`` and ``count_parameters``, and keeps its tensors as buffers, so that ``to(device)``
    moves them. To be saved, it is marked ``@persistent`` and keeps each constructor argument in an attribute of the
    same name. docs/adding-a-model.md has a whole example.
    """

    framewise = False
    """Whether a frame's scores depend on that frame alone. If so, a GPU scores several utterances in one call."""

    @property
    def device(self) -> torch.device:
        """Where the model's first buffer is."""
        return next(self.buffers()).device

    def score(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        """Compute the log-likelihood of every frame under each of some tied states.

        Args:
            frames: Features ``[T, D]``, float32, on the model's device.
            states: The tied states to score, ``[S]``, int64. By default all of them, in order.

        Returns:
            ``[T, S]``, in nats and without the acoustic scale. Column ``i`` belongs to ``states[i]``.
        """
        raise NotImplementedError

    def deferred(self, frames: Tensor, states: Tensor | None = None) -> Tensor | Deferred:
        """Give the scores of ``score``, for the same arguments, in a form that the search may compute on demand.

        Forced alignment needs few states at each frame, so a GMM returns a ``Deferred``. Other models need not
        override this, and then compute all their scores at once.
        """
        return self.score(frames, states)

    def count_parameters(self) -> int:
        """The number of trained values in the model."""
        raise NotImplementedError


@dataclass
class EmStatistics(Statistics):
    """The accumulators of an E step. Each model's subclass adds the fields that its M step needs.

    Threads and ranks each accumulate a part of the data, and the parts are added field by field with ``+=``. So
    fields are float64 sums, never averages.

    Args:
        frames: How many frames were accumulated, as a scalar.
        log_likelihood: The sum of their log-likelihoods under their aligned states, in nats, as a scalar.
    """

    frames: Tensor
    log_likelihood: Tensor


class EmModel(AcousticModel):
    """An acoustic model that is trained by expectation-maximisation on aligned frames.

    An iteration calls ``accumulate`` on each chunk of the data, adds up the results and passes the sum to ``update``,
    like Kaldi's ``gmm-acc-stats-ali``, ``gmm-sum-accs`` and ``gmm-est``.
    """

    def accumulate(self, frames: Tensor, states: Tensor) -> EmStatistics:
        """Do the E step on one chunk of frames. It must leave the model unchanged, as several threads run it at once.

        Args:
            frames: Features ``[N, D]``, float32. They need not be consecutive, or of one utterance.
            states: The tied state to which each frame is aligned, ``[N]``, int64.

        Returns:
            New statistics, of the model's subclass of ``EmStatistics``. The caller may add to them in place.
        """
        raise NotImplementedError

    def update(self, statistics: Any) -> None:
        """Do the M step: re-estimate the parameters in place.

        Args:
            statistics: The sum over all chunks of what ``accumulate`` returned. A state may have no frames in it.
        """
        raise NotImplementedError
