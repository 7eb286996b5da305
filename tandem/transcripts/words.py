"""From a transcript as people write it to the words of a lexicon."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from itertools import takewhile

from tandem.errors import some
from tandem.formats.scripts import CHILLUS
from tandem.formats.text import BETWEEN_WORDS, FORMAT_MARKS, TAG, WORD_SEPARATORS, is_mark, without_punctuation
from tandem.lexicon.marks import MarksAsLetters
from tandem.lexicon.unspaced import Knows, divide_unspaced, lacks_spaces

log = logging.getLogger(__name__)

BRACKETED = re.compile(r"\[[^\[\]]+\]|<[^<>\s][^<>]*>|(?<![\w(])\([^()]+\)(?![\w)])|\{[^{}]+\}|(?<!\S)\*[^*]+\*(?!\w)")
INNER_TAG = re.compile(r"\[[^\[\]]+\]|<[^<>]+>")
WIDE_BRACKETS = str.maketrans({"\uff08": " (", "\uff09": ") ", "\u3010": " [", "\u3011": "] "})
LONGEST_REMARK = 3  # words in round brackets; more are mostly a clause that was read aloud
MOST_MARKS = 3  # that a word of a lexicon has at one end
APOSTROPHES = "'\u2019\u02bc\u02bb"
JOINERS = re.compile("[\u200c\u200d]")  # these belong to the spelling of Persian and of Indian scripts
SEPARATORS = re.compile(f"[{WORD_SEPARATORS}]")


def transcript_words(text: str, knows: Knows | None = None, where: str = "", marks: str = "") -> list[str]:
    """The words of ``text``, as far as possible in the forms that a lexicon has.

    A token that the lexicon has stays as it is written, such as ``'em`` or ``U.S.``. Any other loses its punctuation,
    and is divided if the lexicon has its parts: a compound, ``qu'ici``, or Chinese without spaces. A remark in brackets
    becomes one tag, such as ``[door_opens]``.

    Args:
        text: A transcript.
        knows: Whether the lexicon has a word, as ``Lexicon.knows`` says. None if there is no lexicon.
        where: The transcript's file, for a warning about its brackets.
        marks: The punctuation that counts as letters, as ``Lexicon.marks`` gives it.
    """
    words, remarks = words_and_remarks(text, knows, marks=marks)
    warn_of_remarks([(remark, where) for remark in remarks])
    return words


def words_and_remarks(
    text: str, knows: Knows | None, clitics: bool = True, marks: str = ""
) -> tuple[list[str], list[str]]:
    """What ``transcript_words`` gives, and the bracketed passages whose reading is a guess.

    ``clitics`` says whether the lexicon's words that begin or end with an apostrophe may be parts of a word.
    """
    remarks: list[str] = []
    text = without_format_marks(text, knows)
    letters = MarksAsLetters(marks)
    words = _words(letters.hide(text), knows and letters.seeing(knows), clitics, remarks)
    return list(map(letters.show, words)), list(map(letters.show, remarks))


def _words(text: str, knows: Knows | None, clitics: bool, remarks: list[str]) -> list[str]:
    """The words of ``text``. Its bracketed passages are added to ``remarks``."""
    known = knows or (lambda word: False)

    def as_tag(match: re.Match[str]) -> str:
        written = match[0]
        inside = written[1:-1].split()
        if not any(map(str.isalnum, written)) or (len(written.split()) == 1 and known(written)):
            return written
        if len(written.split()) == 1 and TAG.fullmatch(written):
            return written
        remarks.append(written)
        if written[0] in "(*" and (len(inside) > LONGEST_REMARK or lacks_spaces(inside)):
            return written
        return f" [{'_'.join(without_punctuation(' '.join(inside)).split())}] "

    words = []
    for token in BRACKETED.sub(as_tag, unicodedata.normalize("NFC", text).translate(WIDE_BRACKETS)).split():
        if token.isalpha() and token.isascii():
            words.append(token)
        elif listed := _as_listed(token, known):
            words.append(listed)
        else:
            for piece in BETWEEN_WORDS.sub(" ", INNER_TAG.sub(r" \g<0> ", token)).split():
                words += _words_of(piece, knows, clitics)
    return words


def without_format_marks(text: str, knows: Knows | None = None) -> str:
    """``text`` without marks of direction and soft hyphens, and with spaces for a script's word separators.

    A word that a lexicon has with such marks keeps them.
    """
    if text.isascii() or not (FORMAT_MARKS.search(text) or SEPARATORS.search(text)):
        return text

    def plain(token: re.Match[str]) -> str:
        return token[0] if knows and knows(token[0]) else SEPARATORS.sub(" ", FORMAT_MARKS.sub("", token[0]))

    return unicodedata.normalize("NFC", re.sub(r"\S+", plain, text))


def warn_of_remarks(remarks: Sequence[tuple[str, str]]) -> None:
    """One warning for all bracketed passages, each given with the place where it stands."""
    if remarks:
        where = remarks[0][1]
        log.warning(
            f"{where + ': ' if where else ''}a remark in brackets is read as one noise tag, but over "
            f"{LONGEST_REMARK} words in round brackets as speech: {some(list(dict(remarks)))}. "
            "Take the brackets off what was spoken, and put square ones around what was not."
        )


def _words_of(token: str, knows: Knows | None, clitics: bool) -> list[str]:
    if knows and (listed := _as_listed(token, knows)):
        return [listed]
    bare = without_punctuation(token)
    if not knows or not bare or TAG.fullmatch(bare):
        return bare.split()
    unjoined = "".join(" " if is_mark(character) and character != "'" else character for character in bare)
    parts = [part for piece in unjoined.split() for part in divide_unspaced(piece, knows)]
    found = [_in_lexicon(part, knows, clitics) for part in parts]
    is_number = bool(re.search(r"\d[.,:/]\d", bare))
    if parts and all(found) and not is_number:
        return [word for words in found for word in words]
    return parts if lacks_spaces([bare]) else bare.split()


def _in_lexicon(word: str, knows: Knows, clitics: bool) -> list[str]:
    """The lexicon's words that make up ``word``: itself, or its parts around apostrophes. Empty if it lacks any."""
    if listed := _as_listed(word, knows):
        return [listed]
    if not clitics or not 0 < word.count("'") <= MOST_MARKS:
        return []
    for place in (match.start() for match in re.finditer("(?<=.)'(?=.)", word)):
        for end in (place + 1, place):  # the apostrophe goes with the part before it, as in qu', or after it, as in 'm
            first = _spelling_in(word[:end], knows)
            rest = _spelling_in(word[end:], knows)
            others = [rest] if rest else _in_lexicon(word[end:], knows, clitics) if end > place else []
            if first and others:
                return [first, *others]
    return []


def _as_listed(token: str, knows: Knows) -> str | None:
    """The lexicon's word that is ``token`` with the fewest marks taken off its ends."""
    leading = len(list(takewhile(is_mark, token)))
    trailing = len(list(takewhile(is_mark, reversed(token))))
    if leading == len(token):
        return None  # a lexicon may spell out a comma, but a transcript's is not spoken
    starts = range(max(leading - MOST_MARKS, 0), leading + 1)
    ends = range(len(token) - trailing, min(len(token) - trailing + MOST_MARKS, len(token)) + 1)
    forms = sorted((token[start:end] for start in starts for end in ends), key=len, reverse=True)
    if TAG.fullmatch(bare := without_punctuation(token)):
        forms = [form for form in forms if len(form) >= len(bare)]  # [noise] is not the word noise
    return next(filter(None, (_spelling_in(form, knows) for form in forms)), None)


def _spelling_in(word: str, knows: Knows) -> str | None:
    """The lexicon's form of ``word``, which may have another kind of apostrophe, or other joiners."""
    spellings = [word, *(re.sub(f"[{APOSTROPHES}\u2018]", mark, word) for mark in APOSTROPHES)]
    if not word.isascii():
        with_chillus = word
        for chillu, older in CHILLUS.items():
            with_chillus = with_chillus.replace(older, chillu)
        spellings += [with_chillus, word.translate(str.maketrans(CHILLUS)), word.strip("\u200c\u200d")]
        spellings += [JOINERS.sub("", with_chillus), JOINERS.sub("", word)]
    return next(filter(knows, filter(None, dict.fromkeys(spellings))), None)
