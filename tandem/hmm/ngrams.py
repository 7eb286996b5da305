"""Back-off n-gram tables: reading ARPA files, and estimating from transcripts."""

import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from tandem.errors import TandemError
from tandem.text import ARPA, read_lines

START, END = "<s>", "</s>"
LN_10 = math.log(10)
NEVER = -99 * LN_10  # ARPA's stand-in for the log of zero
MOST_NGRAMS, MOST_IN_GRAPH = 100_000_000, 20_000_000

Ngrams = dict[tuple[str, ...], tuple[float, float]]
"""The natural logs of each n-gram's probability and back-off weight."""


def read_arpa(path: Path, encoding: str | None = None, limit: int = MOST_NGRAMS) -> Ngrams:
    """Read an ARPA file of any order, gzipped or not. Text before the line ``\\data\\`` is a preamble."""
    lines = read_lines(path, encoding, ARPA)
    if not any(line == "\\data\\" for _, line in lines):
        raise TandemError(f"{path}: has no line \\data\\. Give a language model in the ARPA text format.")
    ngrams: Ngrams = {}
    declared: Counter[int] = Counter()
    found: Counter[int] = Counter()
    order = 0
    for number, line in lines:
        if line == "\\end\\":
            break
        if line[0] == "\\" and (header := re.fullmatch(r"\\(\d{1,3})-grams:", line)):
            order = int(header[1])
        elif order == 0 and (count := re.fullmatch(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,30})", line)):
            declared[int(count[1])] = int(count[2])
            if declared.total() > limit:
                raise TandemError(
                    f"{path}: has over {limit:,} n-grams, the limit. Prune it. A large model may still serve as "
                    f"decode.rescore_lm, up to {MOST_NGRAMS:,}."
                )
        else:
            fields = line.split()
            try:
                score, back_off = float(fields[0]), float(fields[-1]) if len(fields) == order + 2 else 0.0
            except ValueError:
                score = back_off = math.nan
            if not (order and order < len(fields) <= order + 2 and score <= 1e-4 and back_off < 99):
                raise TandemError(
                    f"{path}, line {number}: expected a log10 probability, {order or 'some'} words and perhaps a "
                    f"back-off weight, but found '{line[:80]}'. Correct the line or write the model again."
                )
            words = tuple(map(sys.intern, fields[1 : order + 1]))
            ngrams[words] = (max(score * LN_10, NEVER), max(back_off * LN_10, NEVER))
            found[order] += 1
    else:
        raise TandemError(f"{path}: ends before \\end\\, so it was cut short. Copy or write it again.")
    for order in sorted(declared | found):
        if declared[order] != found[order]:
            raise TandemError(
                f"{path}: declares {declared[order]} {order}-grams but holds {found[order]}. "
                "Correct the count under \\data\\ if the file was edited, or else write it again."
            )
    return ngrams


def respelt(ngrams: Ngrams, spell: Callable[[str], str | None], path: Path) -> Ngrams:
    """The model with each word as ``spell`` writes it, if it does. A word that is already so keeps its place."""
    vocabulary = {ngram[0] for ngram in ngrams if len(ngram) == 1}
    changes: dict[str, str] = {}
    for word in sorted(vocabulary):
        new = word.lower() if word.lower() in (START, END) else spell(word)
        if new and new not in vocabulary and changes.setdefault(new, word) != word:
            raise TandemError(
                f"{path}: both {changes[new]} and {word} could be the lexicon's {new}. "
                "Give the lexicon both, or estimate the model from text in one letter case."
            )
    spelling = {old: new for new, old in changes.items()}
    return {tuple(spelling.get(w, w) for w in ngram): own for ngram, own in ngrams.items()} if spelling else ngrams


def estimate(sentences: Iterable[Sequence[str]], vocabulary: Iterable[str], order: int) -> Ngrams:
    """Interpolated Kneser-Ney with one discount per order, down to a uniform model of ``vocabulary``.

    Each discount is ``n1 / (n1 + 2 n2)``, kept within [0.1, 0.9] for the sake of tiny corpora.
    """
    counts: list[Counter[tuple[str, ...]]] = [Counter() for _ in range(order + 1)]
    for sentence in sentences:
        words = (START, *sentence, END)
        for end in range(2, len(words) + 1):
            ngram = words[max(end - order, 0) : end]
            counts[len(ngram)][ngram] += 1
    for length in range(order, 1, -1):
        counts[length - 1].update(ngram[1:] for ngram in counts[length])
    for word in (*vocabulary, END):
        counts[1][word,] += 0

    probability: dict[tuple[str, ...], float] = {(): 1 / len(counts[1])}
    back_off: dict[tuple[str, ...], float] = {}
    for level in counts[1:]:
        frequencies = Counter(level.values())
        discount = min(max(frequencies[1] / max(frequencies[1] + 2 * frequencies[2], 1), 0.1), 0.9)
        totals: dict[tuple[str, ...], list[int]] = defaultdict(lambda: [0, 0])
        for ngram, count in level.items():
            totals[ngram[:-1]][0] += count
            totals[ngram[:-1]][1] += count > 0
        back_off.update({history: discount * kinds / seen if seen else 1 for history, (seen, kinds) in totals.items()})
        for ngram, count in level.items():
            own = max(count - discount, 0) / max(totals[ngram[:-1]][0], 1)
            probability[ngram] = own + back_off[ngram[:-1]] * probability[ngram[1:]]
    ngrams = {ngram: (math.log(p), math.log(back_off.get(ngram, 1))) for ngram, p in probability.items() if ngram}
    return {(START,): (NEVER, math.log(back_off.get((START,), 1))), **ngrams}
