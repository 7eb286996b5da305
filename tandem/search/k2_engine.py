"""The engine for GPUs: batched search and forward-backward on k2 FSAs, on the device of the scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import k2
import numba
import numpy as np
import torch
from torch import Tensor

from tandem.models.mixtures import Deferred
from tandem.runtime.transfers import upload
from tandem.search.closure import ENDS, GIVES_UP, Closure, remove_empty_arcs
from tandem.search.engine import Expectation, Task
from tandem.search.k2_lattice import make_fsa, to_k2
from tandem.search.lattice import Lattice
from tandem.search.options import Beams, Weights

GIVING_UP_SCORE = -1e4  # the score of stopping at a node that is not final, so that k2 always returns a path
WIDEST_BEAM = 1e8  # k2 takes no infinite beam
MOST_ACTIVE_FACTOR = 2  # times the nodes of the largest graph: a limit that never prunes
NARROWEST_LATTICE_BEAM = 0.05  # below it, rounding can disconnect the best path


@dataclass(frozen=True)
class Prepared:
    """A task whose graph is an epsilon-free FSA on the device."""

    task: Task
    closure: Closure
    fsa: k2.Fsa
    """Labels are columns plus one, and the attribute ``row`` refers to the closure."""


class K2Engine:
    """The ``Engine`` that searches ``batch_size`` utterances at once with ``k2.intersect_dense_pruned``."""

    name = "k2"
    on_host = False

    def __init__(self, batch_size: int = 16) -> None:
        self.batch_size = batch_size

    def prepare(self, task: Task, device: torch.device) -> Prepared:
        closure = remove_empty_arcs(task.graph, task.arc_scores())
        column = task.column[task.graph.label[closure.arc.clip(0)]]
        label = np.where(closure.arc >= 0, column + 1, -1).astype(np.int32)  # k2 gives final arcs the label -1
        score = np.where(closure.arc == GIVES_UP, np.float32(GIVING_UP_SCORE), closure.score)
        fsa = make_fsa(closure.source, closure.target, label, score, device)
        fsa.row = torch.arange(len(label), dtype=torch.int32, device=device)
        return Prepared(task, closure, k2.arc_sort(k2.create_fsa_vec([fsa])))

    def search(self, prepared: Sequence[Prepared], scores: Sequence[Tensor | Deferred], beams: Beams) -> list[Lattice]:
        return self._search(prepared, [item.dense() if isinstance(item, Deferred) else item for item in scores], beams)

    def _search(self, prepared: Sequence[Prepared], scores: Sequence[Tensor], beams: Beams) -> list[Lattice]:
        with_frames = [index for index in range(len(scores)) if len(scores[index])]
        order = sorted(with_frames, key=lambda index: -len(scores[index]))
        results = {}
        if order:
            raw = self._intersect([prepared[i] for i in order], [scores[i] for i in order], beams)
            results = {
                index: self._lattice(prepared[index], raw[row], scores[index]) for row, index in enumerate(order)
            }
        return [results.get(index) or _nothing(prepared[index].task, scores[index]) for index in range(len(scores))]

    def posteriors(
        self, lattices: Sequence[Lattice], weights: Weights, device: torch.device
    ) -> list[tuple[float, np.ndarray]]:
        fsas = [to_k2(lattice, weights, device) for lattice in lattices]
        for fsa in fsas:
            del fsa.complete  # k2 will not batch FSAs whose plain attributes differ
        batch = k2.create_fsa_vec(fsas)
        totals = batch.get_tot_scores(use_double_scores=True, log_semiring=True).tolist()
        posteriors = batch.get_arc_post(use_double_scores=True, log_semiring=True).exp().cpu()
        parts = posteriors.split([len(lattice.arcs) for lattice in lattices])
        return [(total, part.numpy()) for total, part in zip(totals, parts)]

    def expectations(
        self,
        arcs: Sequence[np.ndarray],
        scores: Sequence[np.ndarray],
        values: Sequence[np.ndarray],
        device: torch.device,
    ) -> list[Expectation]:
        """The gradient comes from autograd through k2's arc posteriors."""
        fsas = []
        for lattice, arc_scores in zip(arcs, scores):
            label = np.where(lattice["target"] == lattice["target"][-1], -1, 1)
            fsas.append(make_fsa(lattice["source"], lattice["target"], label, arc_scores, device))
        batch = k2.create_fsa_vec(fsas)
        sizes = [len(lattice) for lattice in arcs]
        batch.scores = leaf = batch.scores.clone().requires_grad_()
        posteriors = batch.get_arc_post(use_double_scores=True, log_semiring=True).exp()
        weighted = posteriors * upload(np.concatenate(values), device)
        (gradient,) = torch.autograd.grad(weighted.sum(), leaf)
        totals = batch.get_tot_scores(use_double_scores=True, log_semiring=True).tolist()
        parts = (by_arc.detach().double().cpu().split(sizes) for by_arc in (posteriors, weighted, gradient))
        return [
            Expectation(total, arc_posteriors.numpy(), float(weighted_values.sum()), arc_gradient.numpy())
            for total, arc_posteriors, weighted_values, arc_gradient in zip(totals, *parts)
        ]

    def _intersect(self, prepared: list[Prepared], scores: list[Tensor], beams: Beams) -> k2.Fsa:
        """``scores`` must be in order of falling length."""
        num_labels = 1 + max(matrix.shape[1] for matrix in scores)
        dense = scores[0].new_zeros(len(scores), len(scores[0]), num_labels).float()
        for row, (item, matrix) in enumerate(zip(prepared, scores)):
            centred = matrix - matrix.max(1, keepdim=True).values
            dense[row, : len(matrix), 1 : 1 + matrix.shape[1]] = centred / item.task.weights.lm_weight
        segments = torch.tensor([[row, 0, len(matrix)] for row, matrix in enumerate(scores)], dtype=torch.int32)
        shared = all(item is prepared[0] for item in prepared)
        graphs = prepared[0].fsa if shared else k2.create_fsa_vec([item.fsa[0] for item in prepared])
        # k2 sizes a hash table by this limit, so alignment's "no limit" would cost gigabytes.
        max_active = min(beams.max_active, MOST_ACTIVE_FACTOR * max(item.task.graph.num_nodes + 1 for item in prepared))
        lattices = k2.intersect_dense_pruned(
            graphs,
            k2.DenseFsaVec(dense, segments),
            search_beam=min(beams.beam, WIDEST_BEAM),
            output_beam=min(max(beams.lattice_beam, NARROWEST_LATTICE_BEAM), WIDEST_BEAM),
            min_active_states=min(beams.min_active, max_active - 1),
            max_active_states=max_active,
        )
        return k2.connect(lattices).to("cpu")

    def _lattice(self, prepared: Prepared, fsa: k2.Fsa, scores: Tensor) -> Lattice | None:
        if fsa.num_arcs == 0:
            return None
        closure = prepared.closure
        source, target = fsa.arcs.values()[:, :2].numpy().T
        rows = fsa.row.numpy()
        complete = bool((closure.arc[rows] == ENDS).any())
        if complete:
            keep = _leads_to_end(source, target, closure.arc[rows] != GIVES_UP)
            source = source[keep]
            target = target[keep]
            rows = rows[keep]
        links, ends, final = closure.restore(source, target, rows)
        return prepared.task.lattice(links, ends, final if complete else None, scores)


def _nothing(task: Task, scores: Tensor) -> Lattice:
    """The partial result of a search that took no step."""
    none = np.zeros(0, np.int32)
    return task.lattice((none, none, none), np.zeros(1, np.int32), None, scores)


@numba.njit(cache=True, nogil=True)
def _leads_to_end(source: np.ndarray, target: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Which of the ``allowed`` arcs, in topological order, reach the last node over allowed arcs."""
    alive = np.zeros(target.max() + 1, np.bool_)
    alive[-1] = True
    for arc in range(len(source) - 1, -1, -1):
        alive[source[arc]] |= allowed[arc] and alive[target[arc]]
    return allowed & alive[target]
