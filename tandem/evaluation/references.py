"""sclite's markup: alternatives, as in ``{ he is / he has / @ }``, and optional words, as in ``(uh)``."""

from collections.abc import Sequence
from typing import NamedTuple

NO_WORD = "@"


class Arc(NamedTuple):
    """A word of a ``Network``."""

    word: str | None
    """None for the alternative of saying nothing."""
    previous: list[int]
    """The arcs that may come before it."""


class Network(NamedTuple):
    """The readings of a transcript, as a graph. ``last`` has the indices of the arcs that may end one."""

    arcs: list[Arc]
    """Each after those that may come before it. The first stands for the start."""
    last: list[int]


def is_optional(word: str) -> bool:
    return len(word) > 2 and word[0] == "(" and word[-1] == ")"


def has_markup(words: Sequence[str]) -> bool:
    return "{" in words or any(map(is_optional, words))


def word_network(words: Sequence[str]) -> Network:
    """All readings of a transcript. Braces that do not pair up are words like any other."""
    paired = _braces_pair_up(words)
    arcs = [Arc(None, [])]
    latest = [0]
    before_braces: list[list[int]] = []
    ends_of_alternatives: list[list[int]] = []
    for word in words:
        if paired and word == "{":
            before_braces.append(latest)
            ends_of_alternatives.append([])
        elif before_braces and word == "/":
            ends_of_alternatives[-1] += latest
            latest = before_braces[-1]
        elif before_braces and word == "}":
            before_braces.pop()
            latest = ends_of_alternatives.pop() + latest
        else:
            arcs.append(Arc(None if before_braces and word == NO_WORD else word, latest))
            latest = [len(arcs) - 1]
    return Network(arcs, latest)


def plain_words(words: Sequence[str]) -> list[str]:
    """One reading, for uses that take no markup: the first of any alternatives, without the optional words."""
    if not has_markup(words):
        return list(words)
    arcs, last = word_network(words)
    reading = []
    index = last[0]
    while index:
        if (word := arcs[index].word) and not is_optional(word):
            reading.append(word)
        index = arcs[index].previous[0]
    return reading[::-1]


def _braces_pair_up(words: Sequence[str]) -> bool:
    depth = 0
    for word in words:
        depth += (word == "{") - (word == "}")
        if depth < 0:
            return False
    return depth == 0
