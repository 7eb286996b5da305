"""Merging the posteriors of several classifiers."""

import math

import torch
from torch import Tensor

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform

TINY = 1e-12  # the least entropy, confidence and doubt, so that certain and clueless streams stay finite
MASS_FLOOR = 1e-300  # near the least float64: keeps the log of a class with no mass finite


@persistent
class Merge(Transform):
    """Merges several streams of log posteriors ``[T, C]`` into one.

    Args:
        rule: ``sum``, ``product``, ``inverse_entropy`` or ``dempster_shafer`` (Valente 2010).
        gamma: Under the last, a stream's confidence is ``(1 - entropy / log C) ** gamma``.
    """

    def __init__(self, rule: str, gamma: float = 1.0) -> None:
        super().__init__()
        self.rule = rule
        self.gamma = gamma

    def forward(self, *streams: Tensor) -> Tensor:
        if len(shapes := {tuple(stream.shape) for stream in streams}) > 1:
            raise TandemError(
                f"Posteriors of shapes {sorted(shapes)} cannot be merged. "
                "Give their front ends the same window and shift, and their networks the same targets."
            )
        log_posteriors = torch.stack(streams).double().log_softmax(2)
        entropy = -(log_posteriors.exp() * log_posteriors).sum(2, keepdim=True)
        if self.rule == "product":
            merged = log_posteriors.sum(0)
        elif self.rule == "sum":
            merged = log_posteriors.logsumexp(0)
        elif self.rule == "inverse_entropy":
            merged = (log_posteriors - entropy.clamp(min=TINY).log()).logsumexp(0)
        else:
            confidence = (1 - entropy / math.log(log_posteriors.shape[2])).clamp(min=0) ** self.gamma
            mass = _dempster(log_posteriors.exp(), confidence.clamp(TINY, 1 - TINY))
            merged = mass.clamp(min=MASS_FLOOR).log()
        return merged.log_softmax(1).float()


def _dempster(posteriors: Tensor, confidence: Tensor) -> Tensor:
    """The mass ``[T, C]`` on each class, from streams ``[S, T, C]`` with their ``confidence`` ``[S, T, 1]``.

    Class by class, a stream has mass on the class, on its complement and on ignorance. A choice of one from each
    stream supports the class if none is against it and not all are ignorant; choices in conflict are left out.
    """
    against = confidence * (1 - posteriors)
    ignorant = 1 - confidence
    ignorance = ignorant.prod(0)
    support = ignorance * (confidence * posteriors / ignorant).log1p().sum(0).expm1()
    return support / (support + (against + ignorant).prod(0))
