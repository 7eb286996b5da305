"""Pronunciations from a user's file, from CMUdict, or from spelling."""

import importlib.metadata
import logging
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from functools import cache, partial
from itertools import dropwhile, takewhile
from pathlib import Path

from tandem.errors import TandemError, complain, some
from tandem.formats.scripts import has_significant_case, lowered
from tandem.formats.text import LEXICON, TAG, read_lines
from tandem.lexicon.lexicon import Probabilities, variant_name
from tandem.lexicon.spelling import Rules, Spelling

log = logging.getLogger(__name__)

STRESSED = re.compile(r"(?i)(A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX])[012]")
DECIMAL = re.compile(r"\d*[.,]\d+([eE][-+]\d+)?|\d[eE][-+]\d+")
ENGLISH = 0.8  # of the training words: with so many in CMUdict, it serves as the lexicon
PARTLY_ENGLISH = 0.3  # with so many, the user probably expected it to
SILENCE_COLUMNS = 4  # the numbers on a line that also has the probabilities of pauses
VARIANT_MARK = re.compile(r"(?<=.)\(\d+\)$")

Entries = dict[str, list[list[str]]]
"""Each word's variants, as phone names."""


def read_entries(path: Path, encoding: str | None = None) -> Entries:
    """As ``read_lexicon``, without the probabilities."""
    return read_lexicon(path, encoding)[0]


def read_lexicon(path: Path, encoding: str | None = None) -> tuple[Entries, Probabilities | None]:
    """Read lines of ``WORD PHONE...``. A variant repeats the word, with or without a mark as in ``WORD(2)``.

    One or four numbers may follow the word, as ``Probabilities`` describes. ARPAbet's stress digits are left out.

    Args:
        path: The lexicon's file.
        encoding: The file's encoding, if it is not Unicode.

    Returns:
        The entries, and their probabilities if the file has any.
    """
    lines = _without_comments(path, encoding)
    rows = {number: line.split()[1:] for number, line in lines.items()}
    weighted = _all_weighted(list(rows.values()))
    whole_numbers = _numbers_are_probabilities(rows.values())
    spaced = {number for number, line in lines.items() if " " in line.partition("\t")[0].strip()}
    tabbed = all(line.count("\t") == 1 for line in lines.values()) and len(spaced) < len(lines) / 2
    entries: Entries = {}
    numbers: dict[str, list[list[float]]] = {}
    for number, line in lines.items():
        word, *fields = line.split()
        phones = fields[_count_probabilities(fields, weighted, whole_numbers) :]
        if not phones:
            complain(f"{path}, line {number}: '{word}' has no phones. Add them or remove the line.")
        elif tabbed and number in spaced:
            complain(f"{path}, line {number}: the word before the tab holds a space. Join its parts with _.")
        else:
            word = VARIANT_MARK.sub("", word)
            entries.setdefault(word, []).append(phones)
            values = [float(field.replace(",", ".")) for field in fields[: -len(phones)]]
            numbers.setdefault(word, []).append(values)
    if not entries:
        raise TandemError(f"{path}: holds no pronunciations. Write one per line: the word, then its phones.")
    used = {phone for variants in entries.values() for variant in variants for phone in variant}
    numbered = [phone for phone in used if phone[-1].isdigit()]
    if numbered and all(map(STRESSED.fullmatch, numbered)):  # tones, as in ao3, mean something
        entries = {word: list(map(_without_stress, variants)) for word, variants in entries.items()}
    return entries, _probabilities(path, entries, numbers) or None


def _without_stress(phones: list[str]) -> list[str]:
    return [phone.rstrip("012") for phone in phones]


def has_probabilities(path: Path, encoding: str | None = None) -> bool:
    """Whether a lexicon has any. Most show that they do not without being parsed."""
    starts = (line.split(None, 2)[1:2] for _, line in read_lines(path, encoding, LEXICON))
    if not any(start and start[0][-1].isdigit() and _is_number(start[0]) for start in starts):
        return False
    rows = [line.split()[1:] for line in _without_comments(path, encoding).values()]
    weighted = _all_weighted(rows)
    whole_numbers = _numbers_are_probabilities(rows)
    return any(_count_probabilities(row, weighted, whole_numbers) for row in rows)


def _probabilities(path: Path, entries: Entries, numbers: dict[str, list[list[float]]]) -> Probabilities:
    """Of variants that differed only in stress, the likeliest counts. Weights above 1 are scaled to a highest of 1."""
    probabilities: Probabilities = {}
    odd = []
    for word, rows in numbers.items():
        highest = max([1.0, *(row[0] for row in rows if row)])
        for variant, row in zip(entries[word], rows):
            if len(row) > 1 and (len(row) != SILENCE_COLUMNS or row[1] > 1):
                odd.append(word)
                row = row[:1]
            if row:
                name = variant_name(word, variant)
                probabilities[name] = max([row[0] / highest, *row[1:]], probabilities.get(name, []))
    if odd:
        log.warning(
            f"{path}: only the first number after the word is used for {some(list(dict.fromkeys(odd)))}. Give one, or "
            "four as in Kaldi's lexiconp_silprob.txt."
        )
    return probabilities


def read_vocabulary(path: Path, encoding: str | None = None) -> set[str]:
    """The words of a lexicon, case-folded. Their pronunciations are not checked."""
    return {VARIANT_MARK.sub("", line.split()[0]).casefold() for line in _without_comments(path, encoding).values()}


def has_whole_number_probabilities(path: Path, encoding: str | None = None) -> bool:
    """Whether a number such as 1 is read as a probability, though it does not begin a column that every line has."""
    rows = [line.split()[1:] for line in _without_comments(path, encoding).values()]
    weighted = _all_weighted(rows)
    whole_numbers = _numbers_are_probabilities(rows)
    probabilities = (row[weighted : _count_probabilities(row, weighted, whole_numbers)] for row in rows)
    return any(field.isdigit() for fields in probabilities for field in fields)


def _count_probabilities(row: list[str], weighted: bool, whole_numbers: bool) -> int:
    """How many of the fields after a word are no phones. A fraction never is one, nor any number before it."""
    numbers = list(takewhile(_is_number, row))
    if whole_numbers:
        return len(numbers)
    return max([weighted, *(count for count, field in enumerate(numbers, 1) if DECIMAL.fullmatch(field))])


def _is_number(field: str) -> bool:
    return field.isdigit() or bool(DECIMAL.fullmatch(field))


def _numbers_are_probabilities(rows: Iterable[list[str]]) -> bool:
    """Whether whole numbers after the word are probabilities, and not phones.

    They are if each row goes on to phones that are no numbers. A lexicon whose phones are numbers has rows that end in
    one, or that have one further on.
    """
    for row in filter(None, rows):
        phones = list(dropwhile(_is_number, row))
        if not phones or any(map(str.isdigit, phones)):
            return False
        # A probability comes first. SAMPA has the vowels 2, 3, 6 and 9.
        if row[0].isdigit() and row[0] not in ("0", "1"):
            return False
        if DECIMAL.fullmatch(row[0]) and len(row) - len(phones) == 2 and row[1].isdigit():
            return False
    return True


def _without_comments(path: Path, encoding: str | None) -> dict[int, str]:
    """By line number. CMUdict has words such as #HASH-MARK, so a # before known phones starts no comment."""
    lines = {
        number: re.sub(r"\s#(\s.*)?$", "", line)
        for number, line in read_lines(path, encoding, LEXICON)
        if not re.match(r";;;|#+(\s|$)", line)
    }
    known = {phone for line in lines.values() if line[0] != "#" for phone in line.split()[1:]}

    def is_entry(fields: list[str]) -> bool:
        return bool(fields) and all(field in known or DECIMAL.fullmatch(field) for field in fields)

    return {number: line for number, line in lines.items() if line[0] != "#" or is_entry(line.split()[1:])}


def _all_weighted(rows: list[list[str]]) -> bool:
    """Whether every row starts with a probability. Rows that all start with 1 and hold other numbers do not."""
    rows = [row for row in rows if row]
    if not all(row[0] == "1" or DECIMAL.fullmatch(row[0]) for row in rows):
        return False
    return any(row[0] != "1" for row in rows) or not any(field.isdigit() for row in rows for field in row[1:])


def made_up_entries(
    spoken: Sequence[str], others: Iterable[str], method: str, spelling: Spelling | None = None
) -> tuple[Entries, str]:
    """Pronounce words without a lexicon file, from CMUdict or from their spelling.

    Words that differ only in letter case become one, in their commonest form, unless the spelling keeps case. Tags such
    as ``[noise]`` get no entry, and do not count against CMUdict.

    Args:
        spoken: The running words of the training transcripts.
        others: More words that need entries.
        method: ``cmudict``, ``spelling``, or ``auto``, which takes CMUdict if that has ``ENGLISH`` of ``spoken``.
        spelling: The rules for spelling. By default, those that ``spoken`` shows.

    Returns:
        The entries, and whether ``cmudict`` or ``spelling`` gave them.
    """
    commonest_first = [word for word, _ in Counter(spoken).most_common()]
    words = [*commonest_first, *others]
    if method == "cmudict" or (method == "auto" and is_english(spoken)):
        forms = _first_forms(words, str.casefold)
        known = _from_cmudict(forms)
        return {word: known[key] for key, word in forms.items() if key in known}, "cmudict"
    if method == "auto":
        _warn_if_partly_english(spoken)
    spelling = spelling or Spelling.of(spoken or words)
    forms = _first_forms(words, partial(lowered, case=spelling.case))
    return {word: [phones] for word in forms.values() if (phones := spelling.phones(word))}, "spelling"


def is_english(spoken: Sequence[str]) -> bool:
    """Whether CMUdict has ``ENGLISH`` of the running words ``spoken``, tags apart."""
    lacking, total = _not_in_cmudict(spoken)
    return total - len(lacking) >= ENGLISH * total


def spelling_for(spoken: Sequence[str], rules: Rules, case: str) -> Spelling:
    """The spelling of a corpus with the running words ``spoken``. In English, an apostrophe is no letter."""
    return Spelling.of(spoken, rules, case, find_marks=not is_english(spoken))


def _not_in_cmudict(spoken: Sequence[str]) -> tuple[list[str], int]:
    """Those of the running words that CMUdict lacks, and the number of all. Tags are in neither."""
    words = [word for word in spoken if not TAG.fullmatch(word)]
    vocabulary = cmudict_vocabulary()
    return [word for word in words if word.casefold() not in vocabulary], len(words)


def _warn_if_partly_english(spoken: Sequence[str]) -> None:
    lacking, total = _not_in_cmudict(spoken)
    if total - len(lacking) >= PARTLY_ENGLISH * total:
        log.warning(
            f"CMUdict lacks {len(lacking)} of {total} training words, too many for it to be the lexicon: "
            f"{some(list(dict.fromkeys(lacking)))}. Correct them, or set data.pronounce=cmudict."
        )


def _first_forms(words: Iterable[str], without_case: Callable[[str], str]) -> dict[str, str]:
    """By each word without its case, the first of ``words`` that gives it."""
    forms: dict[str, str] = {}
    for word in words:
        forms.setdefault(without_case(word), word)
    return forms


def case_twins(entries: Entries) -> list[str]:
    """Words that differ only in letter case but are pronounced differently, each group as in ``US/us``."""
    groups: dict[str, list[str]] = {}
    for word in entries:
        groups.setdefault(word.lower(), []).append(word)
    return ["/".join(words) for words in groups.values() if any(entries[word] != entries[words[0]] for word in words)]


def letter_case_of(entries: Entries, case: str = "auto") -> str | None:
    """The ``letter_case`` for a user's lexicon, under the setting ``case``. Warns if it merges words in scoring."""
    twins = case_twins(entries) if case == "auto" else []
    if case == "keep" or (twins and has_significant_case(entries)):
        return "keep"
    if twins:
        log.warning(
            f"The lexicon has words that differ only in letter case, and scoring counts them as the same: "
            f"{some(twins)}. data.case=keep tells them apart."
        )
    return None


def tags_decide(spoken: Sequence[str]) -> bool:
    """Whether CMUdict has enough of the training words only if tags are not counted."""
    tags = sum(bool(TAG.fullmatch(word)) for word in spoken)
    known = sum(word.casefold() in cmudict_vocabulary() for word in spoken) if tags else 0
    return bool(tags) and ENGLISH * (len(spoken) - tags) <= known < ENGLISH * len(spoken)


@cache
def cmudict_vocabulary() -> frozenset[str]:
    """CMUdict's words, in lower case."""
    return frozenset(line.partition(" ")[0].partition("(")[0] for line in cmudict_lines())


def cmudict_lines() -> list[str]:
    """Only the package's data is read, which is under CMU's BSD licence."""
    path = Path(str(importlib.metadata.distribution("cmudict").locate_file("cmudict/data/cmudict.dict")))
    return path.read_text("utf-8").splitlines()


def _from_cmudict(words: Container[str]) -> Entries:
    entries: Entries = {}
    for line in cmudict_lines():
        if (word := line.partition(" ")[0].partition("(")[0]) in words:
            entries.setdefault(word, []).append(_without_stress(line.partition("#")[0].split()[1:]))
    return entries
