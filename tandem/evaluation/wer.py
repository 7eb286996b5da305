"""Word errors as NIST's sclite counts them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tandem.evaluation.references import Arc, has_markup, is_optional, plain_words, word_network
from tandem.formats.scripts import folded
from tandem.formats.text import TAG

# sclite's costs, which can give more errors than the least edit distance.
SUBSTITUTION = 4
GAP = 3  # an insertion or a deletion
OPTIONAL_GAP = 2  # of a word in parentheses
NO_WORD_GAP = 0.001  # so that of equal readings, the one without an empty alternative wins


class Hub5Words(list[str]):
    """A hypothesis that is scored by NIST's rules for Hub5: a fragment, such as ``wor-``, matches the whole word."""


@dataclass(frozen=True)
class Errors:
    """Counts of errors, which can be added up. ``words`` counts the reference's."""

    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In percent."""
        return 100 * self.errors / max(self.words, 1)

    def summary(self) -> dict[str, float]:
        return {"wer": round(self.wer, 2), "errors": self.errors, **vars(self)}


def tokens(words: Sequence[str], unit: str) -> Sequence[str]:
    """What is scored: the ``words``, or their ``characters``, however they were divided into words."""
    if unit != "characters":
        return words
    return [character for word in (plain_words(words) if "{" in words else words) for character in characters_of(word)]


def characters_of(word: str) -> list[str]:
    """The code points of ``word``. A tag such as ``[noise]`` counts as one."""
    return [word] if TAG.fullmatch(word) else list(word)


class Pair(NamedTuple):
    """One column of an alignment: the reference's word ``spoken``, and the hypothesis's word ``heard``.

    ``kind`` is ``correct``, ``substitution``, ``deletion`` or ``insertion``. A missing word is empty.
    """

    kind: str
    spoken: str
    heard: str


def count_errors(reference: Sequence[str], hypothesis: Sequence[str], case: str = "fold") -> Errors:
    """The errors of ``align_words``. Among alternatives, the words of the one that fits best are counted."""
    kinds = [pair.kind for pair in align_words(reference, hypothesis, case)]
    words = len(kinds) - kinds.count("insertion")
    return Errors(words, *map(kinds.count, ("substitution", "deletion", "insertion")))


def align_words(reference: Sequence[str], hypothesis: Sequence[str], case: str = "fold") -> list[Pair]:
    """Align with the costs and the tie-breaking of ``sclite -D``.

    Either side may have alternatives, ``{ a / b c / @ }``, and optional words, ``(a)``, which count as correct when
    they are left out. Letter ``case`` is treated as ``folded`` says: by default it is ignored in every script, where
    sclite ignores it only from A to Z.
    """
    fragments = isinstance(hypothesis, Hub5Words)
    if fragments or has_markup(reference) or has_markup(hypothesis):
        return _align_networks(reference, hypothesis, fragments, case)
    return _align_sequences(reference, hypothesis, case)


def _align_sequences(reference: Sequence[str], hypothesis: Sequence[str], case: str) -> list[Pair]:
    """Several times quicker than the general form, which matters in tuning."""
    ref = [folded(word, case) for word in reference]
    hyp = [folded(word, case) for word in hypothesis]
    cost = [[GAP * column for column in range(len(hyp) + 1)]]
    for word in ref:
        left = cost[-1][0] + GAP
        row = [left]
        for other, diagonal, above in zip(hyp, cost[-1], cost[-1][1:]):
            left = min(diagonal + SUBSTITUTION * (word != other), above + GAP, left + GAP)
            row.append(left)
        cost.append(row)
    i = len(ref)
    j = len(hyp)
    pairs = []
    while i or j:
        if i and j and cost[i][j] == cost[i - 1][j - 1] + SUBSTITUTION * (ref[i - 1] != hyp[j - 1]):
            i -= 1
            j -= 1
            pairs.append(Pair("correct" if ref[i] == hyp[j] else "substitution", reference[i], hypothesis[j]))
        elif j and cost[i][j] == cost[i][j - 1] + GAP:
            j -= 1
            pairs.append(Pair("insertion", "", hypothesis[j]))
        else:
            i -= 1
            pairs.append(Pair("deletion", reference[i], ""))
    return pairs[::-1]


def _align_networks(reference: Sequence[str], hypothesis: Sequence[str], fragments: bool, case: str) -> list[Pair]:
    """``cost[i, j]`` is that of the best alignment that ends with the reference's arc i and the hypothesis's arc j."""
    ref_network = word_network(reference)
    hyp_network = word_network(hypothesis)
    cost = {(0, 0): np.float32(0)}  # in sclite's precision, whose rounding breaks some ties
    came_from: dict[tuple[int, int], tuple[int, int]] = {}
    for i, ref in enumerate(ref_network.arcs):
        for j, hyp in enumerate(hyp_network.arcs):
            # The cost of each kind of move and the cells that it may come from, in the order that breaks ties.
            moves: list[tuple[float, list[tuple[int, int]]]] = []
            if ref.word and hyp.word:
                step = 0 if _same(ref.word, hyp.word, fragments, case) else SUBSTITUTION
                moves.append((step, list(product(ref.previous, hyp.previous))))
            if j:
                moves.append((_gap(hyp), [(i, earlier) for earlier in hyp.previous]))
            if i:
                moves.append((_gap(ref), [(earlier, j) for earlier in ref.previous]))
            for step_cost, cells in moves:
                cell = min(cells, key=cost.__getitem__)
                total = cost[cell] + np.float32(step_cost)
                if (i, j) not in cost or total < cost[i, j]:
                    cost[i, j] = total
                    came_from[i, j] = cell
    pairs = []
    i, j = min(product(ref_network.last, hyp_network.last), key=cost.__getitem__)
    while i or j:
        earlier_i, earlier_j = came_from[i, j]
        ref_word = ref_network.arcs[i].word if earlier_i != i else None
        hyp_word = hyp_network.arcs[j].word if earlier_j != j else None
        if ref_word and hyp_word:
            kind = "correct" if _same(ref_word, hyp_word, fragments, case) else "substitution"
            pairs.append(Pair(kind, ref_word, hyp_word))
        elif ref_word:
            pairs.append(Pair("correct" if is_optional(ref_word) else "deletion", ref_word, ""))
        elif hyp_word:
            pairs.append(Pair("correct" if is_optional(hyp_word) else "insertion", "", hyp_word))
        i = earlier_i
        j = earlier_j
    return pairs[::-1]


def _gap(arc: Arc) -> float:
    if arc.word is None:
        return NO_WORD_GAP
    return OPTIONAL_GAP if is_optional(arc.word) else GAP


def _same(spoken: str, heard: str, fragments: bool, case: str) -> bool:
    # sclite sees a fragment in (wor-), but not in (-ord).
    fragments = fragments and any(word[0] == "-" or word.endswith(("-", "-)")) for word in (spoken, heard))
    spoken, heard = (folded(word[1:-1] if is_optional(word) else word, case) for word in (spoken, heard))
    for fragment, whole in ((spoken, heard), (heard, spoken)) if fragments else ():
        if len(fragment) > 1 and fragment.startswith("-"):
            return whole.endswith(fragment[1:])
        if len(fragment) > 1 and fragment.endswith("-"):
            return whole.startswith(fragment[:-1])
    return spoken == heard


def write_trn(path: Path, utterances: Iterable[tuple[str, Sequence[str]]]) -> None:
    """Write (id, words) pairs in sclite's format."""
    path.write_text("".join(" ".join([*words, f"({name})\n"]) for name, words in utterances), "utf-8")
