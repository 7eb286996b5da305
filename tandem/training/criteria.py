"""Sequence criteria on phone-marked lattices, MPE and boosted MMI, and the passes over a data set that they need."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.distributed.sharding import sharded_total
from tandem.distributed.statistics import Statistics, Summable, total
from tandem.errors import TandemError
from tandem.models import mixtures
from tandem.models.gmm import Gmm
from tandem.runtime.threads import batched
from tandem.search.engine import Engine
from tandem.search.phone_lattice import PhoneLattice

BATCH = 64  # utterances in one unit of parallel work
NEGLIGIBLE = 1e-6


@dataclass
class Outcome(Statistics):
    """Sums over utterances."""

    criterion: float = 0.0
    accuracy: float = 0.0
    """The expected phone accuracy (Liu 2014, eq. 2), which for MPE is the criterion."""
    shortfall: float = 0.0
    """How far the criterion lies below that of a perfect model."""
    phones: int = 0


class Weighed(NamedTuple):
    """One utterance under one model."""

    expanded: Tensor  # [T, 1 + 2 D]
    frames: Tensor  # [P], of each pair of a cell and one of its Gaussians
    gaussians: Tensor  # [P]
    weights: Tensor  # [P], the criterion's derivative by the pair's scaled log-density
    aligned: Tensor  # [P], the Gaussian's posterior if the cell is on the transcript's alignment, else 0


@dataclass
class SequenceStatistics(Statistics):
    """Moments ``[G, 1 + 2 D]``. Numerator and denominator have cancelled within each cell."""

    outcome: Outcome
    numerator: Tensor
    denominator: Tensor
    aligned: Tensor


@dataclass(frozen=True)
class Criterion:
    """``mpe``, or ``mmi`` in which each phone error of a path adds ``boost`` to its score."""

    name: str
    lm_weight: float
    engine: Engine
    boost: float = 0.0

    def weigh(
        self, model: Gmm, utterances: Sequence[Tensor], lattices: Sequence[PhoneLattice]
    ) -> list[tuple[Outcome, Weighed]]:
        """For the frames ``[T, D]`` of each utterance."""
        scored = [self._score(model, *pair) for pair in zip(utterances, lattices)]
        arcs = [lattice.arcs for lattice in lattices]
        scores = [own.arcs["score"] + own.arc_sums(cells) for own, (*_, cells) in zip(lattices, scored)]
        accuracies = [own["accuracy"].astype(np.float64) for own in arcs]
        plain = self.engine.expectations(arcs, scores, accuracies, model.device)
        boosted = plain
        if self.name == "mmi" and self.boost:
            scores = [score - self.boost * accuracy for score, accuracy in zip(scores, accuracies)]
            boosted = self.engine.expectations(arcs, scores, accuracies, model.device)
        results = []
        for lattice, (expanded, frames, shares, cells), own, rivals in zip(lattices, scored, plain, boosted):
            aligned = np.bincount(lattice.reference, minlength=len(cells))
            if self.name == "mpe":
                value = own.mean
                best = float(lattice.phones)
                weights = lattice.cell_sums(own.gradient)
            else:
                value = lattice.reference_score + cells @ aligned - rivals.total - self.boost * lattice.phones
                best = max(value, 0)
                weights = aligned - lattice.cell_sums(rivals.posteriors)
            both = torch.from_numpy(np.stack([weights, aligned])).to(expanded)[:, shares.rows] * shares.posteriors
            outcome = Outcome(value, own.mean, max(best - value, 0), lattice.phones)
            results.append((outcome, Weighed(expanded, frames[shares.rows], shares.components, *both)))
        return results

    def _score(
        self, model: Gmm, frames: Tensor, lattice: PhoneLattice
    ) -> tuple[Tensor, Tensor, mixtures.Shares, np.ndarray]:
        if len(frames) != len(lattice.reference):
            raise TandemError(
                f"Features with {len(frames)} frames met a lattice with {len(lattice.reference)}. "
                "Give both front ends the same sample rate, window and shift."
            )
        expanded = model.expand(frames.to(model.device))
        rows, states = torch.from_numpy(lattice.cells).to(model.device).long().T.contiguous()
        shares = model.shares(expanded.index_select(0, rows), states)
        return expanded, rows, shares, shares.log_likelihoods.double().cpu().numpy() / self.lm_weight


@dataclass(frozen=True)
class LatticeSet:
    """Lattices by the number of their utterance. A rank gets the same utterances in every pass."""

    lattices: Sequence[PhoneLattice]
    utterances: Sequence[int]
    """Those that have one."""
    criterion: Criterion

    def total(self, statistics: Callable[[Sequence[int]], Summable], label: str) -> Summable:
        return sharded_total(statistics, batched(self.utterances, BATCH), label)

    def weigh(self, model: Gmm, frames: Sequence[Tensor], batch: Sequence[int]) -> Iterator[tuple[Outcome, Weighed]]:
        for own in batched(batch, self.criterion.engine.batch_size):
            yield from self.criterion.weigh(model, [frames[i] for i in own], [self.lattices[i] for i in own])

    def measure(self, model: Gmm, frames: Sequence[Tensor]) -> Outcome:
        return self.total(lambda batch: total(own for own, _ in self.weigh(model, frames, batch)), "criterion")

    def accumulate(self, model: Gmm, frames: Sequence[Tensor]) -> SequenceStatistics:
        def run(batch: Sequence[int]) -> SequenceStatistics:
            moments = model.natural.new_zeros(3, *model.natural.shape, dtype=torch.float64)
            outcome = Outcome()
            for own, pairs in self.weigh(model, frames, batch):
                outcome += own
                for out, weights in zip(moments, (pairs.weights, -pairs.weights, pairs.aligned)):
                    keep = (weights > NEGLIGIBLE).nonzero()[:, 0]
                    mixtures.add_rows(out, pairs.gaussians[keep], pairs.expanded, pairs.frames[keep], weights[keep])
            return SequenceStatistics(outcome, *moments)

        return self.total(run, "lattice statistics")
