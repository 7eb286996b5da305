"""The interface of the two search engines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from tandem.fst.graph import Graph
from tandem.models.mixtures import Deferred
from tandem.search.lattice import ARC, Lattice
from tandem.search.lattice_kernels import fill_from_search, normalise
from tandem.search.options import Beams, Weights


@dataclass(frozen=True)
class Task:
    """A graph, what its labels mean, and how its paths are scored."""

    graph: Graph
    column: np.ndarray  # [labels], the column of the score matrix that each label reads
    transition: np.ndarray  # [labels], a log-probability that counts as acoustic
    weights: Weights

    def arc_scores(self) -> np.ndarray:
        """The part of each arc's score that does not depend on the frame, ``[A]``."""
        graph = self.graph
        weights = self.weights
        penalties = (graph.word > 0) * np.float32(weights.insertion_penalty)
        return graph.score + (self.transition / np.float32(weights.lm_weight))[graph.label] - penalties

    def lattice(
        self,
        links: tuple[np.ndarray, np.ndarray, np.ndarray],
        ends: np.ndarray,
        final: np.ndarray | None,
        scores: Tensor,
    ) -> Lattice:
        """Make a lattice of what a search left.

        Args:
            links: Source token, target token and graph arc, each ``[L]``, in topological order from token 0.
            ends: ``[E]``, the tokens at which paths stop.
            final: ``[E]``, their final scores, or None if no final node was reached.
            scores: The log-likelihoods ``[T, columns]`` that were searched.
        """
        arcs = np.zeros(len(links[0]) + len(ends), ARC)
        graph = self.graph
        final_scores = np.zeros(len(ends), np.float32) if final is None else final
        fill_from_search(arcs, links, ends, final_scores, (graph.label, graph.word, graph.score))
        return Lattice(normalise(arcs), final is not None).with_acoustics(scores, self.column, self.transition)


class Expectation(NamedTuple):
    """The expectation of a value that adds up along the paths of a lattice, such as phone accuracy."""

    total: float  # the log of the sum over paths
    posteriors: np.ndarray  # [A]
    mean: float  # of the paths' values, weighted by their posteriors
    gradient: np.ndarray  # [A], of the mean by each arc's score


class Engine(Protocol):
    """Searches graphs, and runs forward-backward on lattices."""

    name: str
    batch_size: int
    """How many utterances ``search`` should be given at once."""
    on_host: bool
    """Whether it searches on the CPU, whatever device scores the frames."""

    def prepare(self, task: Task, device: torch.device) -> Any:
        """The engine's own form of a task, which may serve any number of searches."""

    def search(self, prepared: Sequence[Any], scores: Sequence[Tensor | Deferred], beams: Beams) -> list[Lattice]:
        """The lattice of each pair of a prepared task and log-likelihoods ``[T, columns]``."""

    def posteriors(
        self, lattices: Sequence[Lattice], weights: Weights, device: torch.device
    ) -> list[tuple[float, np.ndarray]]:
        """Forward-backward: the log of the sum over each lattice's paths, and its arcs' posteriors ``[A]``."""

    def expectations(
        self,
        arcs: Sequence[np.ndarray],
        scores: Sequence[np.ndarray],
        values: Sequence[np.ndarray],
        device: torch.device,
    ) -> list[Expectation]:
        """The expected value of the paths of each lattice, and its gradient.

        Args:
            arcs: For each lattice, ``[A]`` records with ``source`` and ``target``, ordered as in ``Lattice``.
            scores: For each lattice, its arcs' log-scores ``[A]``.
            values: For each lattice, what each arc ``[A]`` adds to the value of a path.
            device: Where k2 computes.
        """
