"""Putting ARPAbet's stress digits, which models leave out, back on aligned phones."""

from collections.abc import Iterable, Sequence
from itertools import chain, takewhile
from pathlib import Path

from tandem.formats.text import LEXICON, every_line
from tandem.lexicon.dictionary import STRESSED, VARIANT_MARK, cmudict_lines


class StressMarks:
    """Finds the stress of a pronunciation in some lexicons, and failing those in CMUdict.

    Of a word's variants that differ only in stress, the first counts: the model cannot tell them apart.

    Args:
        words: All words that will be asked for.
        lexicons: Files that may have stress digits, in order of preference.
        encoding: That of the files which are not Unicode.
    """

    def __init__(self, words: Iterable[str], lexicons: Sequence[Path], encoding: str | None = None) -> None:
        wanted = {word.casefold() for word in words}
        self._digits: dict[tuple[str, ...], list[str]] = {}
        lines = chain(*(every_line(path, encoding, LEXICON) for path in lexicons), cmudict_lines())
        for first, *fields in filter(None, map(str.split, lines)):
            word = VARIANT_MARK.sub("", first)
            if word.casefold() in wanted and any(map(STRESSED.fullmatch, fields)):
                # Probabilities may stand before the phones, and a comment after them.
                marked = [field for field in takewhile("#".__ne__, fields) if field[0].isalpha()]
                phones = [phone.rstrip("012") for phone in marked]
                digits = [whole.removeprefix(phone) for whole, phone in zip(marked, phones)]
                self._digits.setdefault(_key(word, phones), digits)

    def __call__(self, word: str, phones: Sequence[str]) -> list[str] | None:
        """``phones`` with their digits, or None if no lexicon has stress for this pronunciation of ``word``."""
        digits = self._digits.get(_key(word, phones))
        return digits and [phone + digit for phone, digit in zip(phones, digits)]


def _key(word: str, phones: Sequence[str]) -> tuple[str, ...]:
    return word.casefold(), *(phone.upper() for phone in phones)
