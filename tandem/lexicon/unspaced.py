"""Dividing text into words where its script writes no spaces."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from tandem.formats.scripts import IDEOGRAPHS, IS_PREPOSED, SOUTHEAST_ASIAN, UNSPACED_CHARACTER
from tandem.formats.text import TAG

Knows = Callable[[str], bool]
"""Whether a lexicon has a word, in any letter case."""

# For each kind of script that is written without spaces, a run of it and the length that few words exceed.
UNSPACED = {re.compile(f"[{IDEOGRAPHS}]+"): 4, re.compile(f"[{SOUTHEAST_ASIAN}]+"): 15}
LONGEST_MATCH = 24  # characters of a lexicon's word that is sought in unspaced text


def lacks_spaces(texts: Iterable[str]) -> bool:
    """Whether most of the Chinese, Japanese, Thai or the like in ``texts`` is in runs too long to be words."""
    in_words = in_sentences = 0
    for text in texts:
        for pattern, longest_word in () if text.isascii() else UNSPACED.items():
            lengths = list(map(len, pattern.findall(text)))
            in_words += sum(length for length in lengths if length <= longest_word)
            in_sentences += sum(length for length in lengths if length > longest_word)
    return in_sentences > in_words


def divide_unspaced(token: str, knows: Knows | None) -> list[str]:
    """Take the longest word of the lexicon at each point, or else one character with its vowel and tone signs.

    A run of another script, such as a Latin name or a number, stays whole.
    """
    if TAG.fullmatch(token) or not UNSPACED_CHARACTER.search(token):
        return [token]
    units = re.findall(f"{UNSPACED_CHARACTER.pattern}|[^{IDEOGRAPHS}{SOUTHEAST_ASIAN}]+", token)
    characters: list[str] = []
    for unit in units:
        follows_its_vowel = bool(characters and IS_PREPOSED.fullmatch(characters[-1]) and unit[0].isalpha())
        if follows_its_vowel or (characters and unicodedata.category(unit[0])[0] == "M"):
            characters[-1] += unit
        else:
            characters.append(unit)
    words = []
    start = 0
    while start < len(characters):
        ends = range(min(start + LONGEST_MATCH, len(characters)), start, -1)
        end = next((end for end in ends if knows and knows("".join(characters[start:end]))), start + 1)
        words.append("".join(characters[start:end]))
        start = end
    return words
