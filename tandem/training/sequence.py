"""Sequence training: the one loop, and its model-space step."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor

from tandem.models.ebw import expected_moments, update_ebw
from tandem.models.gmm import Gmm
from tandem.models.subspace_ebw import SubspaceUpdate
from tandem.runtime import activity
from tandem.training.criteria import LatticeSet, Outcome, SequenceStatistics, Trainable
from tandem.training.divergence import explaining_failed_factorisations, require_no_nan, require_number
from tandem.training.progress import Progress


class Ascent(Protocol):
    """A way up a criterion. A *point* is whatever it changes, as ``tandem.formats.archive`` can save it."""

    def measure(self, point: Any) -> tuple[SequenceStatistics, Outcome]:
        """The statistics of the training lattices at ``point``, and the outcome on the dev lattices."""

    def step(self, point: Any, statistics: SequenceStatistics) -> Any:
        """The next point, from the ``statistics`` that ``measure`` gave. The given one is left as it is.

        If no step gains, it returns the given point itself, and training ends.
        """


def ascend(ascent: Ascent, point: Any, iterations: int, patience: int, progress: Progress) -> Any:
    """Run sequence training. Returns the point with the best expected phone accuracy on dev, which may be the first.

    Args:
        ascent: Measures a point and steps to the next.
        point: Where it starts.
        iterations: The most steps.
        patience: It stops after this many steps in a row that do not improve on the best.
        progress: Takes the curves and the checkpoints, and gives back those of an interrupted run.
    """
    start, point, best, best_accuracy, best_iteration = progress.restore() or (0, point, point, None, 0)
    for iteration in activity.iterations(start, iterations):
        statistics, dev = ascent.measure(point)
        values = {}
        for name, outcome in (("train", statistics.outcome), ("dev", dev)):
            require_number(outcome.criterion, f"The sequence criterion on {name} after {iteration} updates")
            values[f"{name}_criterion"] = outcome.criterion / max(outcome.phones, 1)
            values[f"{name}_accuracy"] = outcome.accuracy / max(outcome.phones, 1)
        progress.report(iteration, values)
        if best_accuracy is None or dev.accuracy > best_accuracy:
            best = point
            best_accuracy = dev.accuracy
            best_iteration = iteration
        if iteration in (iterations, best_iteration + patience):
            break
        with explaining_failed_factorisations(f"in update {iteration + 1} of sequence training"):
            moved = ascent.step(point, statistics)
        if moved is point:
            break
        point = moved
        progress.save((iteration + 1, point, best, best_accuracy, best_iteration))
    return best


@dataclass(frozen=True)
class ExtendedBaumWelch:
    """Updates a GMM or a subspace model by extended Baum-Welch: an ``Ascent`` whose point is the model.

    Args:
        train: The training lattices, with the criterion.
        train_frames: ``[T, D]`` for each training utterance.
        dev: The lattices on which the best iteration is chosen.
        dev_frames: ``[T, D]`` for each of their utterances.
        smoothing: I-smoothing's tau, in frames: towards the ML estimate for a GMM under MPE, and otherwise towards
            the previous model.
        damping: E. Each Gaussian's D is at least this times its denominator count.
        device: Where the model runs.
        shared: Whether a subspace model's components move too, or only its states' vectors and weights.
    """

    train: LatticeSet
    train_frames: Sequence[Tensor]
    dev: LatticeSet
    dev_frames: Sequence[Tensor]
    smoothing: float
    damping: float
    device: torch.device | str = "cpu"
    shared: bool = True

    def measure(self, model: Trainable) -> tuple[SequenceStatistics, Outcome]:
        model = model.to(self.device)  # a checkpoint is restored on the CPU
        return self.train.accumulate(model, self.train_frames), self.dev.measure(model, self.dev_frames)

    def step(self, model: Trainable, statistics: SequenceStatistics) -> Trainable:
        model = model.to(self.device)
        moments = statistics.moments
        if isinstance(model, Gmm):
            model = copy.deepcopy(model)
            prior = moments.aligned if self.train.criterion.name == "mpe" else expected_moments(model)
            update_ebw(model, moments.numerator, moments.denominator, prior, self.smoothing, self.damping)
        else:
            model = SubspaceUpdate(moments, self.smoothing, self.damping, self.shared)(model)
        require_no_nan(model, "after an extended Baum-Welch update")
        return model
