"""Reading ARPA files as a stream."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tandem.errors import TandemError
from tandem.hmm.ngrams.table import END, LN_10, MOST_NGRAMS, NEVER, START, Level, NgramTable
from tandem.text import ARPA, read_lines

COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,30})")
SECTION = re.compile(r"\\(\d{1,3})-grams:")
LAST_LINE = "\\end\\"

Lines = Iterator[tuple[int, str]]


class _Numbers(dict[str, int]):
    """Numbers words as they first occur. ``<S>`` and ``</S>`` are ``<s>`` and ``</s>``."""

    def __init__(self) -> None:
        super().__init__({START: 0, END: 1, START.upper(): 0, END.upper(): 1})
        self.words = [START, END]

    def __missing__(self, word: str) -> int:
        self[word] = len(self.words)
        self.words.append(word)
        return self[word]


def declared_size(path: Path, encoding: str | None = None) -> int:
    """The number of n-grams that an ARPA file's header gives."""
    return _read_header(path, read_lines(path, encoding, ARPA))[0].total()


def read_arpa(path: Path, encoding: str | None = None) -> NgramTable:
    """Read an ARPA file of any order, gzipped or not. Text before the line ``\\data\\`` is a preamble."""
    lines = read_lines(path, encoding, ARPA)
    declared, number, line = _read_header(path, lines)
    numbers = _Numbers()
    columns: dict[int, tuple[array, array, array]] = {}
    while line != LAST_LINE:
        if not (section := SECTION.fullmatch(line)) or not (order := int(section[1])):
            raise _bad_line(path, number, line, "some")
        own = columns.setdefault(order, (array("i"), array("f"), array("f")))
        number, line = _read_section(path, lines, order, numbers, *own)
    found = Counter({order: len(own[1]) for order, own in columns.items()})
    for order in sorted(declared | found):
        if declared[order] != found[order]:
            raise TandemError(
                f"{path}: declares {declared[order]} {order}-grams but holds {found[order]}. "
                "Correct the count under \\data\\ if the file was edited, or else write it again."
            )
    orders = range(1, max(columns, default=1) + 1)
    own = (array("i"), array("f"), array("f"))
    return NgramTable.of(numbers.words, [_level(order, *columns.pop(order, own)) for order in orders])


def _read_header(path: Path, lines: Lines) -> tuple[Counter[int], int, str]:
    """The count of each order, and the number and text of the line that follows them."""
    if not any(line == "\\data\\" for _, line in lines):
        raise TandemError(f"{path}: has no line \\data\\. Give a language model in the ARPA text format.")
    declared: Counter[int] = Counter()
    for number, line in lines:
        if not (count := COUNT.fullmatch(line)):
            return declared, number, line
        declared[int(count[1])] = int(count[2])
        if declared.total() > MOST_NGRAMS:
            raise TandemError(f"{path}: has over {MOST_NGRAMS:,} n-grams, the limit. Prune it.")
    raise _cut_short(path)


def _read_section(
    path: Path, lines: Lines, order: int, numbers: _Numbers, words: array, scores: array, back_offs: array
) -> tuple[int, str]:
    """Append n-grams to the three arrays, and return the number and text of the line that ends them."""
    number_of = numbers.__getitem__
    for number, line in lines:
        if line[0] == "\\":
            return number, line
        fields = line.split()
        try:
            score = float(fields[0])
            back_off = float(fields[-1]) if len(fields) == order + 2 else 0.0
        except ValueError:
            score = back_off = math.nan
        if not (order < len(fields) <= order + 2 and score <= 1e-4 and back_off < 99):
            raise _bad_line(path, number, line, str(order))
        words.extend(map(number_of, fields[1 : order + 1]))
        scores.append(score * LN_10)
        back_offs.append(back_off * LN_10)
    raise _cut_short(path)


def _level(order: int, words: array, scores: array, back_offs: array) -> Level:
    values = [np.frombuffer(column, np.float32) for column in (scores, back_offs)]
    return Level(np.frombuffer(words, np.int32).reshape(-1, order), *(np.maximum(x, NEVER, out=x) for x in values))


def _bad_line(path: Path, number: int, line: str, words: str) -> TandemError:
    return TandemError(
        f"{path}, line {number}: expected a log10 probability, {words} words and perhaps a "
        f"back-off weight, but found '{line[:80]}'. Correct the line or write the model again."
    )


def _cut_short(path: Path) -> TandemError:
    return TandemError(f"{path}: ends before {LAST_LINE}, so it was cut short. Copy or write it again.")
