"""Sequence training: the one loop, and its model-space step."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor

from tandem.models.ebw import own_moments, update_ebw
from tandem.models.gmm import Gmm
from tandem.runtime import activity
from tandem.training.criteria import LatticeSet, Outcome, SequenceStatistics
from tandem.training.progress import Progress


class Ascent(Protocol):
    """A way up a criterion. A *point* is whatever it changes, as ``tandem.formats.archive`` can save it."""

    def measure(self, point: Any) -> tuple[SequenceStatistics, Outcome]:
        """On the training and on the dev lattices."""

    def step(self, point: Any, statistics: SequenceStatistics) -> Any:
        """The next point. The given one is left as it is."""


def ascend(ascent: Ascent, point: Any, iterations: int, patience: int, progress: Progress) -> Any:
    """The point with the best expected phone accuracy on dev, which may be the first.

    It stops after ``iterations`` steps, or after ``patience`` in a row that do not improve on the best.
    """
    start, point, best, record, reached = progress.restore() or (0, point, point, None, 0)
    for iteration in activity.iterations(start, iterations):
        statistics, dev = ascent.measure(point)
        values = {}
        for name, outcome in (("train", statistics.outcome), ("dev", dev)):
            values[f"{name}_criterion"] = outcome.criterion / max(outcome.phones, 1)
            values[f"{name}_accuracy"] = outcome.accuracy / max(outcome.phones, 1)
        progress.report(iteration, values)
        if record is None or dev.accuracy > record:
            best = point
            record = dev.accuracy
            reached = iteration
        if iteration in (iterations, reached + patience):
            break
        point = ascent.step(point, statistics)
        progress.save((iteration + 1, point, best, record, reached))
    return best


@dataclass(frozen=True)
class ExtendedBaumWelch:
    """The point is a ``Gmm``. MPE is smoothed towards the ML estimate, and MMI towards the previous model."""

    train: LatticeSet
    train_frames: Sequence[Tensor]
    dev: LatticeSet
    dev_frames: Sequence[Tensor]
    smoothing: float
    damping: float
    device: torch.device | str = "cpu"

    def measure(self, model: Gmm) -> tuple[SequenceStatistics, Outcome]:
        model = model.to(self.device)  # a checkpoint is restored on the CPU
        return self.train.accumulate(model, self.train_frames), self.dev.measure(model, self.dev_frames)

    def step(self, model: Gmm, statistics: SequenceStatistics) -> Gmm:
        model = copy.deepcopy(model.to(self.device))
        prior = statistics.aligned if self.train.criterion.name == "mpe" else own_moments(model)
        update_ebw(model, statistics.numerator, statistics.denominator, prior, self.smoothing, self.damping)
        return model
