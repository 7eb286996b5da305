"""Pronouncing words that a trained model's lexicon lacks."""

import re
from collections.abc import Iterable
from pathlib import Path

from tandem.errors import TandemError, all_at_once, complain, gathering, some
from tandem.hmm.dictionary import Entries, made_up_entries, read_entries
from tandem.hmm.lexicon import Lexicon
from tandem.text import LEXICON, read_lines

METHODS = ("cmudict", "spelling")
LEAST_AGREEMENT = 0.6  # of a lexicon's words with a method; hand-made ARPAbet lexicons differ from CMUdict in places


def read_word_list(path: Path, encoding: str | None = None) -> Entries:
    """Read a lexicon in which a word may stand alone on its line. Such a word has no variants."""
    lines = {number: line for number, line in read_lines(path, encoding, LEXICON) if not re.match(r";;;|#", line)}
    alone = {number: line for number, line in lines.items() if len(line.split()) == 1}
    entries: Entries = {}
    if len(alone) < len(lines) or not lines:
        with gathering() as problems:
            entries = read_entries(path, encoding)
        expected = tuple(f"{path}, line {number}:" for number in alone)
        with all_at_once():
            for problem in problems:
                if not problem.startswith(expected):
                    complain(problem)
    return {word: [] for word in alone.values()} | entries


def in_model_phones(entries: Entries, lexicon: Lexicon, source: object) -> Entries:
    """``entries``, without stress digits that the phones of ``lexicon`` lack. ``source`` names them in the error."""
    known = set(lexicon.phones)

    def unstressed(phone: str) -> str:
        return phone[:-1] if phone not in known and phone[-1] in "012" and phone[:-1] in known else phone

    entries = {word: [list(map(unstressed, variant)) for variant in variants] for word, variants in entries.items()}
    examples = {phone: word for word, variants in entries.items() for variant in variants for phone in variant}
    if lacking := [f"{phone} (in {examples[phone]})" for phone in sorted(examples.keys() - known)]:
        raise TandemError(
            f"{source}: has phones that the model lacks: {some(lacking, 20)}. "
            f"Write the words with the model's phones: {some(lexicon.phones[2:], 100)}."
        )
    return entries


def pronounced_alike(words: Iterable[str], lexicon: Lexicon, method: str = "auto") -> Entries:
    """Entries for those of ``words`` that ``method`` can pronounce with the phones of ``lexicon``.

    ``auto`` is the one of ``METHODS`` that gives most of the lexicon's own pronunciations; there may be none.
    """
    words = list(words)
    if not words:
        return {}
    phones, existing = set(lexicon.phones), lexicon.entries()
    for candidate in METHODS if method == "auto" else [method]:
        made = made_up_entries([], [*existing, *words], candidate)[0]
        made = {word.casefold(): variants for word, variants in made.items()}
        agreeing = sum(variants[0] in made.get(word.casefold(), ()) for word, variants in existing.items())
        if method != "auto" or agreeing >= LEAST_AGREEMENT * len(existing):
            usable = {word: list(filter(phones.issuperset, made.get(word.casefold(), ()))) for word in words}
            return {word: variants for word, variants in usable.items() if variants}
    return {}
