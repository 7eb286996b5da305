"""The shapes of the speech and silence HMMs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tandem.formats.archive import persistent

EXIT = -1  # the target of a move that leaves the phone


class Moves(NamedTuple):
    """Both HMMs as flat tables over nodes ``N`` (silence first) and moves ``M`` between nodes."""

    source: np.ndarray  # [M], a node
    target: np.ndarray  # [M], a node or EXIT
    part: np.ndarray  # [N], which of its phone's densities a node emits from
    loop: np.ndarray  # [N], the node's self-loop
    entry: np.ndarray  # [N], whether the phone may begin here
    speech: np.ndarray  # [N], whether the node is in the speech HMM


@persistent
@dataclass(frozen=True)
class Topology:
    """Left-to-right HMMs in which every node has a self-loop.

    Args:
        states: The number of densities in a speech phone.
        repeats: How many nodes in a row use each of them.
        skips: Whether a move in a speech phone may jump one node.
        silence_states: The number of nodes in silence. With three or more, it can also jump from its first node to its
            last and back.
        short_pause: Whether silence can instead be a single node that shares its middle density, as in the Aurora
            recipe.
    """

    states: int = 3
    repeats: int = 1
    skips: bool = False
    silence_states: int = 3
    short_pause: bool = False

    def parts(self, speech: bool) -> int:
        """The number of densities in a phone."""
        return self.states if speech else self.silence_states

    @cached_property
    def moves(self) -> Moves:
        last_silence = self.silence_states - 1
        parts = list(range(self.silence_states))
        arcs = [(node, node + 1 if node < last_silence else EXIT) for node in parts]
        entries = [0]
        if last_silence >= 2:
            arcs += [(0, last_silence), (last_silence, 0)]
        if self.short_pause:
            entries.append(len(parts))
            arcs.append((len(parts), EXIT))
            parts.append(last_silence // 2)
        first_speech = len(parts)
        entries.append(first_speech)
        parts += [part for part in range(self.states) for _ in range(self.repeats)]
        for node in range(first_speech, len(parts)):
            targets = range(node + 1, min(node + 1 + self.skips, len(parts)) + 1)
            arcs += [(node, target if target < len(parts) else EXIT) for target in targets]
        nodes = np.arange(len(parts), dtype=np.int32)
        source, target = np.array([(node, node) for node in nodes] + arcs, np.int32).T.copy()
        return Moves(
            source=source,
            target=target,
            part=np.array(parts, np.int32),
            loop=nodes,  # the self-loops are the first moves
            entry=np.isin(nodes, entries),
            speech=nodes >= first_speech,
        )

    def main_path(self, speech: bool) -> list[int]:
        """The moves that visit each node of a phone once, in order."""
        moves = self.moves
        node = int(np.argmax(moves.speech == speech))
        path = []
        while node != EXIT:
            path.append(int(np.argmax((moves.source == node) & (moves.target != node))))
            node = moves.target[path[-1]]
        return path
