"""Reading the results of a set off its last lattices."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from tandem.corpora.utterances import Utterance
from tandem.decoding.words import WordReader
from tandem.errors import some
from tandem.runtime.threads import thread_map
from tandem.search.lattice import Lattice

log = logging.getLogger(__name__)


class BestWords(NamedTuple):
    """What was recognised in a set."""

    words: Sequence[list[str]]
    """The best words of each utterance."""
    oracle_errors: int
    """The word errors that would remain if each lattice's most accurate path were taken."""
    partial: Sequence[str]
    """The ids of the utterances in which the search reached no final state."""


def best_words(
    reader: WordReader, lattices: Sequence[Lattice], utterances: Sequence[Utterance], set_name: str
) -> BestWords:
    """Read the best path of each of ``lattices``, and warn of those that stop inside a sentence."""

    def read_off(index: int) -> tuple[list[str], int, bool]:
        lattice = lattices[index]
        return reader.best_words(lattice), reader.oracle_errors(lattice, utterances[index].words), lattice.complete

    words, oracle_errors, complete = zip(*thread_map(read_off, range(len(lattices)), "best paths"))
    partial = [utterance.id for utterance, is_complete in zip(utterances, complete) if not is_complete]
    if partial:
        log.warning(
            f"The search reached no final state in {len(partial)} utterances of {set_name}, "
            f"so their best partial results are scored: {some(partial)}. A wider decode.beam may help."
        )
    return BestWords(list(words), sum(oracle_errors), partial)


def word_posteriors(reader: WordReader, lattices: Sequence[Lattice]) -> list[list[float]]:
    """For each of ``lattices``, the posterior of each word that ``best_words`` finds."""
    return list(thread_map(lambda index: reader.posteriors(lattices[index]), range(len(lattices)), "posteriors"))
