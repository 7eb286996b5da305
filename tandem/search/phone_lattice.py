"""Phone-marked lattices, for discriminative training: an arc is one phone, with fixed times and states."""

from dataclasses import dataclass

import numba
import numpy as np

from tandem.hmm.hmm import Hmm, Spans
from tandem.hmm.lexicon import GARBAGE, SILENCE
from tandem.search.lattice import Lattice, Path
from tandem.search.options import Weights

PHONE_ARC = np.dtype(
    [(name, "<i4") for name in ("source", "target", "phone", "start", "end")] + [("score", "<f4"), ("accuracy", "<f4")]
)
TOKEN = np.dtype(
    [(name, "i4") for name in ("origin", "phone", "finished", "before", "arc", "sibling")] + [("score", "f8")]
)
HEADER = 5


@dataclass(frozen=True)
class PhoneLattice:
    """Nodes and arcs are ordered as in ``Lattice``. An arc's ``score`` holds all but the densities, already scaled.

    A *cell* is a pair of a frame and a tied state. Many arcs share one, and it is scored once.
    """

    arcs: np.ndarray  # [A] of PHONE_ARC
    cells: np.ndarray  # [C, 2]
    visits: np.ndarray  # the cell of each frame of each arc, arc after arc
    reference: np.ndarray  # [T], the cells of the transcript's alignment
    reference_score: float
    phones: int
    """Of speech in the transcript: the accuracy of a perfect path."""

    @classmethod
    def of(cls, lattice: Lattice, reference: Path, hmm: Hmm, weights: Weights) -> "PhoneLattice":
        """Of the alignments of a phone between two nodes of ``lattice``, only the best is kept."""
        table = hmm.labels
        arcs = lattice.arcs
        phone = np.append(-1, hmm.tree.state_phone[table.state[1:]]).astype(np.int32)
        ends, taken, lengths = _mark_phones(
            arcs, lattice.scores(weights), table.loop == np.arange(len(phone)), table.ends_phone, phone
        )
        owner = np.repeat(np.arange(len(ends)), lengths)
        label = arcs["label"][taken]
        own = arcs["graph"][taken] + table.score[label] / weights.lm_weight
        marked = np.empty(len(ends), PHONE_ARC)
        marked["source"], marked["target"] = np.unique(ends[:, :2], return_inverse=True)[1].reshape(-1, 2).T
        marked["phone"], marked["start"] = ends[:, 2], arcs["frame"][taken[np.cumsum(lengths) - lengths]]
        marked["end"] = marked["start"] + np.bincount(owner[label > 0], minlength=len(ends))
        marked["score"] = np.bincount(owner, own - weights.insertion_penalty * (arcs["word"][taken] > 0))
        spoken = hmm.phone_spans(reference.labels)
        marked["accuracy"] = phone_accuracies(marked, spoken)

        frames = np.append(arcs["frame"][taken[label > 0]], np.arange(len(reference.labels)))
        states = table.state[np.append(label[label > 0], reference.labels)]
        keys, cell = np.unique(frames * hmm.num_states + states, return_inverse=True)
        visits, aligned = np.split(cell.astype(np.int32), [np.count_nonzero(label)])
        score = reference.graph + table.score[reference.labels].sum() / weights.lm_weight
        score -= weights.insertion_penalty * len(reference.words)
        cells = np.stack(np.divmod(keys, hmm.num_states), axis=1).astype(np.int32)
        return cls(marked, cells, visits, aligned, float(score), int((spoken.unit > GARBAGE).sum()))

    def packed(self) -> np.ndarray:
        """As one array of int32."""
        sizes = [len(self.arcs), len(self.cells), len(self.reference), self.phones]
        header = np.array([*sizes, np.float32(self.reference_score).view(np.int32)], np.int32)
        return np.concatenate([header, self.arcs.view(np.int32), self.cells.ravel(), self.reference, self.visits])

    @classmethod
    def unpack(cls, data: np.ndarray) -> "PhoneLattice":
        sizes = [HEADER, data[0] * len(PHONE_ARC), data[1] * 2, data[2]]
        header, arcs, cells, reference, visits = np.split(data, np.cumsum(sizes))
        score = float(header[4].view(np.float32))
        return cls(arcs.view(PHONE_ARC), cells.reshape(-1, 2), visits, reference, score, int(header[3]))

    def arc_sums(self, values: np.ndarray) -> np.ndarray:
        """Each arc's sum ``[A]`` of its cells' ``values`` ``[C]``, in float64."""
        running = np.append(0, np.cumsum(values[self.visits], dtype=np.float64))
        return np.diff(running[np.append(0, np.cumsum(self.arcs["end"] - self.arcs["start"]))])

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        """Each cell's sum ``[C]`` of the ``values`` ``[A]`` of the arcs that visit it."""
        return np.bincount(self.visits, np.repeat(values, self.arcs["end"] - self.arcs["start"]), len(self.cells))


def with_path(lattice: Lattice, path: Path) -> Lattice:
    """``lattice`` with one more path beside the others. Its acoustic scores are left at zero."""
    arcs = lattice.arcs
    count = len(path.labels) + 1
    nodes = np.concatenate([[0], arcs["target"][-1] + np.arange(1, count), arcs["target"][-1:]])
    word, graph = (np.pad(own, (0, count - len(own))) for own in (path.words, np.array([path.graph])))
    added = (nodes[:-1], nodes[1:], np.append(path.labels, 0), word, graph, np.zeros(count))
    names = ("source", "target", "label", "word", "graph", "acoustic")
    columns = [np.append(arcs[name], own) for name, own in zip(names, added)]
    return Lattice.of(*columns, complete=lattice.complete)  # type: ignore[misc]


def phone_accuracies(arcs: np.ndarray, spoken: Spans) -> np.ndarray:
    """Povey and Woodland's approximation, ``[A]``: the best over the ``spoken`` phones of ``2 e - 1`` or ``e - 1``.

    ``e`` is the share of the spoken phone that the arc covers, and the first form is for the same phone. Silence
    counts for nothing. Nor does an arc that lies mostly in an unknown word, whose phones cannot be judged.
    """
    return _accuracies(arcs, spoken.unit, spoken.start, spoken.end)


@numba.njit(cache=True, nogil=True)
def _accuracies(arcs: np.ndarray, phone: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    result = np.zeros(len(arcs), np.float32)
    for index, arc in enumerate(arcs):
        best = -1.0
        unknown = 0
        for other in range(np.searchsorted(end, arc.start, side="right"), np.searchsorted(start, arc.end)):
            overlap = min(arc.end, end[other]) - max(arc.start, start[other])
            if phone[other] == GARBAGE:
                unknown += overlap
            elif phone[other] != SILENCE:
                best = max(best, (1 + (phone[other] == arc.phone)) * overlap / (end[other] - start[other]) - 1)
        if arc.phone > GARBAGE and 2 * unknown <= arc.end - arc.start:
            result[index] = best
    return result


@numba.njit(cache=True, nogil=True)
def _mark_phones(
    arcs: np.ndarray, scores: np.ndarray, is_loop: np.ndarray, ends_phone: np.ndarray, phone_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows of source node, target node and phone, sorted by source; their state-level arcs; and how many each has.

    A token is the best way to a node from the node where its phone began. It is ``finished`` in the phone's last
    HMM node, and there the next label that is no self-loop begins a new phone.
    """
    end = arcs[-1].target
    tokens = np.zeros(2 * len(arcs) + 2, TOKEN)
    count = 1
    latest = np.full(end + 1, -1)
    boundary = np.zeros(end + 1, np.bool_)
    tokens[0].phone = tokens[0].before = tokens[0].arc = tokens[0].sibling = -1
    latest[0] = 0
    for index, arc in enumerate(arcs):
        moves = arc.label > 0 and not is_loop[arc.label]
        token = latest[arc.source]
        while token >= 0:
            old = tokens[token]
            origin = old.origin
            before = token
            score = old.score + scores[index]
            token = old.sibling
            phone, finished = (
                (phone_of[arc.label], np.int32(ends_phone[arc.label])) if moves else (old.phone, old.finished)
            )
            if moves and old.finished:
                origin = arc.source
                before = -1
                score = scores[index]
                boundary[arc.source] = True
            rival = latest[arc.target]
            while rival >= 0 and (tokens[rival].origin, tokens[rival].phone, tokens[rival].finished) != (
                origin,
                phone,
                finished,
            ):
                rival = tokens[rival].sibling
            if rival < 0:
                if count == len(tokens):
                    tokens = np.concatenate((tokens, tokens))
                rival = count
                count = count + 1
                tokens[rival].sibling = latest[arc.target]
                latest[arc.target] = rival
            elif tokens[rival].score >= score:
                continue
            new = tokens[rival]
            new.origin = origin
            new.phone = phone
            new.finished = finished
            new.before = before
            new.arc = index
            new.score = score

    found = []
    for node in range(1, end + 1):
        token = latest[node]
        while token >= 0:
            if node == end or (boundary[node] and tokens[token].finished):
                found.append((np.int64(tokens[token].origin), node, np.int64(token)))
            token = tokens[token].sibling
    found.sort()
    rows = np.empty((len(found), 3), np.int32)
    lengths = np.zeros(len(found), np.int64)
    taken = []
    for row in range(len(found) - 1, -1, -1):
        source, target, last = found[row]
        rows[row] = source, target, np.int64(tokens[last].phone)
        while last > 0:
            taken.append(tokens[last].arc)
            lengths[row] += 1
            last = tokens[last].before
    return rows, np.array(taken)[::-1], lengths
