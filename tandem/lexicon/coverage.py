"""How many words a lexicon lacks, and whether that calls for word pieces."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from tandem.errors import TandemError
from tandem.formats.text import TAG

MANY_UNKNOWN = 0.1  # of the running words: a little below that, whole words do as well with a smaller graph
LEAST_UNKNOWN = 20  # running words; fewer say too little about the share

VocabularyKind = Literal["auto", "words", "pieces"]


class Coverage(NamedTuple):
    """How many of the ``total`` running words of a set are ``unknown``."""

    unknown: int
    total: int

    @classmethod
    def of(cls, words: Iterable[str], knows: Callable[[str], bool]) -> "Coverage":
        """Count ``words``, without tags such as ``[noise]``."""
        known = [knows(word) for word in words if not TAG.fullmatch(word)]
        return cls(known.count(False), len(known))

    @property
    def is_poor(self) -> bool:
        return self.unknown >= LEAST_UNKNOWN and self.unknown > MANY_UNKNOWN * self.total

    def sentence(self, set_name: str) -> str:
        share = self.unknown / max(self.total, 1)
        return f"{share:.1%} of the words of {set_name} are unknown ({self.unknown:,} of {self.total:,})."


class VocabularyChoice(NamedTuple):
    """Whether words are built from ``pieces``, the ``reason`` or advice for the user, and whether that ``warns``."""

    pieces: bool
    reason: str
    warns: bool = False


def choose_vocabulary(asked: VocabularyKind, dev: Coverage, is_spelt: bool, arpa: object = None) -> VocabularyChoice:
    """Decide between whole words and pieces.

    Args:
        asked: The value of ``data.vocabulary``.
        dev: How well the lexicon, with the words of any text, covers the dev transcripts.
        is_spelt: Whether the lexicon's words are pronounced as they are spelt, so that new words can be too.
        arpa: The path of a finished language model, if one is used.
    """
    if asked == "pieces" and arpa:
        raise TandemError(
            f"{arpa}: is a finished language model, and data.vocabulary=pieces has to estimate its own. "
            "Give the sentences as data.lm_text or decode.rescore_text in its place, or set data.vocabulary=words."
        )
    if asked == "pieces":
        return VocabularyChoice(True, "Words are built from pieces, as data.vocabulary=pieces asks.")
    if not dev.is_poor:
        return VocabularyChoice(False, "Only whole words are recognised.")
    if arpa:
        remedy = f"Give sentences as data.lm_text in place of {arpa}, or add the words to it and to the lexicon."
    elif asked == "words":
        remedy = "Give more text as data.lm_text, or set data.vocabulary=pieces."
    elif not is_spelt:
        remedy = "Give more text as data.lm_text, or set data.vocabulary=pieces to have new words spelt by their sound."
    else:
        return VocabularyChoice(
            True,
            f"That is over {MANY_UNKNOWN:.0%}, so words are built from pieces (data.vocabulary=words turns that off). "
            "More text of the language, as data.lm_text, helps most.",
        )
    return VocabularyChoice(False, f"None of them can be recognised. {remedy}", warns=True)
