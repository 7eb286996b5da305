"""Reading ARPA files as a stream, and IRSTLM's iARPA."""

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from tandem.errors import TandemError
from tandem.formats.text import ARPA, normalised, verbatim_lines
from tandem.ngrams.table import END, LN_10, MOST_NGRAMS, NEVER, START, Level, NgramTable
from tandem.ngrams.trie import Trie, lower_order_score, suffixes

COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,30})")
SECTION = re.compile(r"\\(\d{1,3})-grams:")
INTERPOLATED = re.compile(r"iARPA(\s+\d+)*")  # IRSTLM's first lines
QUANTISED = re.compile(r"qARPA(\s+\d+)*")
LAST_LINE = "\\end\\"
HIGHEST_SCORE = 1e-4  # log10: a probability of 1 may have been rounded up
BACK_OFF_LIMIT = 99  # log10: a back-off weight must be below it

Lines = Iterator[tuple[int, str]]


class _Header(NamedTuple):
    """The number of n-grams that is ``declared`` for each order, and the ``line`` after those, with its ``number``."""

    declared: Counter[int]
    number: int
    line: str
    is_interpolated: bool


class _Numbers(dict[str, int]):
    """Numbers words as they first occur. ``<S>`` and ``</S>`` are ``<s>`` and ``</s>``."""

    def __init__(self) -> None:
        super().__init__({START: 0, END: 1, START.upper(): 0, END.upper(): 1})
        self.words = [START, END]
        self._has_unigrams = False

    def __missing__(self, word: str) -> int:
        plain = _plain(word)
        if self._has_unigrams and plain and plain != word:
            self[word] = self[plain]
        else:
            self[word] = len(self.words)
            self.words.append(word)
        return self[word]

    def name_unigrams(self, unigrams: "_Section") -> None:
        """Spell the words read so far as a lexicon would, without merging any.

        Of several that differ only in invisible characters or in their normal form, the most probable takes the plain
        spelling. The others stay apart, as words that no lexicon has.
        """
        self._has_unigrams = True
        if all(word.isascii() and word.isprintable() for word in self.words):
            return
        scores = dict(zip(unigrams.words, unigrams.scores))
        scores |= {self[START]: math.inf, self[END]: math.inf}
        taken = set()
        for number in sorted(scores, key=scores.__getitem__, reverse=True):
            word = self.words[number]
            name = _plain(word) or word
            if name in taken:
                name = word
            while name in taken:
                name += "\u200b"
            taken.add(name)
            self.words[number] = name
            self.setdefault(name, number)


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
    return _read_header(path, _lines(path, encoding)).declared.total()


def special_reading(path: Path, encoding: str | None = None) -> tuple[str, ...]:
    """What sets the reading of an ARPA file apart from that of plain words and back-off scores, for the store's keys.

    It is empty for most files. Only the unigrams are read.
    """
    lines = _lines(path, encoding)
    if _read_header(path, lines).is_interpolated:
        return ("interpolated",)
    for _, line in lines:
        if line[0] == "\\":
            break
        if _fields(line) != normalised(line).split():
            return ("verbatim words",)
    return ()


def read_arpa(path: Path, encoding: str | None = None) -> NgramTable:
    """Read an ARPA file of any order, a line at a time. Text before the line ``\\data\\`` is a preamble.

    An iARPA file gives the ARPA model that IRSTLM's ``compile-lm`` would make of it.

    Args:
        path: The file, gzipped or not.
        encoding: The file's encoding, if it is not Unicode.
    """
    lines = _lines(path, encoding)
    declared, number, line, is_interpolated = _read_header(path, lines)
    numbers = _Numbers()
    sections: dict[int, _Section] = defaultdict(_Section)
    while line != LAST_LINE:
        if not (heading := SECTION.fullmatch(line)) or not (order := int(heading[1])):
            raise _bad_line(path, number, line, "some")
        number, line = _read_section(path, lines, order, numbers, sections[order])
        if order == 1:
            numbers.name_unigrams(sections[order])
    found = Counter({order: len(section.scores) for order, section in sections.items()})
    for order in sorted(declared | found):
        if declared[order] != found[order]:
            raise TandemError(
                f"{path}: declares {declared[order]} {order}-grams but holds {found[order]}. "
                "Correct the count under \\data\\ if the file was edited, or else write it again."
            )
    orders = range(1, max(sections, default=1) + 1)
    table = NgramTable.of(numbers.words, [sections.pop(order, _Section()).level(order) for order in orders])
    if is_interpolated:
        _add_lower_orders(table.trie, suffixes(table.trie))
    return table


@numba.njit(cache=True)
def _add_lower_orders(trie: Trie, suffix: np.ndarray) -> None:
    """iARPA lists only the first term of ``P(w | h) = f(w | h) + back_off(h) P(w | h without its first word)``."""
    for history in range(1, len(trie.back_off)):  # breadth first, so the lower orders are complete
        for entry in range(trie.offsets[history], trie.offsets[history + 1]):
            backed_off = trie.back_off[history] + lower_order_score(trie, suffix, history, entry)
            trie.score[entry] = min(np.logaddexp(trie.score[entry], backed_off), 0.0)


def _lines(path: Path, encoding: str | None) -> Lines:
    """The number and the text of each line that is not blank. Those with a score keep every character of its words."""
    for number, line in enumerate(verbatim_lines(path, encoding, ARPA), 1):
        if line[0] in "-0123456789":
            yield number, line.rstrip(" \t\n")
        elif plain := _plain(line):
            is_ngram = plain[0] in "+-.0123456789"
            yield number, line[line.index(plain[0]) :].rstrip(" \t\n") if is_ngram else plain


def _plain(text: str) -> str:
    return normalised(text).strip()


def _fields(line: str) -> list[str]:
    """Only spaces and tabs divide a line, as in KenLM and SRILM. A word may hold a no-break space, or be one."""
    fields = line.replace("\t", " ").split(" ")
    return list(filter(None, fields)) if "" in fields else fields


def _read_header(path: Path, lines: Lines) -> _Header:
    is_interpolated = False
    for _, line in lines:
        if line == "\\data\\":
            break
        if QUANTISED.fullmatch(line):
            raise TandemError(f"{path}: is IRSTLM's quantised format qARPA. Give the file that quantize-lm was given.")
        is_interpolated |= bool(INTERPOLATED.fullmatch(line))
    else:
        raise TandemError(f"{path}: has no line \\data\\. Give a language model in the ARPA text format.")
    declared: Counter[int] = Counter()
    for number, line in lines:
        if not (count := COUNT.fullmatch(line)):
            return _Header(declared, number, line, is_interpolated)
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
        # The second try is for a line whose fields an editor has divided with other spaces.
        if not (ngram := _parsed(_fields(line), order) or _parsed(normalised(line).split(), order)):
            raise _bad_line(path, number, line, str(order))
        words, score, back_off = ngram
        section.words.extend(map(number_of, words))
        section.scores.append(score * LN_10)
        section.back_offs.append(back_off * LN_10)
    raise _cut_short(path)


def _parsed(fields: list[str], order: int) -> tuple[list[str], float, float] | None:
    """The words, the log10 probability and the log10 back-off weight, or None if the ``fields`` are not those."""
    if not order < len(fields) <= order + 2:
        return None
    try:
        score = float(fields[0])
        back_off = float(fields[-1]) if len(fields) == order + 2 else 0.0
    except ValueError:
        return None
    return (fields[1 : order + 1], score, back_off) if score <= HIGHEST_SCORE and back_off < BACK_OFF_LIMIT else None


def _bad_line(path: Path, number: int, line: str, words: str) -> TandemError:
    return TandemError(
        f"{path}, line {number}: expected a log10 probability, {words} words and perhaps a "
        f"back-off weight, but found '{line[:80]}'. Correct the line or write the model again."
    )


def _cut_short(path: Path) -> TandemError:
    return TandemError(f"{path}: ends before {LAST_LINE}, so it was cut short. Copy or write it again.")
