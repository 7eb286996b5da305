"""What a user can say about words and language models, and which model follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from tandem.errors import TandemError

LM_ORDER = 3
GRAPH_NGRAMS = 2_000_000
PIECE_NGRAM_COST = 4  # an n-gram of word pieces counts as so many against that limit
RESCORE_ORDER = 4
NBEST = 30
NEURAL_WEIGHT = 0.5
PRONOUNCING_METHODS = ("auto", "cmudict", "spelling", "g2p")

CONFIG_KEYS = {
    "lexicon": "data.lexicon",
    "pronounce": "data.pronounce",
    "g2p": "data.g2p",
    "encoding": "data.encoding",
    "lm": "data.lm",
    "lm_text": "data.lm_text",
    "lm_order": "data.lm_order",
    "graph_ngrams": "data.graph_ngrams",
    "rescore_lm": "decode.rescore_lm",
    "rescore_text": "decode.rescore_text",
    "rescore_order": "decode.rescore_order",
    "neural_lm": "decode.neural_lm",
    "neural_revision": "decode.neural_revision",
    "neural_weight": "decode.neural_weight",
    "neural_nbest": "decode.nbest",
}
"""The key of a run for each field of ``LanguageOptions`` that has one."""

WordList = str | PathLike | Mapping[str, str | None]
"""A file with a word and any phones on each line, or a mapping such as ``{"Zorba": "Z AO R B AH", "Alice": None}``."""


def graph_limit(graph_ngrams: int, has_pieces: bool) -> int:
    """The most n-grams in a graph. Pieces are short and ask for long histories, so theirs make more arcs."""
    return max(graph_ngrams // PIECE_NGRAM_COST, 1) if has_pieces else graph_ngrams


class LmSource(NamedTuple):
    """A text from which a model of the given ``order`` is estimated or, without an order, an ARPA file."""

    path: Path
    order: int | None = None


@dataclass(frozen=True)
class LanguageOptions:
    """The words and language models that a run or an exported model is to use in place of its own.

    A number that is None keeps an exported model's value, or else has the default of a run.

    Args:
        lexicon: A file of pronunciations.
        words: Lists of words that an exported model adds to its lexicon and its language models.
        pronounce: How words without phones are pronounced: one of ``PRONOUNCING_METHODS``.
        g2p: Whether the words that the lexicon lacks are pronounced. For a run those are words of the training
            transcripts, and for an exported model words of ``lm``.
        encoding: The encoding of those files that are not Unicode.
        lm: An ARPA file for the graph.
        lm_text: A text from which the graph's model is estimated. Its words join the lexicon.
        lm_order: The order of that estimate.
        graph_ngrams: The most n-grams in the graph. A larger model is pruned for it, and rescores the lattices whole.
        rescore_lm: An ARPA file that rescores the lattices.
        rescore_text: A text from which the model that rescores the lattices is estimated.
        rescore_order: The order of that estimate. Without ``rescore_text``, it asks for a second model of ``lm_text``.
        neural_lm: A causal model of ``transformers`` that rescores N-best lists: a folder, or a name on the Hub.
        neural_revision: That model's branch, tag or commit on the Hub.
        neural_weight: The neural model's fraction of the language model score.
        neural_nbest: How many word sequences of each lattice the neural model rescores.
    """

    lexicon: str | PathLike | None = None
    words: Sequence[WordList] = ()
    pronounce: str = "auto"
    g2p: bool = False
    encoding: str | None = None
    lm: str | PathLike | None = None
    lm_text: str | PathLike | None = None
    lm_order: int | None = None
    graph_ngrams: int | None = None
    rescore_lm: str | PathLike | None = None
    rescore_text: str | PathLike | None = None
    rescore_order: int | None = None
    neural_lm: str | PathLike | None = None
    neural_revision: str | None = None
    neural_weight: float | None = None
    neural_nbest: int | None = None

    @classmethod
    def of(cls, **groups: Any) -> "LanguageOptions":
        """Gather the options from the groups ``data`` and ``decode`` of a run's configuration, or from one of them."""
        places = {name: key.split(".") for name, key in CONFIG_KEYS.items()}
        return cls(**{name: getattr(groups[group], key) for name, (group, key) in places.items() if group in groups})

    def __post_init__(self) -> None:
        if self.lm and self.lm_text:
            raise TandemError("data.lm and data.lm_text both give the graph's language model. Give one of them.")
        if self.rescore_lm and (self.rescore_text or self.rescore_order):
            raise TandemError(
                "decode.rescore_lm is a finished model. Drop decode.rescore_text and decode.rescore_order."
            )
        if self.rescore_order and not (self.rescore_text or self.lm_text):
            raise TandemError("decode.rescore_order needs a text. Give decode.rescore_text or data.lm_text.")
        for name in ("lm_order", "graph_ngrams", "rescore_order", "neural_nbest"):
            count = getattr(self, name)
            if count is not None and not (isinstance(count, Integral) and int(count) >= 1):
                raise TandemError(f"{name}: {count!r} is not allowed. Give a whole number from 1.")
        weight = self.neural_weight
        if weight is not None and not (isinstance(weight, Real) and 0 < weight <= 1):
            raise TandemError(f"neural_weight: {weight!r} is not allowed. Give a number above 0, up to 1.")
        if self.pronounce not in PRONOUNCING_METHODS:
            raise TandemError(f"pronounce: {self.pronounce!r} is none of {', '.join(PRONOUNCING_METHODS)}.")

    @property
    def graph_source(self) -> LmSource | None:
        """Where the graph's model comes from. None stands for the corpus's or the exported model's own."""
        if self.lm_text:
            return LmSource(Path(self.lm_text), self.lm_order or LM_ORDER)
        return LmSource(Path(self.lm)) if self.lm else None

    @property
    def rescoring_source(self) -> LmSource | None:
        """Where the model that rescores lattices comes from. With None, the graph's does so if it had to be pruned."""
        if self.rescore_lm:
            return LmSource(Path(self.rescore_lm))
        text = self.rescore_text or (self.lm_text if self.rescore_order else None)
        return LmSource(Path(text), self.rescore_order or RESCORE_ORDER) if text else None
