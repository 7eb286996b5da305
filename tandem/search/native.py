"""The CPU engine, which hands tasks to the Numba search of ``token_passing`` and makes lattices of what it finds."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tandem.models.mixtures import Deferred
from tandem.search.engine import Expectation, Task
from tandem.search.lattice import Lattice
from tandem.search.lattice_kernels import expectation
from tandem.search.options import Beams, Weights
from tandem.search.token_passing import NO_MIXTURES, Mixtures, Packed, beam_search, pack

LINKS_BETWEEN_SWEEPS = 1 << 20  # the size with which the record of links starts: 16 MiB


class NativeEngine:
    """The ``Engine`` that searches one utterance at a time on the CPU, whatever device scores the frames."""

    name = "native"
    on_host = True

    def __init__(self, batch_size: int = 1) -> None:
        self.batch_size = batch_size

    def prepare(self, task: Task, device: torch.device) -> tuple[Task, Packed]:
        graph = task.graph
        *arrays, deepest, widest = pack(graph.offsets, graph.target, graph.label, task.column, task.arc_scores())
        # numpy, unlike Numba, asks for huge pages, which a large graph's scattered reads need.
        bounds, arcs, original, depth = (array.copy() for array in arrays)
        return task, Packed(
            bounds=bounds, arcs=arcs, original=original, depth=depth, deepest=deepest, widest=widest, final=graph.final
        )

    def search(
        self, prepared: Sequence[tuple[Task, Packed]], scores: Sequence[Tensor | Deferred], beams: Beams
    ) -> list[Lattice]:
        lattices = []
        for (task, packed), utterance_scores in zip(prepared, scores):
            matrix, mixtures = _matrix_and_mixtures(utterance_scores)
            acoustic_scale = np.float32(1 / task.weights.lm_weight)
            links, ends, final, complete = beam_search(
                packed, matrix.numpy(), mixtures, acoustic_scale, np.float32(beams.beam),
                np.float32(beams.lattice_beam), beams.max_active, beams.min_active, LINKS_BETWEEN_SWEEPS,
            )  # fmt: skip
            arcs = (links["source"], links["target"], packed.original[links["arc"]])
            lattices.append(task.lattice(arcs, ends, final if complete else None, matrix))
        return lattices

    def posteriors(
        self, lattices: Sequence[Lattice], weights: Weights, device: torch.device
    ) -> list[tuple[float, np.ndarray]]:
        return [lattice.posteriors(weights) for lattice in lattices]

    def expectations(
        self,
        arcs: Sequence[np.ndarray],
        scores: Sequence[np.ndarray],
        values: Sequence[np.ndarray],
        device: torch.device,
    ) -> list[Expectation]:
        return [Expectation(*expectation(*lattice)) for lattice in zip(arcs, scores, values)]


def _matrix_and_mixtures(scores: Tensor | Deferred) -> tuple[Tensor, Mixtures]:
    """The score matrix, and the mixtures from which the search is to fill it, if any."""
    if isinstance(scores, Deferred):
        if scores.states is not None:
            offsets = scores.offsets.numpy()
            states = scores.states.numpy()
            first = offsets[states]
            size = offsets[states + 1] - offsets[states]
            mixtures = Mixtures(scores.inputs.numpy(), scores.weights.numpy(), first, size)
            return torch.empty(len(scores.inputs), len(states)), mixtures
        scores = scores.dense()
    return scores.float().cpu().contiguous(), NO_MIXTURES
