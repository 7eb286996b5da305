"""Reading the plain text that a language model is estimated from: a sentence to a line."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import regex

from tandem.errors import TandemError
from tandem.formats.scripts import UNSPACED_CHARACTER, lowered
from tandem.formats.text import FORMAT_MARKS, TAG, FileKind, read_lines, without_punctuation
from tandem.lexicon.lexicon import NOT_WORDS, UNKNOWN, WORD_START, Lexicon
from tandem.lexicon.marks import MarksAsLetters
from tandem.lexicon.unspaced import divide_unspaced, lacks_spaces
from tandem.lm.markup import without_markup
from tandem.ngrams.table import END, END_NUMBER, START, START_NUMBER

SENTENCES = FileKind("plain text with a sentence to a line", 8 << 30)
JOINERS = re.compile("[-\u2010\u2011/]")
ONLY_LETTERS = regex.compile(r"[\p{L}\p{M}]+")
NUMBER_OFFSET = 1  # a lexicon's words keep their order in a model, after one more reserved word


def read_sentences(path: Path, encoding: str | None = None) -> Iterator[list[str]]:
    """The words of each line, as they are written, without any markup."""
    number = 0
    for number, line in read_lines(path, encoding, SENTENCES):
        if line == "\\data\\":
            raise TandemError(f"{path}, line {number}: this is an ARPA file. Give it as data.lm or decode.rescore_lm.")
        yield without_markup(line).split()
    if not number:
        raise TandemError(f"{path}: is empty. Give {SENTENCES.wanted}.")


def is_plain(path: Path, encoding: str | None = None) -> bool:
    """Whether a text is in ASCII, and has no markup and no round brackets."""
    lines = (line for _, line in read_lines(path, encoding, SENTENCES))
    return all(
        line.isascii() and "(" not in line and ")" not in line and without_markup(line) == line for line in lines
    )


def plain_words(token: str, knows: Callable[[str], bool], marks: str = "") -> list[str]:
    """What a ``token`` stands for: itself if it is known, or else its words without punctuation and hyphens.

    Args:
        token: What a text has between two spaces. A script that writes none is divided as in transcripts.
        knows: Whether the lexicon has a word.
        marks: The punctuation that counts as letters.
    """
    if token.lower() in NOT_WORDS:
        return [token] if token.lower() == "<unk>" else []
    if knows(token) or (ONLY_LETTERS.fullmatch(token) and not UNSPACED_CHARACTER.search(token)):
        return [token]
    letters = MarksAsLetters(marks)
    words: list[str] = []
    for word in map(letters.show, without_punctuation(letters.hide(FORMAT_MARKS.sub("", token))).split()):
        words += [word] if knows(word) or TAG.fullmatch(word) else _parts(word, knows)
    return words


def _parts(word: str, knows: Callable[[str], bool]) -> Iterator[str]:
    """The parts of an unknown word: around its hyphens, and within a script that writes no spaces."""
    for part in filter(None, JOINERS.split(word)):
        divided = divide_unspaced(part, knows)
        is_divided = len(divided) > 1 and (all(map(knows, divided)) or lacks_spaces([part]))
        yield from without_punctuation(" ".join(divided)).split() if is_divided else [part]


def unknown_words(tokens: Counter[str], lexicon: Lexicon) -> Counter[str]:
    """The words of ``tokens`` that ``lexicon`` lacks: in its letter case if it has one, else in their commonest."""
    letters = "".join(lexicon.numbers)
    recased: Callable[[str], str] = str.upper if letters.isupper() else str.lower if letters.islower() else str
    if lexicon.case != "fold":
        recased = partial(lowered, case=lexicon.case) if letters.islower() else str
    forms: dict[str, str] = {}
    unknown: Counter[str] = Counter()
    for token, count in tokens.most_common():
        for word in plain_words(token, lexicon.knows, lexicon.marks):
            if not lexicon.knows(word) and word.lower() not in NOT_WORDS:
                unknown[forms.setdefault(lowered(word, lexicon.case), recased(word))] += count
    return unknown


class Numbering(dict[str, tuple[int, ...]]):
    """The numbers that each token has in a model of the words of ``lexicon``. Other words are ``<unk>``."""

    unknown = UNKNOWN + NUMBER_OFFSET

    def __init__(self, lexicon: Lexicon) -> None:
        super().__init__()
        self.lexicon = lexicon
        self.words = [START, END, *lexicon.words[UNKNOWN:]]

    def __missing__(self, token: str) -> tuple[int, ...]:
        words = plain_words(token, self.lexicon.knows, self.lexicon.marks)
        self[token] = tuple(number + NUMBER_OFFSET for number in self.lexicon.divide(words))
        return self[token]

    @property
    def continues(self) -> np.ndarray | None:
        """Whether each of the model's words ``[V]`` is a piece that continues a word. None if no piece does."""
        continues = np.array([WORD_START] * NUMBER_OFFSET + list(self.lexicon.positions)) & WORD_START == 0
        return continues if continues.any() else None

    def text(self, sentences: Iterable[Sequence[str]]) -> np.ndarray:
        """Word numbers ``[N]``, with ``<s>`` and ``</s>`` around each sentence that has a word."""
        tokens = array("i")
        for sentence in sentences:
            if numbers := list(chain.from_iterable(map(self.__getitem__, sentence))):
                tokens.extend((START_NUMBER, *numbers, END_NUMBER))
        return np.frombuffer(tokens, np.int32)
