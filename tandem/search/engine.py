"""The interface of the two search engines."""

import importlib.util
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from tandem.errors import TandemError
from tandem.hmm.graph import Graph
from tandem.models.mixtures import Deferred
from tandem.search.lattice import ARC, Lattice
from tandem.search.lattice_kernels import fill_from_search, normalise
from tandem.search.options import Beams, Weights

log = logging.getLogger(__name__)

K2_REMEDY = (
    f"Install the wheel built for torch {torch.__version__} from https://k2-fsa.github.io/k2/cpu.html or cuda.html; "
    "a plain `pip install k2` replaces your torch."
)


@dataclass(frozen=True)
class Task:
    """A graph, what its labels mean, and how its paths are scored."""

    graph: Graph
    column: np.ndarray  # [labels], the column of the score matrix that each label reads
    transition: np.ndarray  # [labels], a log-probability that counts as acoustic
    weights: Weights

    def arc_scores(self) -> np.ndarray:
        """The part of each arc's score that does not depend on the frame, ``[A]``."""
        graph, weights = self.graph, self.weights
        penalties = (graph.word > 0) * np.float32(weights.insertion_penalty)
        return graph.score + (self.transition / np.float32(weights.lm_weight))[graph.label] - penalties

    def lattice(
        self,
        links: tuple[np.ndarray, np.ndarray, np.ndarray],
        ends: np.ndarray,
        final: np.ndarray | None,
        scores: Tensor,
    ) -> Lattice:
        """Assemble what a search left: (source, target, graph arc) ``links`` in topological order from token 0.

        Paths stop at the tokens ``ends`` with the scores ``final``, or None if no final node was reached.
        """
        arcs, graph = np.zeros(len(links[0]) + len(ends), ARC), self.graph
        stops = np.zeros(len(ends), np.float32) if final is None else final
        fill_from_search(arcs, links, ends, stops, (graph.label, graph.word, graph.score))
        return Lattice(normalise(arcs), final is not None).with_acoustics(scores, self.column, self.transition)


class Expectation(NamedTuple):
    """Of a value that adds up along the paths of a lattice."""

    total: float  # the log of the sum over paths
    posteriors: np.ndarray  # [A]
    mean: float
    gradient: np.ndarray  # [A], of the mean by each arc's score


class Engine(Protocol):
    name: str
    batch_size: int
    """How many utterances ``search`` should be given at once."""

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
        """For lattices given as records with ``source`` and ``target``, and each arc's score and value ``[A]``."""


def choose_engine(name: str = "auto", device: torch.device | str = "cpu", batch_size: int = 16) -> Engine:
    """``auto`` takes k2 when the device is a GPU and k2 can use it. ``batch_size`` applies to k2."""
    kind = torch.device(device).type
    if kind == "mps":
        raise TandemError("The device mps has no float64, which Tandem's statistics need. Use cpu.")
    if name == "auto":
        name = "native"
        if kind == "cuda" and importlib.util.find_spec("k2"):
            if problem := _k2_problem(kind):
                log.warning(f"Search runs on the CPU, because k2 {problem}. {K2_REMEDY}")
            else:
                name = "k2"
    if name == "native":
        from tandem.search.native import NativeEngine

        return NativeEngine()
    if name != "k2":
        raise TandemError(f"There is no search engine '{name}'. Choose auto, native or k2.")
    if problem := _k2_problem(kind):
        raise TandemError(f"search=k2 needs k2, which {problem}.\n{K2_REMEDY} Or use search=native, which needs no k2.")
    from tandem.search.k2_engine import K2Engine

    return K2Engine(batch_size)


def _k2_problem(device_kind: str) -> str | None:
    """Why k2 cannot search on that kind of device, if it cannot."""
    try:
        k2 = importlib.import_module("k2")
    except (ImportError, OSError) as error:
        return f"does not import ({error})"
    return "is a build with no CUDA" if device_kind == "cuda" and not k2.with_cuda else None
