"""A weighted transducer as flat arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tandem.formats.archive import persistent


@persistent
@dataclass(frozen=True)
class Graph:
    """A weighted transducer, with ``A`` arcs grouped by their source among ``N`` nodes. Node 0 is the start.

    A node is what OpenFst calls a state. Scores are log-probabilities, the negatives of its costs.

    In a search graph the labels are those of ``tandem.hmm.hmm``. Transition probabilities are not in the scores,
    so all models with the same tree share one graph.
    """

    offsets: np.ndarray  # [N + 1], each node's first arc
    target: np.ndarray  # [A], the node that the arc enters
    label: np.ndarray  # [A], the input label, 0 for epsilon
    word: np.ndarray  # [A], the output label, 0 for epsilon
    score: np.ndarray  # [A]
    final: np.ndarray  # [N], -inf where a path cannot end

    @classmethod
    def of(
        cls,
        source: np.ndarray,
        target: np.ndarray,
        label: np.ndarray,
        word: np.ndarray,
        score: np.ndarray,
        final: np.ndarray,
    ) -> "Graph":
        """From columns ``[A]`` of arcs in any order, and ``final`` ``[N]``. Arcs of one node keep their order."""
        order = np.argsort(source, kind="stable")
        offsets = np.append(0, np.cumsum(np.bincount(source, minlength=len(final))))
        target, label, word = (column[order].astype(np.int32, copy=False) for column in (target, label, word))
        score = score[order].astype(np.float32, copy=False)
        final = final.astype(np.float32)
        return cls(offsets.astype(np.int32), target, label, word, score, final)

    @classmethod
    def from_arcs(cls, arcs: Sequence[tuple[int, int, int, int, float]], finals: Mapping[int, float]) -> "Graph":
        """From (source, target, label, word, score) tuples and the scores of the final nodes."""
        table = np.array(arcs, np.float64).reshape(-1, 5)
        source, target, label, word = table[:, :4].T.astype(np.int32)
        num_nodes = max(source.max(initial=0), target.max(initial=0), *finals) + 1
        final = np.full(num_nodes, -np.inf)
        final[list(finals)] = list(finals.values())
        return cls.of(source, target, label, word, table[:, 4], final)

    @property
    def num_nodes(self) -> int:
        return len(self.final)

    @property
    def source(self) -> np.ndarray:
        """The node that each arc leaves, ``[A]``. It is computed anew each time."""
        return np.repeat(np.arange(self.num_nodes, dtype=np.int32), np.diff(self.offsets))

    def arcs_of(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arcs that leave each of ``nodes``, as (index into ``nodes``, arc) pairs."""
        first = self.offsets[nodes]
        counts = self.offsets[nodes + 1] - first
        node_index = np.repeat(np.arange(len(nodes), dtype=np.int32), counts)
        skipped = (first - np.cumsum(counts) + counts).astype(np.int32)
        return node_index, np.arange(len(node_index), dtype=np.int32) + skipped[node_index]
