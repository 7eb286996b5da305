"""Punctuation that an orthography uses as letters: for a glottal stop, a click or a long vowel."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import regex

LETTER = r"[\p{L}\p{M}]"
AS_APOSTROPHE = str.maketrans("\u2018\u2019", "''")  # as word processors type it
QUOTED = regex.compile(rf"(?<!{LETTER})'({LETTER}.*?)'(?!{LETTER})")
ENDS_SENTENCES = "!?"  # even where it is a letter, such a mark is one only before another letter
STAND_INS = 0x10080  # from here on lie letters that no transcript has: Linear B's ideograms


class Evidence(NamedTuple):
    """A mark is a letter if it stands as ``pattern`` says in ``share`` of the distinct words, and ``times`` in all."""

    pattern: str
    share: float
    times: int = 1


EVIDENCE = {
    "'": Evidence(rf"'{LETTER}|{LETTER}'", 0.05),  # English prose has one in about 0.02 of its distinct words
    ":": Evidence(rf"{LETTER}:", 0.05, times=2),
    "!": Evidence(rf"^!{LETTER}", 0.01),
    "?": Evidence(rf"^\?{LETTER}", 0.01),
    **{mark: Evidence(rf"{LETTER}{regex.escape(mark)}{LETTER}", 0.01, times=2) for mark in "*{}"},
}


def marks_as_letters(texts: Iterable[str]) -> str:
    """The punctuation that stands in ``texts`` where, and as often as, only a letter would."""
    tokens = _tokens(texts)
    bearers = {mark: _bearing(mark, tokens) for mark in EVIDENCE}
    return "".join(
        mark
        for mark, (_, share, times) in EVIDENCE.items()
        if bearers[mark].total() >= times and len(bearers[mark]) >= share * len(tokens)
    )


def doubtful_marks(texts: Iterable[str], letters: str) -> dict[str, Counter[str]]:
    """For each mark that could be a letter but is not among the ``letters``, the words at whose edge it stands."""
    tokens = _tokens(texts)
    found = {}
    for mark in EVIDENCE:
        bearers = _bearing(mark, tokens) if mark not in letters else {}
        if at_edges := Counter({word: count for word, count in bearers.items() if mark in (word[0], word[-1])}):
            found[mark] = at_edges
    return found


class MarksAsLetters:
    """Takes the ``marks`` through code that strips punctuation, by putting letters in their place for the while."""

    def __init__(self, marks: str) -> None:
        self.marks = marks
        self._stand_ins = {ord(mark): STAND_INS + index for index, mark in enumerate(marks)}
        self._originals = {stand_in: mark for mark, stand_in in self._stand_ins.items()}

    def hide(self, text: str) -> str:
        """``text`` with a stand-in for each of the marks that touches a letter."""
        if not self.marks:
            return text
        if "'" in self.marks:
            text = text.translate(AS_APOSTROPHE)
        return _in_words(self.marks).sub(lambda run: run[0].translate(self._stand_ins), text)

    def show(self, text: str) -> str:
        """``text`` with its marks back."""
        return text.translate(self._originals) if self.marks else text

    def seeing(self, knows: Callable[[str], bool]) -> Callable[[str], bool]:
        """A look-up in a lexicon, for words whose marks are hidden."""
        return (lambda word: knows(self.show(word))) if self.marks else knows


@cache
def _in_words(marks: str) -> "regex.Pattern[str]":
    before_letters = f"[{regex.escape(marks)}]+(?={LETTER})"
    trailing = "".join(mark for mark in marks if mark not in ENDS_SENTENCES)
    return regex.compile(before_letters + (f"|(?<={LETTER})[{regex.escape(trailing)}]+" if trailing else ""))


def _tokens(texts: Iterable[str]) -> Counter[str]:
    """Without the quotation marks that pair up, and without commas and full stops at their ends."""
    unquoted = (QUOTED.sub(r"\1", text.translate(AS_APOSTROPHE)) for text in texts)
    return Counter(token.strip('.,;"').lower() for text in unquoted for token in text.split())


def _bearing(mark: str, tokens: Counter[str]) -> Counter[str]:
    pattern = regex.compile(EVIDENCE[mark].pattern)
    return Counter({token: count for token, count in tokens.items() if mark in token and pattern.search(token)})
