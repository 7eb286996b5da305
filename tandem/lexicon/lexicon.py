"""Pronunciations."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.formats.scripts import DOTLESS_I, DOTTED_CAPITAL_I, case_of, lowered
from tandem.lexicon.spelling import Spelling

SILENCE = 0
GARBAGE = 1
"""The two phones that every lexicon has."""
NO_WORD = 0
UNKNOWN = 1
"""The two word numbers that every lexicon has. Unknown words are pronounced as the garbage phone."""
RESERVED_PHONES = ("<sil>", "<garbage>")
RESERVED_WORDS = ("<eps>", "<unk>")
NOT_WORDS = {"<eps>", "<unk>", "<s>", "</s>", "<sil>", "!sil"}

WORD_START = 1
WORD_END = 2
"""The bits of a phone's position in its word, or of a word piece's."""
WHOLE_WORD = WORD_START | WORD_END
POSITIONS = 4  # inside a word, and Kaldi's _B, _E and _S
MOST_PHONES = 4096  # state tying packs a phone into twelve bits

Variants = dict[str, list[tuple[str, ...]]]
Probabilities = dict[str, list[float]]
"""By ``variant_name``: the variant's probability, and perhaps three more as in Kaldi's ``lexiconp_silprob.txt``.

Those are the probability of a pause after it, and factors for when a pause, or none, comes before it.
"""


@persistent
@dataclass(frozen=True)
class Lexicon:
    """Words, phones and pronunciations, by number."""

    words: Sequence[str]
    """By number, from ``RESERVED_WORDS`` on."""
    phones: Sequence[str]
    """By number, from ``RESERVED_PHONES`` on."""
    pronunciations: Sequence[Sequence[Sequence[int]]]
    """For each word its variants, each a list of phone numbers."""
    silence_probability: float = 0.5
    """Of a pause at each word boundary and at both ends of an utterance."""
    probabilities: Probabilities | None = None
    """Decoding graphs use them. A variant without any has the probability 1."""
    spelling_rules: dict[str, Any] | None = None
    """The fields of the ``Spelling`` that gave the pronunciations. Words in plain ASCII letters need none."""
    letter_case: str | None = None
    """``keep`` if words that differ in case are different words."""

    @classmethod
    def of(cls, entries: Mapping[str, Iterable[Sequence[str]]], silence_probability: float = 0.5) -> "Lexicon":
        """From each word's variants, as phone names. Numbering is by sorted name, whatever the entries' order."""
        variants = _distinct_variants(entries)
        used = {phone for options in variants.values() for variant in options for phone in variant}
        phones = [*RESERVED_PHONES, *sorted(used - set(RESERVED_PHONES))]
        if len(phones) > MOST_PHONES:
            raise TandemError(
                f"The lexicon has {len(phones)} phones, and the limit is {MOST_PHONES}. Give data.lexicon, with "
                "spaces between a word's phones."
            )
        return cls._numbered(variants, phones, silence_probability)

    def with_entries(self, entries: Mapping[str, Iterable[Sequence[str]]]) -> "Lexicon":
        """A lexicon of ``entries`` alone that numbers its phones as this one does, and so suits the same models."""
        lexicon = self._numbered(_distinct_variants(entries), self.phones, self.silence_probability)
        return replace(
            lexicon, probabilities=self.probabilities, spelling_rules=self.spelling_rules, letter_case=self.letter_case
        )

    def entries(self) -> dict[str, list[list[str]]]:
        """The variants of each real word, as phone names."""
        return {
            word: [[self.phones[phone] for phone in variant] for variant in self.pronunciations[number]]
            for word, number in self.numbers.items()
        }

    @classmethod
    def _numbered(cls, variants: Variants, phones: Sequence[str], silence_probability: float) -> "Lexicon":
        number = {phone: index for index, phone in enumerate(phones)}
        numbered = [[[number[phone] for phone in variant] for variant in options] for options in variants.values()]
        return cls([*RESERVED_WORDS, *variants], phones, [[], [[GARBAGE]], *numbered], silence_probability)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """The number of each real word."""
        return {word: index for index, word in enumerate(self.words) if index > UNKNOWN}

    @cached_property
    def spelling(self) -> Spelling | None:
        """The rules that gave the pronunciations, if the lexicon records any."""
        return Spelling(**self.spelling_rules) if self.spelling_rules else None

    @property
    def marks(self) -> str:
        """The punctuation that counts as letters."""
        return self.spelling.marks if self.spelling else ""

    @cached_property
    def case(self) -> str:
        """How letter case is treated when words are compared, as ``folded`` takes it."""
        return self.letter_case or (self.spelling.case if self.spelling else case_of(self.words))

    @cached_property
    def _caseless(self) -> list[tuple[Callable[[str], str], dict[str, int]]]:
        """Ways to take the case off a word, the most faithful first, each with the numbers of the words so treated.

        Of words that then become equal, the last in order stands for all: the one in lower case, if any.
        """
        if self.letter_case == "keep":
            return []
        letters = "".join(self.numbers)
        ways: list[Callable[[str], str]] = []
        if DOTLESS_I in letters or DOTTED_CAPITAL_I in letters:
            ways.append(partial(lowered, case="dotless"))
        if not letters.isascii():
            ways.append(lowered)
        ways.append(str.casefold)
        return [(way, {way(word): number for word, number in self.numbers.items()}) for way in ways]

    def number(self, word: str) -> int:
        """The word's number, or ``UNKNOWN``. One that is not there as it is written is looked up in any case."""
        if number := self.numbers.get(word):
            return number
        for without_case, numbers in self._caseless:
            if number := numbers.get(without_case(word)):
                return number
        return UNKNOWN

    def knows(self, word: str) -> bool:
        """Whether the lexicon has ``word``, in any letter case unless it keeps case."""
        return self.number(word) != UNKNOWN

    def encode(self, words: Iterable[str]) -> list[int]:
        """The ``number`` of each word."""
        return list(map(self.number, words))

    def decode(self, numbers: Iterable[int]) -> list[str]:
        return [self.words[number] for number in numbers]

    # In a ``PieceLexicon`` several entries may make one word, and it overrides these three.

    def divide(self, words: Iterable[str]) -> list[int]:
        """The numbers of the entries that make up ``words``."""
        return self.encode(words)

    def join(self, numbers: Iterable[int]) -> list[str]:
        """The words that the entries with these ``numbers`` make up."""
        return self.decode(numbers)

    @cached_property
    def positions(self) -> Sequence[int]:
        """For each entry, whether it starts a word and whether it ends one, as ``WORD_START`` and ``WORD_END`` bits."""
        return [WHOLE_WORD] * len(self.words)


def variant_name(word: str, phones: Iterable[str]) -> str:
    """The word and its phones, joined by spaces: the key of ``Probabilities``."""
    return " ".join([word, *phones])


def _distinct_variants(entries: Mapping[str, Iterable[Sequence[str]]]) -> Variants:
    words = (word for word in sorted(entries) if word.lower() not in NOT_WORDS)
    return {word: list(dict.fromkeys(map(tuple, entries[word]))) for word in words}


def positioned(variant: Sequence[int], position: int = WHOLE_WORD) -> list[int]:
    """Graph labels, ``1 + phone * POSITIONS + position``, for a word's phones or those of a piece at ``position``."""
    labels = [1 + phone * POSITIONS for phone in variant]
    labels[0] += position & WORD_START
    labels[-1] += position & WORD_END
    return labels
