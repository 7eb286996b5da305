"""What differs between writing systems: letter case, and whether spaces divide words."""

import re
from collections.abc import Collection, Iterable
from itertools import pairwise

IDEOGRAPHS = "\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # with the kana
SOUTHEAST_ASIAN = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"  # Thai, Lao, Burmese and Khmer
UNSPACED_CHARACTER = re.compile(f"[{IDEOGRAPHS}{SOUTHEAST_ASIAN}]")
PREPOSED_VOWELS = "\u0e40-\u0e44\u0ec0-\u0ec4"  # Thai and Lao write them before the consonant that they follow
IS_PREPOSED = re.compile(f"[{PREPOSED_VOWELS}]")
# Malayalam's chillu letters, and their older form: a consonant, a virama and a joiner.
CHILLUS = {chillu: f"{letter}\u0d4d\u200d" for chillu, letter in zip("ൺൻർൽൾൿ", "ണനരലളക")}
DOTLESS_I = "\u0131"
DOTTED_CAPITAL_I = "\u0130"
LEAST_DOTLESS = 0.1  # of those two letters for each plain i or I; Turkish has about 0.6
LEAST_MIXED_CASE = 0.15  # of the distinct words; prefixes on names, as in Irish and Zulu, give a few in a hundred


def folded(word: str, case: str = "fold") -> str:
    """``word`` in the form in which it is compared with others.

    Args:
        word: Any text.
        case: ``fold`` for Unicode's case folding, ``keep`` for none, or ``dotless`` for an alphabet in which the
            small form of I has no dot.
    """
    if case == "keep":
        return word
    return word.casefold() if case == "fold" else lowered(word, case).casefold()


def lowered(word: str, case: str = "fold") -> str:
    """As ``folded``, but in the lower case that people write, which keeps a sharp s."""
    if case == "keep":
        return word
    if case == "dotless":
        word = word.replace("I", DOTLESS_I)
    return word.replace(DOTTED_CAPITAL_I, "i").lower()


def case_of(words: Iterable[str]) -> str:
    """``dotless`` if the ``words`` show that their alphabet has an i without a dot, or else ``fold``.

    A few names from such a language do not show it.
    """
    text = "".join(words)
    marked = text.count(DOTLESS_I) + text.count(DOTTED_CAPITAL_I)
    return "dotless" if marked > LEAST_DOTLESS * (text.count("i") + text.count("I")) else "fold"


def has_significant_case(words: Collection[str]) -> bool:
    """Whether capitals are letters of their own, as in a transliteration: many distinct ``words`` have one inside."""
    mixed = sum(not word.isupper() and any(map(str.isupper, word[1:])) for word in words if word.isalpha())
    return mixed > LEAST_MIXED_CASE * len(words)


def is_divided_into_characters(words: Iterable[str]) -> bool:
    """Whether there are ``words`` in a script without spaces, and each is one character with its signs."""
    unspaced = [word for word in words if UNSPACED_CHARACTER.match(word)]
    return bool(unspaced) and all(sum(map(str.isalpha, IS_PREPOSED.sub("", word))) <= 1 for word in unspaced)


def without_needless_spaces(words: Iterable[str]) -> str:
    """``words``, with a space only where ``needs_space`` says so."""
    return "".join(f" {word}" if needs_space(before, word) else word for before, word in pairwise(["", *words]))


def needs_space(word: str, following: str) -> bool:
    """Whether a space stands between two words: not if both touch it with a script that is written without spaces."""
    return bool(word and following) and not (UNSPACED_CHARACTER.match(word[-1]) and UNSPACED_CHARACTER.match(following))
