"""Decoding and forced alignment of utterances, on either engine."""

from collections.abc import Sequence
from dataclasses import replace

import numba
import numpy as np
from torch import Tensor

from tandem.fst.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.models.base import AcousticModel
from tandem.search.engine import Engine, Task
from tandem.search.lattice import Lattice, Path
from tandem.search.options import Beams, Weights
from tandem.search.scoring import alignment_scores, decoding_scores

ALIGNMENT_WEIGHTS = Weights(lm_weight=10.0)
ALIGNMENT_BEAMS = Beams(beam=12.0, lattice_beam=0.0, max_active=1 << 20, min_active=0)
RETRY_FACTORS = (4, 32)
"""An utterance that does not align is tried again with the beam this many times wider."""


class Decoder:
    """Decodes utterances to lattices, with one graph and one model.

    Args:
        model: The acoustic model that scores the frames.
        hmm: The topology, tree and transitions that the model was trained with.
        graph: The HCLG, as ``decoding_graph`` makes it.
        weights: How acoustic and graph scores combine.
        beams: How the search and its lattices are pruned.
        engine: The implementation of the search.
    """

    def __init__(
        self, model: AcousticModel, hmm: Hmm, graph: Graph, weights: Weights, beams: Beams, engine: Engine
    ) -> None:
        self.model = model
        self.weights = weights
        self.beams = beams.under(weights)
        self.engine = engine
        self.prepared = engine.prepare(Task(graph, hmm.labels.state, hmm.labels.score, weights), model.device)

    def __call__(self, utterances: Sequence[Tensor]) -> list[Lattice]:
        """The raw lattice of each utterance's frames ``[T, D]``."""
        scores = decoding_scores(self.model, utterances, self.engine)
        return self.engine.search([self.prepared] * len(scores), scores, self.beams)


def align(
    model: AcousticModel,
    hmm: Hmm,
    graphs: Sequence[Graph],
    utterances: Sequence[Tensor],
    engine: Engine,
    weights: Weights = ALIGNMENT_WEIGHTS,
    beams: Beams = ALIGNMENT_BEAMS,
) -> list[Path | None]:
    """Force-align utterances. Only the tied states that a graph uses are scored.

    Args:
        model: The acoustic model that scores the frames.
        hmm: The topology, tree and transitions that the model was trained with.
        graphs: A graph for each utterance, as ``transcript_graph`` makes it.
        utterances: The frames ``[T, D]`` of each.
        engine: The implementation of the search.
        weights: How acoustic and graph scores combine.
        beams: The pruning of the first try. Later ones widen the beam by ``RETRY_FACTORS``.

    Returns:
        Each utterance's best path to a final node, or None if no try finds one.
    """
    lattices = aligned_lattices(model, hmm, graphs, utterances, engine, weights, beams)
    return [lattice.best_path(weights) if lattice else None for lattice in lattices]


def aligned_lattices(
    model: AcousticModel,
    hmm: Hmm,
    graphs: Sequence[Graph],
    utterances: Sequence[Tensor],
    engine: Engine,
    weights: Weights,
    beams: Beams,
) -> list[Lattice | None]:
    """As ``align``, with the lattice that holds each path."""
    prepared = []
    used_states = []
    for graph in graphs:
        states, column = _states_in(graph.label, hmm.labels.state, hmm.num_states)
        prepared.append(engine.prepare(Task(graph, column, hmm.labels.score, weights), model.device))
        used_states.append(states)
    scores = alignment_scores(model, utterances, used_states, engine)
    lattices: list[Lattice | None] = [None] * len(graphs)
    for factor in (1, *RETRY_FACTORS):
        unaligned = [index for index, lattice in enumerate(lattices) if lattice is None]
        if not unaligned:
            break
        wider = replace(beams, beam=beams.beam * factor)
        found = engine.search([prepared[i] for i in unaligned], [scores[i] for i in unaligned], wider)
        for index, lattice in zip(unaligned, found):
            if lattice.complete and len(utterances[index]):
                lattices[index] = lattice
    return lattices


@numba.njit(cache=True)
def _states_in(labels: np.ndarray, state: np.ndarray, num_states: int) -> tuple[np.ndarray, np.ndarray]:
    """The states of ``labels`` in order, and for every label of the HMM its state's index among them."""
    used = np.zeros(num_states, np.int32)
    for label in labels:
        if label > 0:
            used[state[label]] = 1
    return np.flatnonzero(used), (np.cumsum(used) - 1).astype(np.int32)[state]
