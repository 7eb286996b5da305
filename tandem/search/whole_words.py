"""From a lattice of word pieces to a lattice of whole words.

Each node is copied for each unfinished word that reaches it, so that the arc of a word's last piece knows the word::

    pieces   0 --wa￭--> 1 --￭si--> 2        words   0 --> 1 (wa) --wasi--> 2
             0 --ma￭--> 1                           0 --> 1 (ma) --masi--> 2

A word is known by a hash of its text, so two ways to divide it are one word.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numba
import numpy as np

from tandem.formats.scripts import folded
from tandem.lexicon.lexicon import RESERVED_WORDS, WORD_END, Lexicon
from tandem.lexicon.pieces import JOINER
from tandem.search.lattice import Lattice
from tandem.search.lattice_kernels import HASH_BASE, normalise
from tandem.search.options import Weights

MOST_COPIES = 16  # of a node: the spellings of a long word multiply, and only the likeliest are kept
NO_TEXT = 0  # the number of the empty text
HASH_MODULUS = 1 << 64


@dataclass(frozen=True)
class WholeWords:
    """A lattice, and the whole word that each of its arcs stands for."""

    lattice: Lattice
    """Its arcs have the lexicon's entries, which may be pieces."""
    word: np.ndarray  # [A], an index into ``words``; 0 on all arcs of a word but one
    words: Sequence[str]

    def relabelled(self, weights: Weights) -> Lattice:
        """The lattice with whole words on its arcs. Under ``weights`` its paths score as those of ``lattice`` do."""
        pieces = self.lattice.arcs["word"]
        if np.array_equal(pieces, self.word):
            return self.lattice
        arcs = self.lattice.arcs.copy()
        arcs["word"] = self.word
        arcs["graph"] -= weights.insertion_penalty * ((pieces > 0).astype(np.float32) - (self.word > 0))
        return replace(self.lattice, arcs=arcs)


class PieceTexts(NamedTuple):
    """The entries of a lexicon ``[W]``, as compiled code takes them. Joining them is ``hash * power + hash``."""

    hash: np.ndarray
    power: np.ndarray
    ends_word: np.ndarray


class WordJoiner:
    """Finds the whole words of lattices over the entries of ``lexicon``."""

    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon = lexicon

    def __call__(self, lattice: Lattice, weights: Weights) -> WholeWords:
        """The best path under ``weights`` is always kept, and others as far as ``MOST_COPIES`` allows."""
        if not len(lattice.arcs):
            return WholeWords(lattice, lattice.arcs["word"], RESERVED_WORDS)
        arcs, piece, finished, texts = _split_by_text(lattice.arcs, lattice.scores(weights), self._pieces, MOST_COPIES)
        arcs["word"] = np.arange(len(arcs))  # to follow each arc through the sorting
        arcs = normalise(arcs)
        finished = finished[arcs["word"]]
        arcs["word"] = piece[arcs["word"]]

        used = np.unique(finished[finished != NO_TEXT])
        word = np.where(finished == NO_TEXT, 0, len(RESERVED_WORDS) + np.searchsorted(used, finished))
        steps = texts.tolist()
        words = [*RESERVED_WORDS, *(self._spelt(text, steps) for text in used.tolist())]
        return WholeWords(replace(lattice, arcs=arcs), word.astype(np.int32), words)

    def _spelt(self, text: int, steps: list[list[int]]) -> str:
        pieces = []
        while text != NO_TEXT:
            text, piece = steps[text]
            pieces.append(piece)
        return "".join(self.lexicon.join(reversed(pieces)))

    @cached_property
    def _pieces(self) -> PieceTexts:
        hashes = []
        powers = []
        for name in self.lexicon.words:
            text = unicodedata.normalize("NFD", folded(name.strip(JOINER), self.lexicon.case))
            value = 0
            for character in text:
                value = (value * int(HASH_BASE) + ord(character)) % HASH_MODULUS
            hashes.append(value)
            powers.append(pow(int(HASH_BASE), len(text), HASH_MODULUS))
        ends_word = np.array(self.lexicon.positions) & WORD_END > 0
        return PieceTexts(np.array(hashes, np.uint64), np.array(powers, np.uint64), ends_word)


@numba.njit(cache=True, nogil=True)
def _split_by_text(
    arcs: np.ndarray, scores: np.ndarray, pieces: PieceTexts, most_copies: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Copy each node for the ``most_copies`` texts of unfinished words that reach it with the best ``scores``.

    Returns:
        The arcs ``[A]`` that lead to the end, in topological order; the piece on each; the number of the text that
        each finishes, or ``NO_TEXT``; and for each text ``[texts, 2]`` the text before its last piece, and that piece.
    """
    end = arcs[-1].target
    num_copies = np.zeros(end + 1, np.int32)
    copy_text = np.zeros((end + 1, most_copies), np.int32)
    copy_node = np.zeros((end + 1, most_copies), np.int32)
    copy_score = np.zeros((end + 1, most_copies), np.float64)
    num_copies[0] = 1
    num_nodes = 1
    text_numbers = {np.uint64(0): NO_TEXT}
    text_hashes = [np.uint64(0)]
    texts = [(NO_TEXT, 0)]
    links = [(0, 0, 0, 0)][:0]  # source, target, the arc that it copies, and the text that it finishes
    for index, arc in enumerate(arcs):
        for copy in range(num_copies[arc.source]):
            text = np.int64(copy_text[arc.source, copy])
            if arc.word:
                text_hash = text_hashes[text] * pieces.power[arc.word] + pieces.hash[arc.word]
                if text_hash not in text_numbers:
                    text_numbers[text_hash] = len(texts)
                    text_hashes.append(text_hash)
                    texts.append((text, np.int64(arc.word)))
                text = text_numbers[text_hash]
            finished = NO_TEXT
            if (arc.word > 0 and pieces.ends_word[arc.word]) or arc.target == end:
                finished = text
                text = NO_TEXT

            # The target's copy for this text, or else a new one, which may push out the worst.
            score = copy_score[arc.source, copy] + scores[index]
            slot = 0
            while slot < num_copies[arc.target] and copy_text[arc.target, slot] != text:
                slot += 1
            is_new = slot == num_copies[arc.target]
            if slot == most_copies:
                slot = int(np.argmin(copy_score[arc.target]))
                if score <= copy_score[arc.target, slot]:
                    continue
            if is_new:
                num_copies[arc.target] = min(num_copies[arc.target] + 1, most_copies)
                copy_text[arc.target, slot] = text
                copy_node[arc.target, slot] = num_nodes
                num_nodes += 1
            if is_new or score > copy_score[arc.target, slot]:
                copy_score[arc.target, slot] = score
            source = np.int64(copy_node[arc.source, copy])
            links.append((source, np.int64(copy_node[arc.target, slot]), index, finished))

    # A copy that was pushed out leads nowhere, nor do those that led only to it.
    leads_to_end = np.zeros(num_nodes, np.bool_)
    leads_to_end[copy_node[end, 0]] = True
    for source, target, _, _ in links[::-1]:
        leads_to_end[source] |= leads_to_end[target]
    kept = np.array([link for link in links if leads_to_end[link[1]]])
    result = arcs[kept[:, 2]]
    piece = np.empty(len(kept), np.int32)
    for index in range(len(kept)):
        result[index].source = kept[index, 0]
        result[index].target = kept[index, 1]
        piece[index] = result[index].word
    return result, piece, kept[:, 3].copy(), np.array(texts)
