"""Reading ARPA files as a stream."""

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tandem.errors import TandemError
from tandem.formats.text import ARPA, read_lines
from tandem.ngrams.table import END, LN_10, MOST_NGRAMS, NEVER, START, Level, NgramTable

COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,30})")
SECTION = re.compile(r"\\(\d{1,3})-grams:")
LAST_LINE = "\\end\\"
HIGHEST_SCORE = 1e-4  # log10: a probability of 1 may have been rounded up
BACK_OFF_LIMIT = 99  # log10: a back-off weight must be below it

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


class _Section:
    """The n-grams of one order, in arrays that grow as they are read."""

    def __init__(self) -> None:
        self.words = array("i")
        self.scores = array("f")
        self.back_offs = array("f")

    def level(self, order: int) -> Level:
        scores = np.frombuffer(self.scores, np.float32)
        back_offs = np.frombuffer(self.back_offs, np.float32)
        np.maximum(scores, NEVER, out=scores)
        np.maximum(back_offs, NEVER, out=back_offs)
        return Level(np.frombuffer(self.words, np.int32).reshape(-1, order), scores, back_offs)


def declared_size(path: Path, encoding: str | None = None) -> int:
    """The number of n-grams that an ARPA file's header gives."""
    return _read_header(path, read_lines(path, encoding, ARPA))[0].total()


def read_arpa(path: Path, encoding: str | None = None) -> NgramTable:
    """Read an ARPA file of any order, a line at a time. Text before the line ``\\data\\`` is a preamble.

    Args:
        path: The file, gzipped or not.
        encoding: Of a file that is not Unicode.
    """
    lines = read_lines(path, encoding, ARPA)
    declared, number, line = _read_header(path, lines)
    numbers = _Numbers()
    sections: dict[int, _Section] = defaultdict(_Section)
    while line != LAST_LINE:
        if not (heading := SECTION.fullmatch(line)) or not (order := int(heading[1])):
            raise _bad_line(path, number, line, "some")
        number, line = _read_section(path, lines, order, numbers, sections[order])
    found = Counter({order: len(section.scores) for order, section in sections.items()})
    for order in sorted(declared | found):
        if declared[order] != found[order]:
            raise TandemError(
                f"{path}: declares {declared[order]} {order}-grams but holds {found[order]}. "
                "Correct the count under \\data\\ if the file was edited, or else write it again."
            )
    orders = range(1, max(sections, default=1) + 1)
    return NgramTable.of(numbers.words, [sections.pop(order, _Section()).level(order) for order in orders])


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


def _read_section(path: Path, lines: Lines, order: int, numbers: _Numbers, section: _Section) -> tuple[int, str]:
    """Append n-grams to ``section``, and return the number and text of the line that ends them."""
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
        if not (order < len(fields) <= order + 2 and score <= HIGHEST_SCORE and back_off < BACK_OFF_LIMIT):
            raise _bad_line(path, number, line, str(order))
        section.words.extend(map(number_of, fields[1 : order + 1]))
        section.scores.append(score * LN_10)
        section.back_offs.append(back_off * LN_10)
    raise _cut_short(path)


def _bad_line(path: Path, number: int, line: str, words: str) -> TandemError:
    return TandemError(
        f"{path}, line {number}: expected a log10 probability, {words} words and perhaps a "
        f"back-off weight, but found '{line[:80]}'. Correct the line or write the model again."
    )


def _cut_short(path: Path) -> TandemError:
    return TandemError(f"{path}: ends before {LAST_LINE}, so it was cut short. Copy or write it again.")
