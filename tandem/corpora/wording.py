"""Putting all the transcripts of a corpus into the words of its lexicon."""

import logging
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from tandem.corpora.listing import Listed, Listing
from tandem.errors import TandemError, complain
from tandem.formats.text import TAG, without_punctuation
from tandem.lexicon.dictionary import ENGLISH, cmudict_vocabulary, read_vocabulary
from tandem.transcripts.words import (
    Knows,
    divide_unspaced,
    lacks_spaces,
    warn_of_remarks,
    without_format_marks,
    words_and_remarks,
)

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


def in_lexicon_words(listing: Listing, knows: Knows | None, clitics: bool = True) -> Listing:
    """``listing`` with each text as ``words_and_remarks`` gives it."""
    result: Listing = {name: [] for name in listing}
    all_remarks = []
    for name, part in listing.items():
        for listed in part:
            words, remarks = words_and_remarks(listed.text, knows, clitics)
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
    log.warning(
        f"{corpus}: the transcripts have no spaces between words, so they are divided into "
        + ("the lexicon's longest words" if knows else "characters")
        + ". Score them with data.unit=characters, or put spaces in."
    )

    def divided(text: str) -> str:
        words = (word for token in text.split() for word in divide_unspaced(token, knows))
        return " ".join(words)

    return {name: [listed._replace(text=divided(listed.text)) for listed in part] for name, part in listing.items()}


def warn_if_unspaced(texts: Iterable[str], corpus: str) -> None:
    """For corpora whose text is used as it stands."""
    if lacks_spaces(texts):
        log.warning(
            f"{corpus}: the transcripts have no spaces between words, so each sentence counts as one word. "
            "Put spaces between the words or the characters."
        )
