"""Removing the arcs that take no frame, reversibly. k2's search lets every arc take a frame."""

from dataclasses import dataclass

import numpy as np

from tandem.hmm.graph import Graph

ENDS = -1
GIVES_UP = -2
"""In place of an arc: stopping at a final node, and stopping anywhere."""


@dataclass(frozen=True)
class Closure:
    """Rows sorted by source, each a chain of empty arcs and then one emitting arc, or a stop.

    Chains are never merged, so paths correspond one to one with the graph's, and sums over paths agree.
    """

    source: np.ndarray
    target: np.ndarray  # a stop leads to the last node
    score: np.ndarray
    arc: np.ndarray  # the graph's emitting arc, ENDS or GIVES_UP
    chain: np.ndarray
    chain_arcs: np.ndarray  # [chains, longest], padded with -1
    chain_final: np.ndarray  # [chains], the final score of the node where the chain arrives

    def restore(
        self, source: np.ndarray, target: np.ndarray, rows: np.ndarray
    ) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """Spell out a lattice over rows as links over the graph's arcs, with its last tokens and their final scores."""
        steps = np.column_stack([self.chain_arcs[self.chain[rows]], self.arc[rows]])
        used = steps >= 0
        used[:, -1] = True
        arc = steps[used]
        counts = used.sum(1)
        last = np.cumsum(counts) - 1
        targets = (target.max() + 1 + np.arange(len(arc))).astype(np.int32)
        targets[last] = target
        sources = np.roll(targets, 1)
        sources[last - counts + 1] = source
        real = arc >= 0
        final = self.chain_final[self.chain[rows[self.arc[rows] < 0]]]
        return (sources[real], targets[real], arc[real]), sources[~real], final


def remove_empty_arcs(graph: Graph, arc_scores: np.ndarray) -> Closure:
    """Follow empty arcs from the start and from every node that an emitting arc enters."""
    entered = np.union1d(graph.target[graph.label > 0], [0])
    number = np.zeros(graph.num_nodes, np.int32)
    number[entered] = origin = np.arange(len(entered), dtype=np.int32)
    node = entered
    score = np.zeros(len(entered), np.float32)
    arcs = np.zeros((len(entered), 0), np.int32)

    def stops(origins: np.ndarray, scores: np.ndarray, kind: int, chains: np.ndarray) -> tuple[np.ndarray, ...]:
        return origins, np.full_like(origins, len(entered)), scores, np.full_like(origins, kind), chains

    rows = [stops(origin, score, GIVES_UP, origin)]
    chain_arcs = []
    chain_final = []
    known = 0
    while len(node):
        chain = np.arange(known, known + len(node), dtype=np.int32)
        known += len(node)
        chain_arcs.append(arcs)
        chain_final.append(final := graph.final[node])
        can_end = final > -np.inf
        rows.append(stops(origin[can_end], (score + final)[can_end], ENDS, chain[can_end]))
        owner, arc = graph.arcs_of(node)
        total = score[owner] + arc_scores[arc]
        emits = graph.label[arc] > 0
        rows.append(
            (origin[owner[emits]], number[graph.target[arc[emits]]], total[emits], arc[emits], chain[owner[emits]])
        )
        owner = owner[~emits]
        arc = arc[~emits]
        score = total[~emits]
        origin = origin[owner]
        node = graph.target[arc]
        arcs = np.column_stack([arcs[owner], arc])

    order = np.argsort(np.concatenate([row[0] for row in rows]), kind="stable")
    source, target, score, arc, chain = (np.concatenate(column)[order] for column in zip(*rows))
    longest = chain_arcs[-1].shape[1]
    padded = [np.pad(arcs, ((0, 0), (0, longest - arcs.shape[1])), constant_values=-1) for arcs in chain_arcs]
    return Closure(source, target, score, arc, chain, np.concatenate(padded), np.concatenate(chain_final))
