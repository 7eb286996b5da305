"""What differs between writing systems: letter case, and whether spaces divide words."""

import re
from collections.abc import Iterable

IDEOGRAPHS = "\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # with the kana
SOUTHEAST_ASIAN = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"  # Thai, Lao, Burmese and Khmer
UNSPACED_CHARACTER = re.compile(f"[{IDEOGRAPHS}{SOUTHEAST_ASIAN}]")
DOTLESS_I = "\u0131"
DOTTED_CAPITAL_I = "\u0130"
LEAST_DOTLESS = 0.1  # of those two letters for each plain i or I; Turkish has about 0.6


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


def needs_space(word: str, following: str) -> bool:
    """Whether a space stands between two words: not if both touch it with a script that is written without spaces."""
    return bool(word and following) and not (UNSPACED_CHARACTER.match(word[-1]) and UNSPACED_CHARACTER.match(following))
