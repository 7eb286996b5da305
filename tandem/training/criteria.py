"""Sequence criteria on phone-marked lattices, MPE and boosted MMI, and the passes over a data set that they need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tandem.distributed.sharding import sharded_total
from tandem.distributed.statistics import Statistics, Summable, total
from tandem.errors import TandemError
from tandem.models.cells import Cells, CellScorer, Weighed
from tandem.models.gmm import Gmm
from tandem.models.gmm_cells import GmmCells
from tandem.models.plda import Plda
from tandem.models.sgmm import Sgmm
from tandem.models.subspace_cells import SubspaceCells
from tandem.models.tied_plda import TiedPlda
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.threads import batched
from tandem.runtime.transfers import upload
from tandem.search.engine import Engine
from tandem.search.phone_lattice import PhoneLattice

BATCH = 64  # utterances in one unit of parallel work

Trainable = Gmm | Sgmm | Plda | TiedPlda
"""The models that sequence training takes."""


@dataclass
class Outcome(Statistics):
    """How well a model does on some lattices, summed over utterances."""

    criterion: float = 0.0
    accuracy: float = 0.0
    """The expected phone accuracy (Liu 2014, eq. 2), which for MPE is the criterion."""
    shortfall: float = 0.0
    """How far the criterion lies below that of a perfect model."""
    phones: int = 0
    """Of speech in the transcripts."""


@dataclass
class SequenceStatistics(Statistics):
    """The statistics of a discriminative update.

    Args:
        outcome: The criterion on the same data.
        moments: What the model's ``CellScorer`` has accumulated.
    """

    outcome: Outcome
    moments: Any


def cell_scorer(model: Trainable) -> CellScorer:
    """What scores the cells of lattices with ``model``, and gathers its statistics."""
    return GmmCells(model) if isinstance(model, Gmm) else SubspaceCells(model)


@dataclass(frozen=True)
class Criterion:
    """A sequence criterion.

    Args:
        name: ``mpe`` or ``mmi``.
        lm_weight: The inverse of the acoustic scale.
        engine: Runs forward-backward on the lattices.
        boost: In MMI, what each phone error of a denominator path adds to its score.
        garbage_states: Marks the tied states of unknown words, ``[S]``. MMI leaves out the frames that the transcript
            has in them: no rival path can hold such a word, so they would only push the true phones' models away.
    """

    name: str
    lm_weight: float
    engine: Engine
    boost: float = 0.0
    garbage_states: np.ndarray | None = None

    def weigh(
        self, scorer: CellScorer, utterances: Sequence[Tensor], lattices: Sequence[PhoneLattice]
    ) -> tuple[Outcome, Weighed]:
        """Rescore lattices, and find their criterion and occupancies by forward-backward. A GPU is waited for once.

        Args:
            scorer: Gives the acoustic scores.
            utterances: The frames ``[T, D]`` of each.
            lattices: The denominator lattice of each, which holds the transcript's alignment too.
        """
        for utterance, lattice in zip(utterances, lattices):
            if len(utterance) != len(lattice.reference):
                raise TandemError(
                    f"Features with {len(utterance)} frames met a lattice with {len(lattice.reference)}. "
                    "Give both front ends the same sample rate, window and shift."
                )
        frames = torch.cat([upload(utterance, scorer.device) for utterance in utterances])
        cells = _end_to_end(lattices)
        with DEVICE_MEMORY.turn(scorer.device):
            log_likelihoods = scorer.score(frames, cells)
        scores = log_likelihoods.cpu().numpy().astype(np.float64) / self.lm_weight
        ends = np.cumsum([len(lattice.cells) for lattice in lattices])
        outcome, weights = self._forward_backward(lattices, np.split(scores, ends[:-1]), scorer.device)
        kept = np.flatnonzero(np.abs(weights) > scorer.negligible)
        return outcome, Weighed(
            frames=frames,
            cells=Cells(cells.rows[kept], cells.states[kept]),
            weights=upload(weights[kept].astype(np.float32), scorer.device),
            reference=reference_cells(lattices),
        )

    def _forward_backward(
        self, lattices: Sequence[PhoneLattice], cell_scores: Sequence[np.ndarray], device: torch.device
    ) -> tuple[Outcome, np.ndarray]:
        """The criterion, and its derivative by each of the scaled ``cell_scores`` of all lattices, end to end."""
        counted = [self._counted_cells(lattice) for lattice in lattices]
        cell_scores = [scores * counts for scores, counts in zip(cell_scores, counted)]
        arcs = [lattice.arcs for lattice in lattices]
        arc_scores = [lattice.arcs["score"] + lattice.arc_sums(own) for lattice, own in zip(lattices, cell_scores)]
        accuracies = [lattice_arcs["accuracy"].astype(np.float64) for lattice_arcs in arcs]
        plain = self.engine.expectations(arcs, arc_scores, accuracies, device)
        boosted = plain
        if self.name == "mmi" and self.boost:
            arc_scores = [score - self.boost * accuracy for score, accuracy in zip(arc_scores, accuracies)]
            boosted = self.engine.expectations(arcs, arc_scores, accuracies, device)
        outcome = Outcome()
        weights = []
        for lattice, scores, counts, accuracy, denominator in zip(lattices, cell_scores, counted, plain, boosted):
            if self.name == "mpe":
                value = accuracy.mean
                perfect = float(lattice.phones)
                weights.append(lattice.cell_sums(accuracy.gradient))
            else:
                numerator = np.bincount(lattice.reference, minlength=len(scores))
                numerator_score = lattice.reference_score + scores[lattice.reference].sum()
                value = numerator_score - denominator.total - self.boost * lattice.phones
                perfect = max(value, 0)
                weights.append(counts * (numerator - lattice.cell_sums(denominator.posteriors)))
            outcome += Outcome(value, accuracy.mean, max(perfect - value, 0), lattice.phones)
        return outcome, np.concatenate(weights)

    def _counted_cells(self, lattice: PhoneLattice) -> np.ndarray:
        """Whether the criterion counts each cell's acoustic score, ``[C]``."""
        cell_frames, cell_states = lattice.cells.T
        if self.name == "mpe" or self.garbage_states is None:
            return np.ones(len(cell_frames), bool)
        is_garbage = self.garbage_states[cell_states[lattice.reference]]
        return ~is_garbage[cell_frames]


def _end_to_end(lattices: Sequence[PhoneLattice]) -> Cells:
    """The cells of all ``lattices``, with the frames of each utterance numbered on from those of the last."""
    first_frames = np.cumsum([0, *(len(lattice.reference) for lattice in lattices)])
    rows = [lattice.cells[:, 0] + first for lattice, first in zip(lattices, first_frames.tolist())]
    return Cells(np.concatenate(rows), np.concatenate([lattice.cells[:, 1] for lattice in lattices]))


def reference_cells(lattices: Sequence[PhoneLattice]) -> Cells:
    """The cells of the transcripts' alignments, end to end: one for each frame."""
    states = np.concatenate([lattice.cells[lattice.reference, 1] for lattice in lattices])
    return Cells(np.arange(len(states)), states)


@dataclass(frozen=True)
class LatticeSet:
    """A data set's denominator lattices, and the passes over them. A rank gets the same utterances in every pass.

    Args:
        lattices: By the number of their utterance. The methods' ``frames``, ``[T, D]`` each, are numbered alike.
        utterances: The numbers of those that have a lattice.
        criterion: What is computed on them.
    """

    lattices: Sequence[PhoneLattice]
    utterances: Sequence[int]
    criterion: Criterion

    def total(self, statistics: Callable[[Sequence[int]], Summable], label: str) -> Summable:
        """Sum ``statistics`` over batches of utterance numbers. ``label`` names the progress bar."""
        return sharded_total(statistics, batched(self.utterances, BATCH), label)

    def groups(self, batch: Sequence[int]) -> list[Sequence[int]]:
        """Cut a batch of utterance numbers into the groups that are scored at once."""
        return batched(batch, self.criterion.engine.batch_size)

    def weigh(self, scorer: CellScorer, frames: Sequence[Tensor], group: Sequence[int]) -> tuple[Outcome, Weighed]:
        """``Criterion.weigh`` for the utterances with the numbers ``group``."""
        return self.criterion.weigh(scorer, [frames[i] for i in group], [self.lattices[i] for i in group])

    def measure(self, model: Trainable, frames: Sequence[Tensor]) -> Outcome:
        """The criterion of ``model`` on the whole set, without statistics."""
        scorer = cell_scorer(model)

        def measure_batch(batch: Sequence[int]) -> Outcome:
            return total(self.weigh(scorer, frames, group)[0] for group in self.groups(batch))

        return self.total(measure_batch, "criterion")

    def accumulate(self, model: Trainable, frames: Sequence[Tensor]) -> SequenceStatistics:
        """The criterion of ``model`` on the whole set, and the statistics for its update."""
        scorer = cell_scorer(model)

        def accumulate_batch(batch: Sequence[int]) -> SequenceStatistics:
            statistics = SequenceStatistics(Outcome(), scorer.no_moments())
            for group in self.groups(batch):
                outcome, weighed = self.weigh(scorer, frames, group)
                statistics.outcome += outcome
                with DEVICE_MEMORY.turn(scorer.device):
                    scorer.accumulate(statistics.moments, weighed)
            return statistics

        return self.total(accumulate_batch, "lattice statistics")
