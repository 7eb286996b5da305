"""State-level lattices."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tandem.hmm.clock import USUAL_CLOCK
from tandem.lm.language_model import LanguageModel
from tandem.lm.whole_model import WholeModel
from tandem.models.mixtures import compiled
from tandem.runtime.transfers import upload
from tandem.search import lattice_kernels as kernels
from tandem.search.options import Weights

ARC = np.dtype(
    [(name, "<i4") for name in ("source", "target", "frame", "label", "word")] + [("graph", "<f4"), ("acoustic", "<f4")]
)

NEAR_SECONDS = 0.4  # a graph may put a word's label anywhere in the word, or a little after it
BEAM_TOLERANCE = 1e-6  # so that rounding does not prune the best path under a beam of 0


class Path(NamedTuple):
    """One path. ``Hmm.state_spans``, ``phone_spans`` and ``word_spans`` read the times off its labels."""

    labels: np.ndarray  # [T]
    words: np.ndarray  # [W], the lexicon's numbers
    graph: float  # the sum of the arcs' graph scores
    acoustic: float  # that of their unscaled acoustic scores
    complete: bool  # whether it ends in a final node


@dataclass(frozen=True)
class Lattice:
    """An acyclic graph in which each arc takes one frame, or none if its label is 0.

    Nodes are in topological order, from the start, 0, to one end, which only epsilon arcs enter. Arcs are sorted by
    source. Their scores are natural logs, the negatives of Kaldi's costs: ``graph`` holds the language model and
    silence, and ``acoustic`` the unscaled density and transition.
    """

    arcs: np.ndarray  # [A] of ARC
    complete: bool = True
    """False if the search reached no final node, so that the paths stop inside a sentence."""

    @classmethod
    def of(
        cls,
        source: np.ndarray,
        target: np.ndarray,
        label: np.ndarray,
        word: np.ndarray,
        graph: np.ndarray,
        acoustic: np.ndarray | float = 0.0,
        complete: bool = True,
    ) -> "Lattice":
        """From connected arcs, listed so that all arcs into a node come before all arcs out of it.

        Args:
            source: ``[A]``, the node that each arc leaves. The start is 0.
            target: ``[A]``, the node that it enters.
            label: ``[A]``, its HMM label, 0 for epsilon.
            word: ``[A]``, its word, or 0.
            graph: ``[A]``, its graph score.
            acoustic: ``[A]``, its unscaled acoustic score, or one for all.
            complete: Whether the paths end in final nodes of the graph.
        """
        arcs = np.empty(len(source), ARC)
        arcs["source"] = source
        arcs["target"] = target
        arcs["label"] = label
        arcs["word"] = word
        arcs["graph"] = graph
        arcs["acoustic"] = acoustic
        return cls(kernels.normalise(arcs), complete)

    def scores(self, weights: Weights) -> np.ndarray:
        """Each arc's combined score ``[A]``, in float64."""
        return kernels.combine(self.arcs, float(weights.lm_weight), float(weights.insertion_penalty))

    def best_path(self, weights: Weights) -> Path:
        chosen = kernels.best_path(self.arcs, self.scores(weights))
        label = self.arcs["label"][chosen]
        word = self.arcs["word"][chosen]
        graph, acoustic = (float(self.arcs[name][chosen].sum(dtype=np.float64)) for name in ("graph", "acoustic"))
        return Path(label[label > 0], word[word > 0], graph, acoustic, self.complete)

    def best_frames(self, weights: Weights) -> np.ndarray:
        """The best path's arc for each frame, ``[T]`` of ARC."""
        arcs = self.arcs[kernels.best_path(self.arcs, self.scores(weights))]
        return arcs[arcs["label"] > 0]

    def best_words(self, weights: Weights) -> np.ndarray:
        words = self.arcs["word"][kernels.best_path(self.arcs, self.scores(weights))]
        return words[words > 0]

    def posteriors(self, weights: Weights) -> tuple[float, np.ndarray]:
        """The log of the sum over all paths, and each arc's posterior ``[A]``."""
        scores = self.scores(weights)
        forward, backward = kernels.forward_backward(self.arcs, scores, True)
        total = backward[0]
        through = forward[self.arcs["source"]] + scores + backward[self.arcs["target"]]
        return total, np.exp(through - total)

    def finite_posteriors(self, weights: Weights) -> np.ndarray:
        """Each arc's posterior ``[A]``, finite even where a degenerate model's scores are too large to subtract."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.nan_to_num(self.posteriors(weights)[1], posinf=1)

    def confidences(self, weights: Weights, frame_seconds: float = USUAL_CLOCK.step) -> np.ndarray:
        """For each of ``best_words``, the posterior of the paths that have the same word within ``NEAR_SECONDS``."""
        near = round(NEAR_SECONDS / frame_seconds)
        word = self.arcs["word"]
        frame = self.arcs["frame"]
        best = kernels.best_path(self.arcs, self.scores(weights))
        best = best[word[best] > 0]
        word_arcs = np.flatnonzero(word)
        if not len(best):
            return np.zeros(0)
        # Each arc with a word counts for the nearest arc of the best path that has the same word.
        same_word = word[word_arcs, None] == word[best]
        distance = np.where(same_word, np.abs(frame[word_arcs, None] - frame[best]), near + 1)
        posteriors = self.finite_posteriors(weights)[word_arcs] * (distance.min(1) <= near)
        return np.bincount(distance.argmin(1), posteriors, len(best)).clip(0, 1)

    def pruned(self, weights: Weights, beam: float) -> "Lattice":
        """The arcs that lie on a path within ``beam`` of the best."""
        scores = self.scores(weights)
        forward, backward = kernels.forward_backward(self.arcs, scores, False)
        through = forward[self.arcs["source"]] + scores + backward[self.arcs["target"]]
        return self._keep(through >= backward[0] - beam - BEAM_TOLERANCE)

    def thinned(self, weights: Weights) -> "Lattice":
        """Drop alternative alignments, which make up most of a raw lattice.

        Of the paths that are the best through some arc, each word sequence keeps its best. This serves the purpose
        of determinisation in linear time, but a word sequence may remain on more than one path.
        """
        return self._keep(kernels.best_alignments(self.arcs, self.scores(weights)))

    def with_acoustics(self, scores: Tensor, column: np.ndarray, transition: np.ndarray) -> "Lattice":
        """The same lattice with new acoustic scores.

        Args:
            scores: Log-likelihoods ``[T, C]``.
            column: ``[labels]``, the column of ``scores`` that each label reads.
            transition: ``[labels]``, the transition log-probability that each label adds.
        """
        if compiled(scores):
            return replace(self, arcs=kernels.with_acoustics(self.arcs, scores.numpy(), column, transition))
        arcs = self.arcs.copy()
        emitting = np.flatnonzero(arcs["label"])
        label = arcs["label"][emitting]
        rows = upload(arcs["frame"][emitting], scores.device).long()
        columns = upload(column[label], scores.device).long()
        arcs["acoustic"][emitting] = scores[rows, columns].cpu().numpy() + transition[label]
        return replace(self, arcs=arcs)

    def with_language_model(self, old: LanguageModel, new: LanguageModel | WholeModel) -> "Lattice":
        """Rescore: take the scores of ``old`` off each path and add those of ``new``, splitting nodes by history.

        Where the search backed off although the n-gram was listed, that small difference stays in the score.
        """
        arcs = kernels.swap_language_model(self.arcs, old.tables, new.tables, self.complete)
        return replace(self, arcs=kernels.normalise(arcs))

    def oracle_errors(self, reference: list[int]) -> int:
        """The least edit distance between ``reference`` and the words of any path."""
        return int(kernels.oracle_errors(self.arcs, np.array(reference, np.int32)))

    def _keep(self, mask: np.ndarray) -> "Lattice":
        return replace(self, arcs=kernels.normalise(self.arcs[mask]))
