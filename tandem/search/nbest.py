"""N-best lists of state-level lattices, and their rescoring by a model of whole sentences."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numba
import numpy as np
import torch

from tandem.formats.archive import persistent
from tandem.search.lattice import Lattice
from tandem.search.lattice_kernels import HASH_BASE, forward_backward
from tandem.search.options import Weights


class SentenceScorer(Protocol):
    """A language model of whole sentences."""

    name: str
    device: torch.device

    def __call__(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        """The log-probability of each sentence."""


@persistent
@dataclass(frozen=True)
class NeuralWeights:
    """A path's graph score gains ``neural * log P_neural - ngram * log P_ngram + word_bonus * words``."""

    neural: float = 0.5
    ngram: float = 0.5
    word_bonus: float = 0.0


@dataclass(frozen=True)
class NBest:
    """The best path of each of the best word sequences of ``lattice``, best first."""

    lattice: Lattice
    paths: Sequence[np.ndarray]
    """The arc numbers of each."""

    @classmethod
    def of(cls, lattice: Lattice, weights: Weights, count: int) -> "NBest":
        """The ``count`` best word sequences under ``weights``, or all if there are fewer."""
        scores = lattice.scores(weights)
        to_come = forward_backward(lattice.arcs, scores, False)[1]
        first_arc = np.searchsorted(lattice.arcs["source"], np.arange(len(to_come) + 1))
        return cls(lattice, _best_paths(lattice.arcs, first_arc, scores, to_come, count))

    @property
    def words(self) -> list[list[int]]:
        labels = (self.lattice.arcs["word"][path] for path in self.paths)
        return [words[words > 0].tolist() for words in labels]

    def scores(self, weights: Weights) -> np.ndarray:
        scores = self.lattice.scores(weights)
        return np.array([scores[path].sum() for path in self.paths])

    def rescored(self, measures: np.ndarray, weights: NeuralWeights) -> Lattice:
        """A lattice of these paths alone, side by side, with new graph scores.

        Args:
            measures: For each path ``[N, 3]``: its neural and its n-gram log-probability, and its number of words.
            weights: What each of the three adds to the path's score.
        """
        arcs = self.lattice.arcs[np.concatenate(self.paths)]
        last = np.cumsum([len(path) for path in self.paths]) - 1
        source = np.arange(len(arcs))
        target = np.arange(1, len(arcs) + 1)
        source[last[:-1] + 1] = 0
        target[last] = len(arcs)
        arcs["graph"][last] += measures @ np.array([weights.neural, -weights.ngram, weights.word_bonus])
        columns = (arcs[name] for name in ("label", "word", "graph", "acoustic"))
        return Lattice.of(source, target, *columns, complete=self.lattice.complete)  # type: ignore[misc]


@persistent
@dataclass(frozen=True)
class NeuralRescorer:
    """A neural language model that rescores the ``count`` best word sequences of a lattice, as a model keeps it."""

    scorer: SentenceScorer
    count: int
    weights: NeuralWeights  # how its scores are mixed with the n-grams'


@numba.njit(cache=True, nogil=True)
def _best_paths(
    arcs: np.ndarray, first_arc: np.ndarray, scores: np.ndarray, to_come: np.ndarray, count: int
) -> list[np.ndarray]:
    """An A* search, which goes on from a node once for each word sequence that reaches it. Those are hashed."""
    steps = [(-1, -1, 0, np.uint64(0), 0.0)]  # the step before, the arc, its target, the words so far, their score
    queue = [(-to_come[0], 0)]
    expanded = {(-1, np.uint64(0)): True}  # the item only tells Numba the types
    paths = [np.empty(0, np.int64)][:0]  # likewise
    while queue and len(paths) < count:
        step = -heapq.heappop(queue)[1]  # of equals, the newest comes first
        _, _, node, words, score = steps[step]
        if (node, words) in expanded:
            continue
        expanded[node, words] = True
        for arc in range(first_arc[node], first_arc[node + 1]):
            longer = words * HASH_BASE + np.uint64(arcs[arc].word) if arcs[arc].word else words
            heapq.heappush(queue, (-(score + scores[arc] + to_come[arcs[arc].target]), -len(steps)))
            steps.append((step, arc, np.int64(arcs[arc].target), longer, score + scores[arc]))  # type: ignore[arg-type]
        if node == len(to_come) - 1:
            backwards = []
            while step > 0:
                backwards.append(steps[step][1])
                step = steps[step][0]
            paths.append(np.array(backwards[::-1]))
    return paths
