"""The letters of a word as its readers see them, and the units that each stands for, from Unicode's properties."""

import unicodedata
from functools import cache

import regex

from tandem.formats.scripts import CHILLUS, IS_PREPOSED, PREPOSED_VOWELS
from tandem.formats.text import is_mark
from tandem.lexicon.traits import DIACRITIC, MODIFIERS, TONE

TIE_BAR = r"[\u035c-\u0362]"
SOUNDLESS = r"[\p{Default_Ignorable_Code_Point}\u0640\u02c8\u02cc]"  # joiners, Arabic's filler, and marks of stress
WITHOUT_SOUND = regex.compile(SOUNDLESS)
SILENT_INITIAL = "\u110b"  # Hangul writes it where a syllable starts with a vowel
# The Unicode name of a syllable ends with its sound: consonants, a vowel, and in Yi a tone.
SYLLABLE_NAME = regex.compile(
    r"(?:\w+ (?:SYLLABLE|SYLLABICS)|(?:HIRAGANA|KATAKANA|CHEROKEE)(?: SMALL)? LETTER)"
    r" (?P<kind>.* )?(?P<onset>[^AEIOU ]*)(?P<vowel>[AEIOU]*|[VY])(?P<coda>[^AEIOU ]*)"
)
THROAT_SOUNDS = {"GLOTTAL ": "\u0294", "PHARYNGEAL ": "\u0295"}  # Ethiopic's names give these onsets as words
KANA = ("HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA")


@cache
def letter_pattern(attached: str) -> "regex.Pattern[str]":
    """Matches one letter with all that modifies it. The ``attached`` punctuation modifies it too."""
    modifier = "|".join([f"{TIE_BAR}.", TONE, DIACRITIC, SOUNDLESS, *map(regex.escape, attached)])
    return regex.compile(rf"(?:[{PREPOSED_VOWELS}](?=\p{{L}}))?.(?:{modifier})*", regex.DOTALL)


def units_of(letter: str) -> list[str]:
    """The units of one match of ``letter_pattern``. A syllable has several, and punctuation none."""
    for chillu, older in CHILLUS.items():
        letter = letter.replace(older, chillu)
    letter = unicodedata.normalize("NFC", WITHOUT_SOUND.sub("", letter))
    if not letter or is_mark(letter[0]) or unicodedata.category(letter[0])[0] in "CZ" or _is_stray(letter[0]):
        return []
    if IS_PREPOSED.match(letter) and (consonant := letter[1:]):
        return [*units_of(consonant), letter[0]]
    return with_marks(_sounds(letter[0]), letter[1:])


def with_marks(units: list[str], marks: str) -> list[str]:
    """``units``, of which the last gets the tones and diacritics ``marks``."""
    return [*units[:-1], unicodedata.normalize("NFC", units[-1] + WITHOUT_SOUND.sub("", marks))]


@cache
def script_of(character: str) -> str | None:
    """The first word of a letter's Unicode name, such as ``LATIN``. None for what belongs to no one script."""
    if unicodedata.category(character) not in ("Ll", "Lu", "Lt", "Lo"):
        return None
    script = unicodedata.name(character, "CJK").split()[0]
    return "CJK" if script in KANA else script


def _is_stray(character: str) -> bool:
    """Whether this is a combining mark that has no letter to modify."""
    return unicodedata.category(character)[0] == "M" and bool(MODIFIERS.match(character))


def _sounds(character: str) -> list[str]:
    name = unicodedata.name(character, "")
    if name.startswith("HANGUL SYLLABLE"):
        return list(unicodedata.normalize("NFD", character).removeprefix(SILENT_INITIAL))
    if syllable := SYLLABLE_NAME.fullmatch(name):
        onset = THROAT_SOUNDS.get(syllable["kind"], syllable["onset"])
        return [sound.lower() for sound in (onset, syllable["vowel"], syllable["coda"]) if sound]
    return [character]
