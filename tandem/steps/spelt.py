"""What the lexicon's step needs for a corpus that is pronounced as it is spelt."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tandem.errors import some
from tandem.steps.corpora import Corpus

if TYPE_CHECKING:
    from tandem.lexicon.lexicon import Lexicon
    from tandem.lexicon.spelling import Spelling

log = logging.getLogger(__name__)

SHOWN_UNITS = 200  # more than any alphabet has, but far fewer than Chinese
HAN_SHARE = 0.5  # of the units: with more, the text is written in Han characters


def spelling_to_record(corpus: Corpus, spoken: Sequence[str]) -> dict[str, Any] | None:
    """The rules for the training words ``spoken``. None if CMUdict serves, or if they are all plain ASCII letters."""
    from tandem.lexicon.dictionary import is_english, spelling_for
    from tandem.lexicon.spelling import Spelling

    if corpus.pronounce_method == "cmudict" or (corpus.pronounce_method == "auto" and is_english(spoken)):
        return None
    spelling = spelling_for(spoken, corpus.spelling_rules(), corpus.case)
    is_plain = all(letter.isascii() and (letter.isalpha() or letter in "'-_.") for letter in set("".join(spoken)))
    return None if is_plain and spelling == Spelling() else spelling.stored()


def report_spelling(spelling: "Spelling", lexicon: "Lexicon", spoken: Sequence[str], corpus: Corpus) -> None:
    """Log the units with their counts in the training words ``spoken``, and what was decided about the letters."""
    counts: Counter[str] = Counter()
    for word, times in Counter(spoken).items():
        for unit in spelling.phones(word) if lexicon.knows(word) else ():
            counts[unit] += times
    inventory = [f"{unit} {count:,}" for unit, count in counts.most_common()]
    log.info(f"The {len(counts)} units, with their counts in training: {some(inventory, SHOWN_UNITS)}")
    warn_of_han(list(counts))
    if spelling.marks:
        log.info(f"These marks count as letters: {' '.join(spelling.marks)} (data.spelling can change that)")
    if spelling.case == "keep":
        log.info("Capitals count as letters of their own, in scoring too (data.case=keep)")
    if unused := spelling.unused_rules(set(spoken)):
        log.warning(f"{corpus.spelling}: no training word has the letters of these rules: {some(unused)}.")


def warn_of_han(units: Sequence[str]) -> None:
    """Warn if most of the ``units`` are Han characters, which do not tell how they sound."""
    han = [unit for unit in units if unicodedata.name(unit[0], "").startswith("CJK UNIFIED IDEOGRAPH")]
    if len(han) > HAN_SHARE * len(units):
        log.warning(
            f"Without a lexicon, each of {len(han)} Han characters is a phone of its own, and most are too rare to "
            "learn. Set data.lexicon to their pronunciations, such as the initials and finals of pinyin."
        )
