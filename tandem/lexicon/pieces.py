"""A lexicon of word pieces, from which words can be built that no text has.

A piece's name has a joiner on each side where the word goes on, so its position in the word is part of the piece
(Smit et al. 2017, "Improved subword modeling for WFST-based speech recognition"). Frequent words stay whole::

    mana wasikunapi      mana  wa￭ ￭si￭ ￭kuna￭ ￭pi
"""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from tandem.formats.archive import persistent
from tandem.formats.scripts import folded, is_divided_into_characters, lowered
from tandem.lexicon.lexicon import NOT_WORDS, UNKNOWN, WHOLE_WORD, WORD_END, WORD_START, Lexicon
from tandem.lexicon.pronouncing import spelling_of
from tandem.lexicon.spelling import Part, Spelling

JOINER = "\uffed"  # ￭, as OpenNMT writes it
PLAIN_SPELLING = Spelling()  # cuts the words of a lexicon that records no rules of its own


def piece_name(text: str, position: int) -> str:
    """The name of the piece ``text`` whose ``position`` has the bits ``WORD_START`` and ``WORD_END``."""
    before = "" if position & WORD_START else JOINER
    after = "" if position & WORD_END else JOINER
    return before + text + after


def piece_position(name: str) -> int:
    """The ``WORD_START`` and ``WORD_END`` bits of the piece ``name``."""
    return WORD_START * (not name.startswith(JOINER)) + WORD_END * (not name.endswith(JOINER))


def is_spelt_in_letters(lexicon: Lexicon) -> bool:
    """Whether words are pronounced as they are spelt, and are more than the characters of a script without spaces."""
    return spelling_of(lexicon) is not None and not is_divided_into_characters(lexicon.numbers)


def letters_of(word: str, lexicon: Lexicon) -> list[Part]:
    """``word`` in lower case, cut wherever a piece may end. A hyphen or other silent mark stays with a letter."""
    letters: list[Part] = []
    for part in (lexicon.spelling or PLAIN_SPELLING).parts(lowered(word, lexicon.case)):
        if letters and not (part.phones and letters[-1].phones):
            letters[-1] = Part(letters[-1].text + part.text, [*letters[-1].phones, *part.phones])
        else:
            letters.append(part)
    return letters


class PieceCutter:
    """Cuts words into the pieces among ``names``, taking the longest at each point. Whole words are ignored."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = {name for name in names if piece_position(name) != WHOLE_WORD}
        self._beginnings = {name[:end] for name in self.names for end in range(len(name.removesuffix(JOINER)))}

    def __call__(self, letters: Sequence[str]) -> dict[int, str]:
        """The pieces of a word in order, each under the number of letters up to its end.

        There are none if the word cannot be written, or has only one letter.

        Args:
            letters: The text of each of the word's ``letters_of``.
        """
        pieces = {}
        start = 0
        while start < len(letters):
            text = JOINER if start else ""
            longest = None
            for stop in range(start + 1, len(letters) + 1):
                text += letters[stop - 1]
                name = text + JOINER if stop < len(letters) else text
                if name in self.names:
                    longest = stop, name
                if text not in self._beginnings:
                    break
            if longest is None:
                return {}
            start, name = longest
            pieces[start] = name
        return pieces


def has_pieces(names: Iterable[str]) -> bool:
    """Whether any of the words of a language model is a piece."""
    return any(piece_position(name) != WHOLE_WORD for name in names)


def packed(words: Iterable[str]) -> np.ndarray:
    """``words`` as lines of UTF-8 ``[bytes]``, which load many times faster than a list in JSON."""
    return np.frombuffer("\n".join(sorted(words)).encode(), np.uint8).copy()


@persistent
@dataclass(frozen=True)
class PieceLexicon(Lexicon):
    """A lexicon whose entries are whole words and pieces of words. ``words`` has the names of both."""

    seen: np.ndarray = field(default_factory=lambda: packed([]), compare=False)
    """All the words of the transcripts, the text and the word lexicon, as ``packed`` gives them."""
    order: int = 1
    """The order of n-grams that suits these pieces."""

    @classmethod
    def beside(cls, words: Lexicon, entries: dict[str, Any], **more: Any) -> "PieceLexicon":
        """A lexicon of ``entries`` for the same models as ``words``. ``more`` are the fields that this class adds."""
        numbered = words.with_entries(entries)
        return cls(**{item.name: getattr(numbered, item.name) for item in fields(Lexicon)}, **more)

    def with_whole_words(self, entries: dict[str, Any], seen: Iterable[str]) -> "PieceLexicon":
        """With these ``entries`` for whole words, in place of any that it has, and with more words as ``seen``."""
        kept = self.entries() | {self._entry_name(word): variants for word, variants in entries.items()}
        all_seen = {**{folded(word, self.case): word for word in seen}, **self._seen_forms}
        return replace(self.beside(self, kept), seen=packed(all_seen.values()), order=self.order)

    @cached_property
    def positions(self) -> Sequence[int]:
        return list(map(piece_position, self.words))

    @cached_property
    def num_whole_words(self) -> int:
        return sum(self.positions[number] == WHOLE_WORD for number in self.numbers.values())

    def knows(self, word: str) -> bool:
        """Whether ``word`` has been seen. It need not have an entry of its own."""
        return folded(word, self.case) in self._seen_forms or super().knows(word)

    def divide(self, words: Iterable[str]) -> list[int]:
        """The entry of each word, or else its pieces. A word with a letter that no piece has is ``UNKNOWN``."""
        numbers = []
        for word in words:
            number = self.number(word)
            pieces = {}
            if number == UNKNOWN and word.lower() not in NOT_WORDS:
                pieces = self._cutter([letter.text for letter in letters_of(word, self)])
            numbers += [self.numbers[name] for name in pieces.values()] if pieces else [number]
        return numbers

    def join(self, numbers: Iterable[int]) -> list[str]:
        """The words that a path spells. One that stops inside a word gives that word as far as it goes."""
        words = []
        unfinished = ""
        for number in numbers:
            name = self.words[number]
            position = self.positions[number]
            if position == WHOLE_WORD:
                words.append(name)
                continue
            unfinished += name.strip(JOINER)
            if position & WORD_END:
                words.append(self._written(unfinished))
                unfinished = ""
        return [*words, self._written(unfinished)] if unfinished else words

    def _written(self, text: str) -> str:
        """A word made of pieces, in the letter case in which it was seen, or else in that of all words."""
        text = unicodedata.normalize("NFC", text)
        return self._seen_forms.get(folded(text, self.case)) or (
            text.upper() if self._is_upper_case and self.case == "fold" else text
        )

    def _entry_name(self, word: str) -> str:
        number = self.number(word)
        return word if number == UNKNOWN else self.words[number]

    @cached_property
    def _cutter(self) -> PieceCutter:
        return PieceCutter(self.numbers)

    @cached_property
    def _seen_forms(self) -> dict[str, str]:
        return {folded(word, self.case): word for word in self.seen.tobytes().decode().split("\n") if word}

    @cached_property
    def _is_upper_case(self) -> bool:
        return "".join(word for word in self._seen_forms.values() if word[0] not in "<[").isupper()
