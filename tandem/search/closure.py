"""Reversible epsilon removal, for k2's search, in which every arc takes a frame."""

from dataclasses import dataclass

import numpy as np

from tandem.fst.graph import Graph

ENDS = -1
GIVES_UP = -2
"""In place of an arc: stopping at a final node, and stopping anywhere."""


@dataclass(frozen=True)
class Closure:
    """A graph without epsilon arcs. Each row is a chain of epsilon arcs and then one emitting arc, or a stop::

        graph   a --epsilon--> b --epsilon--> c --label--> d
        row     a ---------------label---------------> d      its chain is the two epsilon arcs

    The ``R`` rows are sorted by source. Chains are never merged, so paths correspond one to one with the graph's, and
    sums over paths agree.
    """

    source: np.ndarray  # [R]
    target: np.ndarray  # [R], a stop leads to the last node
    score: np.ndarray  # [R], of the chain and what follows it
    arc: np.ndarray  # [R], the graph's emitting arc, ENDS or GIVES_UP
    chain: np.ndarray  # [R], an index into the next two
    chain_arcs: np.ndarray  # [chains, longest], padded with -1
    chain_final: np.ndarray  # [chains], the final score of the node where the chain arrives

    def restore(
        self, source: np.ndarray, target: np.ndarray, rows: np.ndarray
    ) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """Spell out a lattice over rows as links over the graph's arcs, with its last tokens and their final scores.

        Args:
            source: ``[A]``, the lattice node that each arc leaves.
            target: ``[A]``, the one that it enters.
            rows: ``[A]``, the row that it stands for.

        Returns:
            The ``links``, ``ends`` and ``final`` of ``Task.lattice``.
        """
        steps = np.column_stack([self.chain_arcs[self.chain[rows]], self.arc[rows]])
        is_step = steps >= 0
        is_step[:, -1] = True
        arc = steps[is_step]
        num_steps = is_step.sum(1)
        last_step = np.cumsum(num_steps) - 1
        targets = (target.max() + 1 + np.arange(len(arc))).astype(np.int32)
        targets[last_step] = target
        sources = np.roll(targets, 1)
        sources[last_step - num_steps + 1] = source
        is_arc = arc >= 0
        final = self.chain_final[self.chain[rows[self.arc[rows] < 0]]]
        return (sources[is_arc], targets[is_arc], arc[is_arc]), sources[~is_arc], final


def remove_empty_arcs(graph: Graph, arc_scores: np.ndarray) -> Closure:
    """Follow epsilon arcs from the start and from every node that an emitting arc enters.

    Args:
        graph: Its epsilon arcs form no cycle.
        arc_scores: ``[A]``, which count in place of the graph's scores.
    """
    entered = np.union1d(graph.target[graph.label > 0], [0])
    number = np.zeros(graph.num_nodes, np.int32)
    origin = np.arange(len(entered), dtype=np.int32)
    number[entered] = origin
    node = entered
    score = np.zeros(len(entered), np.float32)
    arcs = np.zeros((len(entered), 0), np.int32)

    def stops(origins: np.ndarray, scores: np.ndarray, kind: int, chains: np.ndarray) -> tuple[np.ndarray, ...]:
        return origins, np.full_like(origins, len(entered)), scores, np.full_like(origins, kind), chains

    rows = [stops(origin, score, GIVES_UP, origin)]
    chain_arcs = []
    chain_final = []
    num_chains = 0
    while len(node):  # each round makes the chains one arc longer
        chain = np.arange(num_chains, num_chains + len(node), dtype=np.int32)
        num_chains += len(node)
        chain_arcs.append(arcs)
        final = graph.final[node]
        chain_final.append(final)
        can_end = final > -np.inf
        rows.append(stops(origin[can_end], (score + final)[can_end], ENDS, chain[can_end]))
        parent, arc = graph.arcs_of(node)
        total = score[parent] + arc_scores[arc]
        emits = graph.label[arc] > 0
        rows.append(
            (origin[parent[emits]], number[graph.target[arc[emits]]], total[emits], arc[emits], chain[parent[emits]])
        )
        parent = parent[~emits]
        arc = arc[~emits]
        score = total[~emits]
        origin = origin[parent]
        node = graph.target[arc]
        arcs = np.column_stack([arcs[parent], arc])

    order = np.argsort(np.concatenate([row[0] for row in rows]), kind="stable")
    source, target, score, arc, chain = (np.concatenate(column)[order] for column in zip(*rows))
    longest = chain_arcs[-1].shape[1]
    padded = [np.pad(arcs, ((0, 0), (0, longest - arcs.shape[1])), constant_values=-1) for arcs in chain_arcs]
    return Closure(
        source=source,
        target=target,
        score=score,
        arc=arc,
        chain=chain,
        chain_arcs=np.concatenate(padded),
        chain_final=np.concatenate(chain_final),
    )
