"""A GMM-HMM as Kaldi's ``final.mdl``, ``tree`` and ``topo``.

Kaldi's tree cannot ask about the position in the word, so each of our phones becomes four, as in Kaldi's recipes. They
have the numbers of our graphs' labels, ``1 + phone * POSITIONS + position``. A tied state keeps its number as a pdf-id.
"""

import struct
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from tandem.export.feature_files import kaldi_matrix
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import EXIT, Topology
from tandem.hmm.tree import LEAF, LEFT, POSITION, RIGHT, Tree
from tandem.lexicon.lexicon import POSITIONS, SILENCE
from tandem.models.gmm import Gmm
from tandem.transcripts.kaldi_alignments import POSITION_SUFFIXES

NO_PDF = -1  # the pdf-class of a state that takes no frame
PDF_CLASS_KEY = -1  # Kaldi's tree asks about these keys
PHONE_KEY = 1
NEIGHBOUR_KEYS = {LEFT: 0, RIGHT: 2}


class KaldiHmm:
    """The speech or the silence HMM, with its states numbered as Kaldi needs: the only start is 0, and the exit last.

    Args:
        topology: Ours, which has both HMMs. Where a phone may begin in several nodes, a state that takes no frame
            leads to each.
        speech: Which of the two it is.
    """

    def __init__(self, topology: Topology, speech: bool) -> None:
        self.moves = topology.moves
        self.nodes = np.flatnonzero(self.moves.speech == speech).tolist()
        self.entries = [node for node in self.nodes if self.moves.entry[node]]
        first_state = int(len(self.entries) > 1)
        self.state_of = {node: state for state, node in enumerate([*self.nodes, EXIT], first_state)}

    def moves_from(self, node: int) -> np.ndarray:
        """In the order of the state's transition-ids."""
        return np.flatnonzero(self.moves.source == node)

    def states(self) -> Iterator[tuple[int, list[int]]]:
        """Each state's pdf-class, and the states that it leads to."""
        if len(self.entries) > 1:
            yield NO_PDF, [self.state_of[node] for node in self.entries]
        for node in self.nodes:
            targets = self.moves.target[self.moves_from(node)].tolist()
            yield int(self.moves.part[node]), [self.state_of[target] for target in targets]
        yield NO_PDF, []


def phone_numbers(phones: Sequence[int]) -> list[int]:
    """Kaldi's numbers for our ``phones``, in every position."""
    return [1 + phone * POSITIONS + position for phone in phones for position in range(POSITIONS)]


def phone_names(hmm: Hmm) -> list[str]:
    """Kaldi's phones, from number 1 on. Pauses are the silence that has no suffix."""
    names = [phone + suffix for phone in hmm.phones for suffix in POSITION_SUFFIXES]
    names[SILENCE * POSITIONS] = hmm.phones[SILENCE]
    return names


def topology_text(hmm: Hmm) -> str:
    """The file ``topo``. Its probabilities are even, since the trained ones belong to the transition model."""
    lines = ["<Topology>"]
    for speech, phones in ((False, [SILENCE]), (True, range(SILENCE + 1, len(hmm.phones)))):
        lines += ["<TopologyEntry>", f"<ForPhones> {' '.join(map(str, phone_numbers(phones)))} </ForPhones>"]
        for state, (pdf_class, targets) in enumerate(KaldiHmm(hmm.topology, speech).states()):
            emission = [] if pdf_class == NO_PDF else [f"<PdfClass> {pdf_class}"]
            transitions = [f"<Transition> {target} {1 / len(targets):.7g}" for target in targets]
            lines.append(" ".join([f"<State> {state}", *emission, *transitions, "</State>"]))
        lines.append("</TopologyEntry>")
    return "\n".join([*lines, "</Topology>\n"])


def tree_text(tree: Tree) -> str:
    """The file ``tree``: a table by phone, a table by pdf-class in each entry, and below those our questions."""

    def table(key: int, entries: Sequence[str]) -> str:
        return f"TE {key} {len(entries)} ( {' '.join(entries)} )\n"

    def event_map(node: int, position: int) -> str:
        node = _past_position_questions(tree, node, position)
        if tree.column[node] == LEAF:
            return f"CE {tree.leaf_state[tree.child[node]]}"
        phones = np.flatnonzero(tree.answers[node]).tolist()
        edge = [0] if SILENCE in phones else []  # beyond the ends of an utterance, where we take silence to be
        yes_set = " ".join(map(str, [*edge, *phone_numbers(phones)]))
        no, yes = (event_map(tree.child[node] + answer, position) for answer in (0, 1))
        return f"SE {NEIGHBOUR_KEYS[tree.column[node]]} [ {yes_set} ]\n{{ {yes} {no} }}"

    by_phone = [
        table(PDF_CLASS_KEY, [event_map(root, position) for root in roots[roots >= 0]])
        for roots in tree.roots
        for position in range(POSITIONS)
    ]
    return f"ContextDependency 3 1 ToPdf {table(PHONE_KEY, ['NULL', *by_phone])}EndContextDependency\n"


def model_bytes(gmm: Gmm, hmm: Hmm) -> bytes:
    """The binary ``final.mdl``. On frames that went through ``mllt(gmm)`` it has the log-likelihoods of ``gmm``."""
    return b"\0B" + _transition_model(hmm) + _mixtures(gmm)


def mllt(gmm: Gmm) -> Tensor:
    """The matrix ``[D, D]`` that takes the GMM's frames to those of ``final.mdl``. It may be the identity."""
    if gmm.rotation is None:
        return torch.eye(gmm.means.shape[1], dtype=torch.float64)
    return _scale(gmm) * gmm.rotation.cpu().double()


def _scale(gmm: Gmm) -> float:
    """The factor that gives the MLLT a determinant of 1. Our scores have its log-determinant, and Kaldi's do not."""
    if gmm.rotation is None:
        return 1.0
    return float(torch.exp(-torch.linalg.slogdet(gmm.rotation.double())[1] / len(gmm.rotation)))


def _past_position_questions(tree: Tree, node: int, position: int) -> int:
    while tree.column[node] == POSITION:
        node = tree.child[node] + tree.answers[node, position]
    return node


def _leaves(tree: Tree, node: int, position: int) -> list[int]:
    """Those below ``node`` that a phone at ``position`` can reach."""
    node = _past_position_questions(tree, node, position)
    if tree.column[node] == LEAF:
        return [tree.child[node]]
    return [leaf for answer in (0, 1) for leaf in _leaves(tree, tree.child[node] + answer, position)]


def _transition_model(hmm: Hmm) -> bytes:
    """The topology, each triple of phone, HMM state and pdf in sorted order, and their transitions' probabilities."""
    tree = hmm.tree
    shapes = [KaldiHmm(hmm.topology, speech) for speech in (False, True)]
    triples = []
    log_probabilities = [np.zeros(1)]  # transition-ids count from 1
    for phone, roots in enumerate(tree.roots):
        shape = shapes[phone != SILENCE]
        for position, number in enumerate(phone_numbers([phone])):
            for node in shape.nodes:
                leaves = _leaves(tree, roots[shape.moves.part[node]], position)
                for leaf in sorted(leaves, key=tree.leaf_state.__getitem__):
                    triples.append(_integers(number, shape.state_of[node], tree.leaf_state[leaf]))
                    log_probabilities.append(hmm.transitions[leaf, shape.moves_from(node)])

    numbers = phone_numbers(range(len(hmm.phones)))
    shape_of_number = [-1, *(int(phone != SILENCE) for phone in range(len(hmm.phones)) for _ in range(POSITIONS))]
    parts = [b"<TransitionModel> <Topology> ", _integer_vector(numbers), _integer_vector(shape_of_number)]
    parts.append(_integers(len(shapes)))
    for shape in shapes:
        states = list(shape.states())
        parts.append(_integers(len(states)))
        for pdf_class, targets in states:
            parts.append(_integers(pdf_class, len(targets)))
            parts += [struct.pack("<bibf", 4, target, 4, 1 / len(targets)) for target in targets]
    parts += [b"</Topology> <Triples> ", _integers(len(triples)), *triples, b"</Triples> "]
    parts += [b"<LogProbs> ", _vector(np.concatenate(log_probabilities)), b"</LogProbs> </TransitionModel> "]
    return b"".join(parts)


def _mixtures(gmm: Gmm) -> bytes:
    """Kaldi's ``AmDiagGmm``, without the constants of the Gaussians, which it computes as it reads."""
    weights, means, variances = (tensor.cpu().double().numpy() for tensor in (gmm.weights, gmm.means, gmm.variances))
    scale = _scale(gmm)
    precisions = 1 / (scale**2 * variances)
    offsets = gmm.offsets.tolist()
    parts = [b"<DIMENSION> ", _integers(means.shape[1]), b"<NUMPDFS> ", _integers(len(gmm.sizes))]
    for rows in map(slice, offsets, offsets[1:]):
        parts += [b"<DiagGMM> <WEIGHTS> ", _vector(weights[rows])]
        parts += [b"<MEANS_INVVARS> ", kaldi_matrix(scale * means[rows] * precisions[rows])]
        parts += [b"<INV_VARS> ", kaldi_matrix(precisions[rows]), b"</DiagGMM> "]
    return b"".join(parts)


def _integers(*values: int) -> bytes:
    """Each after its size in bytes."""
    return b"".join(struct.pack("<bi", 4, value) for value in values)


def _integer_vector(values: Sequence[int]) -> bytes:
    return _integers(len(values)) + np.array(values, "<i4").tobytes()


def _vector(values: np.ndarray) -> bytes:
    return b"FV " + _integers(len(values)) + values.astype("<f4").tobytes()
