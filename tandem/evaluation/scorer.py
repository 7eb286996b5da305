"""Errors in words and in characters, and the cost that tuning makes of them."""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tandem.evaluation.references import plain_words
from tandem.evaluation.wer import Errors, characters_of, count_errors, tokens
from tandem.formats.scripts import folded, needs_space


class CharacterErrors(NamedTuple):
    """The least edit distance between two texts, and the number of the reference's characters."""

    errors: int
    characters: int


@dataclass(frozen=True)
class Scorer:
    """Compares a hypothesis with its reference. Both are given as words.

    Args:
        unit: ``words``, ``characters``, or ``both``, which counts words and tunes on the sum of the WER and the CER.
        case: How letter case is treated, as ``folded`` takes it.
    """

    unit: str = "words"
    case: str = "fold"

    def errors(self, reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
        """sclite's counts, in the unit."""
        return count_errors(tokens(reference, self.unit), tokens(hypothesis, self.unit), self.case)

    def character_errors(self, reference: Sequence[str], hypothesis: Sequence[str]) -> CharacterErrors:
        """The counts of the CER: of code points in normal form C, tags, and the spaces between words.

        No space counts in a script that is written without any, nor at all if the unit is ``characters``.
        """
        if self.unit == "characters":
            counts = self.errors(reference, hypothesis)
            return CharacterErrors(counts.errors, counts.words)
        spoken = self._characters(reference)
        return CharacterErrors(edit_distance(spoken, self._characters(hypothesis)), len(spoken))

    def cost(self, reference: Sequence[str], hypothesis: Sequence[str]) -> float:
        """What tuning minimises. Under ``both``, a character's error weighs its share of the reference's mean word."""
        counts = self.errors(reference, hypothesis)
        if self.unit != "both":
            return counts.errors
        errors, characters = self.character_errors(reference, hypothesis)
        words_per_character = counts.words / characters if characters else 0.0
        return counts.errors + errors * words_per_character

    def _characters(self, words: Sequence[str]) -> list[str]:
        characters: list[str] = []
        previous = ""
        for word in plain_words(words):
            if needs_space(previous, word):
                characters.append(" ")
            characters += characters_of(unicodedata.normalize("NFC", folded(word, self.case)))
            previous = word
        return characters


def tuning_unit(unit: str, has_pieces: bool) -> str:
    """What tuning counts errors in. With pieces, characters count too: most new words are wrong under any weights."""
    return "both" if has_pieces and unit == "words" else unit


def edit_distance(first: Sequence[Hashable], second: Sequence[Hashable]) -> int:
    """Levenshtein's distance, by the bit-parallel method of Myers (1999).

    Bit ``i`` of ``rises`` or ``falls`` says that the table's column gains or loses 1 from row ``i`` to row ``i + 1``.
    """
    places: dict[Hashable, int] = {}
    for index, item in enumerate(first):
        places[item] = places.get(item, 0) | 1 << index
    all_rows = (1 << len(first)) - 1
    rises = all_rows
    falls = 0
    for item in second:
        matches = places.get(item, 0)
        same_as_diagonal = (((matches & rises) + rises) ^ rises) | matches | falls
        rises_across = (falls | ~(same_as_diagonal | rises)) << 1 | 1
        falls_across = (rises & same_as_diagonal) << 1
        rises = (falls_across | ~(same_as_diagonal | rises_across)) & all_rows
        falls = rises_across & same_as_diagonal & all_rows
    return len(second) + rises.bit_count() - falls.bit_count()
