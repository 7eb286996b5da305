"""Unsupervised speaker adaptation: a first pass, and fMLLR (CMLLR) on its hypotheses."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from tandem.formats.archive import persistent
from tandem.fst.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import GARBAGE
from tandem.models.base import AcousticModel
from tandem.runtime.threads import batched
from tandem.runtime.transfers import upload
from tandem.search.decoder import Decoder
from tandem.search.engine import Engine
from tandem.search.engine_choice import choose_engine
from tandem.search.lattice import Lattice
from tandem.search.options import Beams, Weights
from tandem.transforms.base import Transform
from tandem.transforms.cmllr import Cmllr

LEAST_POSTERIOR = 0.02  # of a state at a frame, for it to count in fMLLR's statistics


def speech_states(labels: np.ndarray, frames: int, hmm: Hmm, target: Hmm) -> Tensor:
    """Convert a path to the tied states ``[frames]`` of another tree; -1 in silence, in garbage and beyond the path.

    Args:
        labels: The path's label for each frame. It may end early, and is empty or all 0 if there is no path.
        frames: The length of the utterance.
        hmm: The HMM that ``labels`` belong to.
        target: The HMM whose states are wanted.
    """
    states = np.full(frames, -1)
    if labels[:1].any():
        target_states = target.labels.state[hmm.convert(labels, target)]
        is_speech = target.tree.state_phone[target_states] > GARBAGE
        states[: len(labels)] = np.where(is_speech, target_states, -1)
    return torch.from_numpy(states)


def speech_posteriors(lattice: Lattice, weights: Weights, hmm: Hmm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames ``[N]`` and tied states ``[N]`` of a lattice's likely speech, and their posteriors ``[N]``."""
    emitting = lattice.arcs["label"] > 0
    arcs = lattice.arcs[emitting]
    arc_posteriors = lattice.finite_posteriors(weights)[emitting].clip(0, 1)
    arc_cells = arcs["frame"].astype(np.int64) * hmm.num_states + hmm.labels.state[arcs["label"]]
    cells, cell_of_arc = np.unique(arc_cells, return_inverse=True)
    posteriors = np.bincount(cell_of_arc, arc_posteriors, len(cells))
    frames, states = np.divmod(cells, hmm.num_states)
    kept = (posteriors >= LEAST_POSTERIOR) & (hmm.tree.state_phone[states] > GARBAGE)
    return frames[kept], states[kept], posteriors[kept].astype(np.float32)


@persistent
class FirstPass(Transform):
    """Decodes frames ``[T, D]`` to the tied states ``[T, 1]`` of the best path; -1 beyond its end.

    Args:
        model: The acoustic model that scores the frames.
        hmm: The topology, tree and transitions that the model was trained with.
        graph: The HCLG, compiled for ``hmm``.
        weights: The LM weight and the insertion penalty.
        beams: The search's pruning.
    """

    def __init__(self, model: AcousticModel, hmm: Hmm, graph: Graph, weights: Weights, beams: Beams) -> None:
        super().__init__()
        self.model = model
        self.hmm = hmm
        self.graph = graph
        self.weights = weights
        self.beams = beams
        self._decoder: Decoder | None = None

    def use(self, engine: Engine) -> Decoder:
        """Prepare the search. Without this call, it takes the default engine."""
        self._decoder = Decoder(self.model, self.hmm, self.graph, weights=self.weights, beams=self.beams, engine=engine)
        return self._decoder

    def replace_graph(self, graph: Graph) -> None:
        """Search ``graph`` from now on. It must be compiled for the same ``hmm``."""
        self.graph = graph
        if self._decoder:
            self.use(self._decoder.engine)

    def lattices(self, utterances: Sequence[Tensor]) -> Iterator[Lattice]:
        """Decode each utterance's frames ``[T, D]``."""
        decoder = self._decoder or self.use(choose_engine("auto", self.model.device))
        return (lattice for batch in batched(utterances, decoder.engine.batch_size) for lattice in decoder(batch))

    def labels(self, utterances: Sequence[Tensor]) -> list[np.ndarray]:
        """The labels of each utterance's best path."""
        return [lattice.best_path(self.weights).labels for lattice in self.lattices(utterances)]

    def forward(self, scored: Tensor) -> Tensor:
        (states,) = self.states([scored])
        return upload(states, scored.device)

    def states(self, utterances: Sequence[Tensor]) -> list[Tensor]:
        """What ``forward`` gives for each of several utterances, on the host."""
        results = []
        for frames, labels in zip(utterances, self.labels(utterances)):
            states = torch.full((len(frames), 1), -1, dtype=frames.dtype)
            states[: len(labels), 0] = torch.from_numpy(self.hmm.labels.state[labels])
            results.append(states)
        return results


@persistent
class TwoPass(FirstPass):
    """Adapts its first input by fMLLR, on the states that a first pass recognises in its second input.

    With a ``lattice_beam`` above 0, each state of the lattice counts by its posterior. Both trees must be the same.

    Args:
        cmllr: Estimates a speaker's transform.
        target: The HMM of the model that ``cmllr`` adapts to.
        model: The acoustic model of the first pass. It and the remaining arguments are ``FirstPass``'s.
    """

    def __init__(
        self, cmllr: Cmllr, target: Hmm, model: AcousticModel, hmm: Hmm, graph: Graph, weights: Weights, beams: Beams
    ) -> None:
        super().__init__(model, hmm, graph, weights, beams)
        self.cmllr = cmllr
        self.target = target

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        inputs, scored = zip(*self.cmllr.choose(utterances))
        if self.beams.lattice_beam:
            return self._fit_to_lattices(inputs, scored)
        labels = self.labels(scored)
        states = [speech_states(path, len(frames), self.hmm, self.target) for path, frames in zip(labels, inputs)]
        return self.cmllr.fit(torch.cat(inputs), upload(torch.cat(states), inputs[0].device))

    def _fit_to_lattices(self, inputs: Sequence[Tensor], scored: Sequence[Tensor]) -> Callable[..., Tensor]:
        device = inputs[0].device
        found = (speech_posteriors(lattice, self.weights, self.hmm) for lattice in self.lattices(scored))
        rows, states, posteriors = zip(*found)
        frames = torch.cat([utterance[upload(chosen, device)] for utterance, chosen in zip(inputs, rows)])
        return self.cmllr.fit(
            frames, upload(np.concatenate(states), device), upload(np.concatenate(posteriors), device)
        )
