"""What a phone's name shows: its base letter, its tone and its diacritics.

The names may be letters of an orthography, IPA, or a user's phones with tone numbers, such as ``ao3``.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import regex

# Acute, grave, circumflex, macron, hook, caron and their compounds; IPA's tone letters; raised numbers; Thai and Lao.
TONE = (
    r"[\u0300-\u0302\u0304\u0309\u030b\u030c\u030f\u1dc4-\u1dc9\u02e5-\u02e9\u02c7\u02c9-\u02cb\u02d9"
    r"\u00b2\u00b3\u00b9\u2070\u2074-\u2079\u0e48-\u0e4b\u0ec8-\u0ecb]"
)
# Marks that change the letter before them. Alphabetic marks are vowel signs, and so letters of their own, but for
# Hebrew's dots and Arabic's doubling and vowel killer. Raised letters and signs of length follow.
DIACRITIC = (
    r"(?:(?!\p{Alphabetic})\p{M}|[\u05bc\u05c1\u05c2\u0651\u0652]"
    r"|(?=\p{Lm})\p{Decomposition_Type=Super}|[\u02d0\u02d1\u30fc\ua789])"
)
TONES = regex.compile(TONE)
MODIFIERS = regex.compile(f"{TONE}|{DIACRITIC}|:")
TONE_NUMBER = regex.compile(r"(.*[^\d_])_?([0-9]|[1-5]{2,3})")
# From the Unicode name of a letter's special form to that of its plain form.
OTHER_FORMS = {
    "JONGSEONG": "CHOSEONG",
    "VOWEL SIGN": "LETTER",
    "LETTER FINAL": "LETTER",
    r"CHILLU (\w+)": r"\1A",
    " WITH .*": "",
}
FORM = "form"  # stands for such a difference among the diacritics


class Traits(NamedTuple):
    """The parts of a phone's name. A phone may have no ``tone``, which is then empty, and no ``diacritics``."""

    base: str
    tone: str
    diacritics: frozenset[str]

    def distance(self, other: "Traits") -> tuple[int, int]:
        """For sorting phones of one base by likeness. A diacritic changes the sound more than a tone does."""
        tone_distance = 0 if self.tone == other.tone else 1 + bool(self.tone and other.tone)
        return len(self.diacritics ^ other.diacritics), tone_distance


@cache
def traits(phone: str) -> Traits:
    """Take a phone's name apart."""
    numbered = TONE_NUMBER.fullmatch(phone)
    letters, number = numbered.groups() if numbered else (phone, "")
    first, rest = (decomposed := unicodedata.normalize("NFD", letters))[:1], decomposed[1:]
    marks = MODIFIERS.findall(rest)
    tone = "".join(filter(TONES.match, marks)) + number
    diacritics = {mark for mark in marks if not TONES.match(mark)}
    base = unicodedata.normalize("NFC", first + MODIFIERS.sub("", rest))
    if (plain := _plain_form(base)) != base:
        diacritics.add(FORM)
    return Traits(plain, tone, frozenset(diacritics))


def families(phones: Sequence[str]) -> list[list[int]]:
    """The numbers of the ``phones`` that share a base, for each base that has several.

    Phones that are merely numbered, as in ``p1``, ``p2`` and ``p3``, form none: a tone occurs on more than one base.
    """
    numbered_bases = {traits(phone).base for phone in phones if TONE_NUMBER.fullmatch(phone)}
    members: dict[str, list[int]] = defaultdict(list)
    for number, phone in enumerate(phones):
        is_only_numbered = len(numbered_bases) == 1 and TONE_NUMBER.fullmatch(phone)
        members[phone if is_only_numbered else traits(phone).base].append(number)
    return [family for family in members.values() if len(family) > 1]


def trait_sets(phones: Sequence[str]) -> list[list[int]]:
    """The numbers of the ``phones`` with each base, with each tone, and with each diacritic."""
    members: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number, (base, tone, diacritics) in enumerate(map(traits, phones)):
        for trait in (("base", base), ("tone", tone), *(("diacritic", mark) for mark in sorted(diacritics))):
            members[trait].append(number)
    return list(members.values())


def nearest(phone: str, others: Iterable[str]) -> str | None:
    """The most alike of ``others`` that has the base of ``phone``, if any has."""
    wanted = traits(phone)
    kin = [other for other in others if traits(other).base == wanted.base]
    return min(kin, key=lambda other: wanted.distance(traits(other)), default=None)


def _plain_form(letter: str) -> str:
    name = unicodedata.name(letter, "") if len(letter) == 1 else ""
    for special, plain in OTHER_FORMS.items():
        if regex.search(special, name):
            with suppress(KeyError):
                return unicodedata.lookup(regex.sub(special, plain, name))
    return letter
