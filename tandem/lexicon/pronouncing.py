"""Pronouncing words that a trained model's lexicon lacks."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from tandem.errors import TandemError, all_at_once, complain, gathering, some
from tandem.formats.text import LEXICON, read_lines
from tandem.lexicon.dictionary import Entries, made_up_entries, read_lexicon
from tandem.lexicon.lexicon import RESERVED_PHONES, Lexicon
from tandem.lexicon.spelling import Spelling
from tandem.lexicon.traits import nearest

log = logging.getLogger(__name__)

LEAST_AGREEMENT = 0.6  # of a lexicon's words with a method; hand-made ARPAbet lexicons differ from CMUdict in places
LEAST_SHARED = 0.2  # of a lexicon's words, that a method has to have for its agreement to count in full
SAMPLED_WORDS = 2000  # of a lexicon, which show whether it is spelt
LEAST_EXAMPLES = 200  # words, for a grapheme-to-phoneme model
MOST_PHONE_ERRORS = 50.0  # percent: beyond that, as with whole-word units, the garbage phone does better


def read_word_list(path: Path, encoding: str | None = None) -> Entries:
    """Read a lexicon in which a word may stand alone on its line. Such a word has no variants."""
    lines = {number: line for number, line in read_lines(path, encoding, LEXICON) if not re.match(r";;;|#", line)}
    alone = {number: line for number, line in lines.items() if len(line.split()) == 1}
    entries: Entries = {}
    if len(alone) < len(lines) or not lines:
        with gathering() as problems:
            entries, probabilities = read_lexicon(path, encoding)
            if probabilities:
                log.warning(f"{path}: the probabilities of added words are not used. A whole lexicon's are.")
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
            f"Write the words with the model's phones: {some(lexicon.phones[len(RESERVED_PHONES) :], 100)}."
        )
    return entries


def pronounced_alike(words: Iterable[str], lexicon: Lexicon, method: str = "auto") -> Entries:
    """Entries for those of ``words`` that can be pronounced with the phones of ``lexicon``.

    Args:
        words: Words that ``lexicon`` lacks.
        lexicon: The trained model's.
        method: ``cmudict``, ``spelling``, ``g2p`` or ``auto``. That takes whichever of the first two gives most of the
            lexicon's pronunciations, if any does, and ``g2p`` for the words that are left.
    """
    words = list(words)
    if not words:
        return {}
    if lexicon.spelling and method in ("auto", "spelling"):
        return _spelt(words, lexicon, lexicon.spelling)
    entries = _in_cmudict(words, lexicon, method) if method in ("auto", "cmudict") else None
    if entries is None and method in ("auto", "spelling"):
        spelling = spelling_of(lexicon) if method == "auto" else _unrecorded_spelling(lexicon)
        entries = _spelt(words, lexicon, spelling) if spelling else None
    entries = entries or {}
    if method in ("auto", "g2p"):
        entries |= _guessed([word for word in words if word not in entries], lexicon)
    return entries


def spelling_of(lexicon: Lexicon) -> Spelling | None:
    """The rules that give the pronunciations of ``lexicon``, recorded or not. None if it is not spelt."""
    if lexicon.spelling:
        return lexicon.spelling
    spelling = _unrecorded_spelling(lexicon)
    sample = list(lexicon.numbers.items())[:: 1 + len(lexicon.numbers) // SAMPLED_WORDS]
    agreeing = sum(
        [lexicon.phones[phone] for phone in lexicon.pronunciations[number][0]] == spelling.phones(word)
        for word, number in sample
    )
    return spelling if agreeing >= LEAST_AGREEMENT * len(sample) else None


def _unrecorded_spelling(lexicon: Lexicon) -> Spelling:
    if all(phone.isascii() and phone.isalpha() for phone in lexicon.phones[len(RESERVED_PHONES) :]):
        return Spelling()
    from tandem.compat.spelling import CodePoints

    return CodePoints()


def _spelt(words: list[str], lexicon: Lexicon, spelling: Spelling) -> Entries:
    """A letter that is no phone of ``lexicon`` is replaced with the most alike of the same base, if there is one."""
    phones = lexicon.phones[len(RESERVED_PHONES) :]

    @cache
    def in_lexicon(unit: str) -> str:
        return unit if unit in phones else nearest(unit, phones) or ""

    spelt = ((word, list(map(in_lexicon, spelling.phones(word)))) for word in words)
    return {word: [units] for word, units in spelt if units and all(units)}


def _in_cmudict(words: list[str], lexicon: Lexicon, method: str) -> Entries | None:
    """None if the method is ``auto``, and CMUdict does not give most of the pronunciations of ``lexicon``."""
    phones = set(lexicon.phones)
    existing = lexicon.entries()
    made = made_up_entries([], [*existing, *words], "cmudict")[0]
    made = {word.casefold(): variants for word, variants in made.items()}
    # A lexicon that has been extended holds many words that CMUdict lacks, and those say nothing against it.
    shared = [word for word in existing if word.casefold() in made]
    agreeing = sum(existing[word][0] in made[word.casefold()] for word in shared)
    if method == "auto" and agreeing < LEAST_AGREEMENT * max(len(shared), LEAST_SHARED * len(existing)):
        return None
    usable = {word: list(filter(phones.issuperset, made.get(word.casefold(), ()))) for word in words}
    return {word: variants for word, variants in usable.items() if variants}


def _guessed(words: list[str], lexicon: Lexicon) -> Entries:
    """By a grapheme-to-phoneme model of ``lexicon``, if that learns enough. Only words made of letters get a guess."""
    words = list(filter(_is_spelt, words))
    examples = {word: variants for word, variants in lexicon.entries().items() if _is_spelt(word)} if words else {}
    if len(examples) < LEAST_EXAMPLES:
        return {}
    from tandem.lexicon.g2p import JointSequenceModel, held_out_errors

    errors = held_out_errors(examples)
    quality = (
        f"On {errors.words:,} entries that were held out, it gets {errors.word_errors:.1f}% of words and "
        f"{errors.phone_errors:.1f}% of phones wrong"
    )
    if errors.phone_errors > MOST_PHONE_ERRORS:
        log.warning(f"No pronunciations are guessed: a model of the lexicon cannot tell them from spelling. {quality}.")
        return {}
    model = JointSequenceModel.fit(examples)
    guessed = {word: [phones] for word in words if (phones := model(word))}
    if guessed:
        log.warning(
            f"A model of the lexicon has guessed the pronunciations of {len(guessed):,} words: {some(list(guessed))}. "
            f"{quality}."
        )
    return guessed


def _is_spelt(word: str) -> bool:
    return all(unicodedata.category(character)[0] in "LM" or character == "'" for character in word)
