"""Word errors as NIST's sclite counts them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

SUBSTITUTION, GAP = 4, 3  # sclite's costs, which can give more errors than the least edit distance


@dataclass(frozen=True)
class Errors:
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
    return words if unit == "words" else list("".join(words))


class Pair(NamedTuple):
    """``kind`` is ``correct``, ``substitution``, ``deletion`` or ``insertion``; a missing word is empty."""

    kind: str
    spoken: str
    heard: str


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
    kinds = [pair.kind for pair in align_words(reference, hypothesis)]
    return Errors(len(reference), *map(kinds.count, ("substitution", "deletion", "insertion")))


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """Align with sclite's costs and tie-breaking, ignoring letter case."""
    ref, hyp = [word.casefold() for word in reference], [word.casefold() for word in hypothesis]
    cost = [[GAP * column for column in range(len(hyp) + 1)]]
    for word in ref:
        row = [left := cost[-1][0] + GAP]
        for other, diagonal, above in zip(hyp, cost[-1], cost[-1][1:]):
            row.append(left := min(diagonal + SUBSTITUTION * (word != other), above + GAP, left + GAP))
        cost.append(row)
    i, j, pairs = len(ref), len(hyp), []
    while i or j:
        if i and j and cost[i][j] == cost[i - 1][j - 1] + SUBSTITUTION * (ref[i - 1] != hyp[j - 1]):
            i, j = i - 1, j - 1
            pairs.append(Pair("correct" if ref[i] == hyp[j] else "substitution", reference[i], hypothesis[j]))
        elif j and cost[i][j] == cost[i][j - 1] + GAP:
            j -= 1
            pairs.append(Pair("insertion", "", hypothesis[j]))
        else:
            i -= 1
            pairs.append(Pair("deletion", reference[i], ""))
    return pairs[::-1]


def write_trn(path: Path, utterances: Iterable[tuple[str, Sequence[str]]]) -> None:
    """Write (id, words) pairs in sclite's format."""
    path.write_text("".join(" ".join([*words, f"({name})\n"]) for name, words in utterances), "utf-8")
