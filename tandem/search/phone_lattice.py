"""Phone-marked lattices, for discriminative training: an arc is one phone, with fixed times and states."""

from dataclasses import dataclass

import numba
import numpy as np

from tandem.hmm.hmm import Hmm, Spans
from tandem.lexicon.lexicon import GARBAGE, SILENCE
from tandem.search.lattice import Lattice, Path
from tandem.search.options import Weights

PHONE_ARC = np.dtype(
    [(name, "<i4") for name in ("source", "target", "phone", "start", "end")] + [("score", "<f4"), ("accuracy", "<f4")]
)
TOKEN = np.dtype(
    [(name, "i4") for name in ("origin", "phone", "finished", "before", "arc", "sibling")] + [("score", "f8")]
)
HEADER = 5  # numbers that start a packed lattice: arcs, cells, frames, phones and the reference's score


@dataclass(frozen=True)
class PhoneLattice:
    """The competing phone sequences of one utterance, and its transcript's alignment.

    Nodes and arcs are ordered as in ``Lattice``. An arc's ``score`` holds all but the densities, already scaled.
    A *cell* is a pair of a frame and a tied state. Many arcs share one, and it is scored once.
    """

    arcs: np.ndarray  # [A] of PHONE_ARC
    cells: np.ndarray  # [C, 2], frame and tied state
    visits: np.ndarray  # the cell of each frame of each arc, arc after arc
    reference: np.ndarray  # [T], the cells of the transcript's alignment
    reference_score: float  # of that alignment, as an arc's ``score``
    phones: int
    """Of speech in the transcript: the accuracy of a perfect path."""

    @classmethod
    def of(cls, lattice: Lattice, reference: Path, hmm: Hmm, weights: Weights) -> "PhoneLattice":
        """Cut a state-level lattice into phones. Of a phone's alignments between two nodes, only the best is kept.

        Args:
            lattice: The denominator lattice.
            reference: The transcript's alignment, against which accuracies are measured.
            hmm: Gives the labels of both their meaning.
            weights: Scale the scores, and choose among alignments.
        """
        labels = hmm.labels
        arcs = lattice.arcs
        label_phone = labels.phone
        is_loop = labels.loop == np.arange(len(label_phone))
        rows, state_arcs, lengths = _mark_phones(arcs, lattice.scores(weights), is_loop, labels.ends_phone, label_phone)

        phone_arc = np.repeat(np.arange(len(rows)), lengths)  # to which each of state_arcs belongs
        label = arcs["label"][state_arcs]
        arc_scores = arcs["graph"][state_arcs] + labels.score[label] / weights.lm_weight
        penalties = weights.insertion_penalty * (arcs["word"][state_arcs] > 0)
        marked = np.empty(len(rows), PHONE_ARC)
        marked["source"], marked["target"] = np.unique(rows[:, :2], return_inverse=True)[1].reshape(-1, 2).T
        marked["phone"] = rows[:, 2]
        marked["start"] = arcs["frame"][state_arcs[np.cumsum(lengths) - lengths]]
        marked["end"] = marked["start"] + np.bincount(phone_arc[label > 0], minlength=len(rows))
        marked["score"] = np.bincount(phone_arc, arc_scores - penalties)
        spoken = hmm.phone_spans(reference.labels)
        marked["accuracy"] = phone_accuracies(marked, spoken)

        frames = np.append(arcs["frame"][state_arcs[label > 0]], np.arange(len(reference.labels)))
        states = labels.state[np.append(label[label > 0], reference.labels)]
        keys, cell = np.unique(frames * hmm.num_states + states, return_inverse=True)
        visits, reference_cells = np.split(cell.astype(np.int32), [np.count_nonzero(label)])
        cells = np.stack(np.divmod(keys, hmm.num_states), axis=1).astype(np.int32)

        reference_score = reference.graph + labels.score[reference.labels].sum() / weights.lm_weight
        reference_score -= weights.insertion_penalty * len(reference.words)
        num_phones = int((spoken.unit > GARBAGE).sum())
        return cls(marked, cells, visits, reference_cells, float(reference_score), num_phones)

    def packed(self) -> np.ndarray:
        """As one array of int32."""
        sizes = [len(self.arcs), len(self.cells), len(self.reference), self.phones]
        header = np.array([*sizes, np.float32(self.reference_score).view(np.int32)], np.int32)
        return np.concatenate([header, self.arcs.view(np.int32), self.cells.ravel(), self.reference, self.visits])

    @classmethod
    def unpack(cls, data: np.ndarray) -> "PhoneLattice":
        """The inverse of ``packed``."""
        sizes = [HEADER, data[0] * len(PHONE_ARC), data[1] * 2, data[2]]
        header, arcs, cells, reference, visits = np.split(data, np.cumsum(sizes))
        score = float(header[4].view(np.float32))
        return cls(arcs.view(PHONE_ARC), cells.reshape(-1, 2), visits, reference, score, int(header[3]))

    def arc_sums(self, values: np.ndarray) -> np.ndarray:
        """Each arc's sum ``[A]`` of its cells' ``values`` ``[C]``, in float64."""
        return _arc_sums(self.arcs["end"] - self.arcs["start"], self.visits, values)

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        """Each cell's sum ``[C]`` of the ``values`` ``[A]`` of the arcs that visit it."""
        return _cell_sums(self.arcs["end"] - self.arcs["start"], self.visits, values, len(self.cells))


def with_path(lattice: Lattice, path: Path) -> Lattice:
    """``lattice`` with one more path beside the others. Its acoustic scores are left at zero."""
    arcs = lattice.arcs
    num_arcs = len(path.labels) + 1
    nodes = np.concatenate([[0], arcs["target"][-1] + np.arange(1, num_arcs), arcs["target"][-1:]])
    word = np.pad(path.words, (0, num_arcs - len(path.words)))
    graph = np.pad(np.array([path.graph]), (0, num_arcs - 1))
    added = (nodes[:-1], nodes[1:], np.append(path.labels, 0), word, graph, np.zeros(num_arcs))
    names = ("source", "target", "label", "word", "graph", "acoustic")
    columns = [np.append(arcs[name], column) for name, column in zip(names, added)]
    return Lattice.of(*columns, complete=lattice.complete)  # type: ignore[misc]


def phone_accuracies(arcs: np.ndarray, spoken: Spans) -> np.ndarray:
    """Povey and Woodland's approximation, ``[A]``: the best over the ``spoken`` phones of ``2 e - 1`` or ``e - 1``.

    ``e`` is the share of the spoken phone that the arc covers, and the first form is for the same phone. Silence
    counts for nothing. Nor does an arc that lies mostly in an unknown word, whose phones cannot be judged.

    Args:
        arcs: ``[A]`` of PHONE_ARC.
        spoken: The phones of the transcript's alignment.
    """
    return _accuracies(arcs, spoken.unit, spoken.start, spoken.end)


@numba.njit(cache=True, nogil=True)
def _arc_sums(lengths: np.ndarray, visits: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(lengths))
    first = 0
    for arc, length in enumerate(lengths):
        for cell in visits[first : first + length]:
            sums[arc] += values[cell]
        first += length
    return sums


@numba.njit(cache=True, nogil=True)
def _cell_sums(lengths: np.ndarray, visits: np.ndarray, values: np.ndarray, num_cells: int) -> np.ndarray:
    sums = np.zeros(num_cells)
    first = 0
    for arc, length in enumerate(lengths):
        for cell in visits[first : first + length]:
            sums[cell] += values[arc]
        first += length
    return sums


@numba.njit(cache=True, nogil=True)
def _accuracies(arcs: np.ndarray, phone: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    result = np.zeros(len(arcs), np.float32)
    for index, arc in enumerate(arcs):
        best = -1.0
        unknown_frames = 0
        for spoken in range(np.searchsorted(end, arc.start, side="right"), np.searchsorted(start, arc.end)):
            overlap = min(arc.end, end[spoken]) - max(arc.start, start[spoken])
            if phone[spoken] == GARBAGE:
                unknown_frames += overlap
            elif phone[spoken] != SILENCE:
                factor = 1 + (phone[spoken] == arc.phone)
                best = max(best, factor * overlap / (end[spoken] - start[spoken]) - 1)
        if arc.phone > GARBAGE and 2 * unknown_frames <= arc.end - arc.start:
            result[index] = best
    return result


@numba.njit(cache=True, nogil=True)
def _mark_phones(
    arcs: np.ndarray, scores: np.ndarray, is_loop: np.ndarray, ends_phone: np.ndarray, phone_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows of source node, target node and phone, sorted by source; their state-level arcs; and how many each has.

    A token is the best way to a node from the node where its phone began. It is ``finished`` in the phone's last
    HMM node, and there the next label that is no self-loop begins a new phone. A token's ``before`` is the
    token that it continues, and its ``sibling`` the next at the same node; -1 if there is none.
    """
    end = arcs[-1].target
    tokens = np.zeros(2 * len(arcs) + 2, TOKEN)
    num_tokens = 1
    latest_token = np.full(end + 1, -1)
    boundary = np.zeros(end + 1, np.bool_)
    tokens[0].phone = tokens[0].before = tokens[0].arc = tokens[0].sibling = -1
    latest_token[0] = 0
    for index, arc in enumerate(arcs):
        enters_state = arc.label > 0 and not is_loop[arc.label]
        token = latest_token[arc.source]
        while token >= 0:
            old = tokens[token]
            origin = old.origin
            before = token
            score = old.score + scores[index]
            token = old.sibling
            if enters_state:
                phone = phone_of[arc.label]
                finished = np.int32(ends_phone[arc.label])
            else:
                phone = old.phone
                finished = old.finished
            if enters_state and old.finished:
                origin = arc.source
                before = -1
                score = scores[index]
                boundary[arc.source] = True
            rival = latest_token[arc.target]
            key = (origin, phone, finished)
            while rival >= 0 and (tokens[rival].origin, tokens[rival].phone, tokens[rival].finished) != key:
                rival = tokens[rival].sibling
            if rival < 0:
                if num_tokens == len(tokens):
                    tokens = np.concatenate((tokens, tokens))
                rival = num_tokens
                num_tokens = num_tokens + 1
                tokens[rival].sibling = latest_token[arc.target]
                latest_token[arc.target] = rival
            elif tokens[rival].score >= score:
                continue
            new = tokens[rival]
            new.origin = origin
            new.phone = phone
            new.finished = finished
            new.before = before
            new.arc = index
            new.score = score

    # Trace each finished phone back to its origin.
    found = []
    for node in range(1, end + 1):
        token = latest_token[node]
        while token >= 0:
            if node == end or (boundary[node] and tokens[token].finished):
                found.append((np.int64(tokens[token].origin), node, np.int64(token)))
            token = tokens[token].sibling
    found.sort()
    rows = np.empty((len(found), 3), np.int32)
    lengths = np.zeros(len(found), np.int64)
    state_arcs = []
    for row in range(len(found) - 1, -1, -1):
        source, target, last = found[row]
        rows[row] = source, target, np.int64(tokens[last].phone)
        while last > 0:
            state_arcs.append(tokens[last].arc)
            lengths[row] += 1
            last = tokens[last].before
    return rows, np.array(state_arcs)[::-1], lengths
