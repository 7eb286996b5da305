"""Putting all the transcripts of a corpus into the words of its lexicon."""

import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from tandem.corpora.listing import Listed, Listing
from tandem.errors import TandemError, complain
from tandem.formats.text import TAG, WORD_SEPARATORS, without_punctuation
from tandem.lexicon.dictionary import ENGLISH, cmudict_vocabulary, is_english, read_vocabulary
from tandem.lexicon.marks import doubtful_marks
from tandem.lexicon.spelling import Rules, letter_marks
from tandem.lexicon.unspaced import Knows, divide_unspaced, lacks_spaces
from tandem.transcripts.words import warn_of_remarks, without_format_marks, words_and_remarks

if TYPE_CHECKING:
    from tandem.corpora.splits import Sets

log = logging.getLogger(__name__)


def lexicon_knows(path: Path, encoding: str | None) -> Knows:
    """Looks words up in a lexicon's file, which is read when the first is asked for."""

    @cache
    def vocabulary() -> set[str]:
        try:
            return read_vocabulary(path, encoding)
        except TandemError as error:
            complain(error)
            return set()

    return lambda word: word.casefold() in vocabulary()


def cmudict_knows(listing: Listing, pronounce: str) -> Knows | None:
    """Looks words up in CMUdict, if that will serve as the lexicon under the setting ``pronounce``."""
    if pronounce == "spelling":
        return None
    vocabulary = cmudict_vocabulary()

    def knows(word: str) -> bool:
        word = word.casefold()
        # It lists "i." and "no.", which at the end of a sentence are not meant.
        return word in vocabulary and not (word.count(".") == 1 and word.removesuffix(".") in vocabulary)

    texts = (listed.text for listed in listing.get("train", ()))
    spoken = [word for text in texts for word in without_punctuation(text.replace("-", " ")).split()]
    spoken = [word for word in spoken if not TAG.fullmatch(word)]
    return knows if pronounce == "cmudict" or sum(map(knows, spoken)) >= ENGLISH * len(spoken) else None


def spelt_marks(listing: Listing, rules: Rules, corpus: Path) -> str:
    """The punctuation that counts as letters where words are spelt. Warns of marks that might, but are taken off."""
    texts = [listed.text for listed in listing.get("train", ())]
    if is_english(without_punctuation(" ".join(texts)).split()):
        return letter_marks((), rules)
    marks = letter_marks(texts, rules)
    if doubtful := doubtful_marks(texts, marks + "".join(letters for letters in rules if len(letters) == 1)):
        counts = [f"{mark} {words.total()} times, as in {next(iter(words))}" for mark, words in doubtful.items()]
        log.warning(
            f"{corpus}: these marks are taken off words as punctuation: {'; '.join(counts)}. If one is a letter, "
            "put it on a line of the file data.spelling."
        )
    return marks


def in_lexicon_words(listing: Listing, knows: Knows | None, clitics: bool = True, marks: str = "") -> Listing:
    """``listing`` with each text as ``words_and_remarks`` gives it."""
    result: Listing = {name: [] for name in listing}
    all_remarks = []
    for name, part in listing.items():
        for listed in part:
            words, remarks = words_and_remarks(listed.text, knows, clitics, marks)
            all_remarks += [(remark, listed.where) for remark in remarks]
            result[name].append(listed._replace(text=" ".join(words)))
    warn_of_remarks(all_remarks)
    return result


def without_marks_of_layout(listing: Listing, knows: Knows | None) -> Listing:
    """``listing`` with each text as ``without_format_marks`` gives it."""

    def plain(listed: Listed) -> Listed:
        return listed._replace(text=" ".join(without_format_marks(listed.text, knows).split()))

    return {name: list(map(plain, part)) for name, part in listing.items()}


def with_spaces(listing: Listing, knows: Knows | None, corpus: Path) -> Listing:
    """``listing`` with its text divided, if it is Chinese, Japanese, Thai or the like without spaces."""
    if not lacks_spaces(listed.text for part in listing.values() for listed in part):
        return listing
    _warn_of_division(corpus, knows)
    return {
        name: [listed._replace(text=_divided(listed.text, knows)) for listed in part] for name, part in listing.items()
    }


def put_in_spaces(sets: "Sets", knows: Knows | None, corpus: str) -> None:
    """As ``with_spaces``, but for cuts, whose texts are changed in place."""
    supervisions = [cut.supervisions[0] for cuts in sets.values() for cut in cuts]
    texts = [supervision.text for supervision in supervisions]
    if lacks_spaces(texts):
        _warn_of_division(corpus, knows)
    if needs_spaces(texts):
        for supervision in supervisions:
            supervision.text = _divided(supervision.text, knows)


def needs_spaces(texts: Sequence[str]) -> bool:
    """Whether ``texts`` lack spaces, or have a script's own word separators in their place."""
    return lacks_spaces(texts) or any(separator in text for text in texts for separator in WORD_SEPARATORS)


def _divided(text: str, knows: Knows | None) -> str:
    tokens = without_format_marks(text, knows).split()
    return " ".join(word for token in tokens for word in divide_unspaced(token, knows))


def _warn_of_division(corpus: object, knows: Knows | None) -> None:
    log.warning(
        f"{corpus}: the transcripts have no spaces between words, so they are divided into "
        + ("the lexicon's longest words" if knows else "characters")
        + ". Score them with data.unit=characters, or put spaces in."
    )
