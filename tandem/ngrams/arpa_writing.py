"""Writing n-gram models in the ARPA text format."""

import gzip
import logging
from collections.abc import Iterator
from os import PathLike

import numpy as np

from tandem.errors import TandemError, some
from tandem.ngrams.table import LN_10, NgramTable

log = logging.getLogger(__name__)

LINES_AT_ONCE = 100_000
SEPARATORS = frozenset(" \t\r\n")
ROUNDING = 1e-4  # by which the log of a probability of 1 may lie above 0


def write_arpa(table: NgramTable, path: str | PathLike) -> None:
    """Write ``table`` in UTF-8, gzipped if ``path`` ends in ``.gz``. Scores keep seven digits."""
    if spaced := [repr(word) for word in table.words if not word or SEPARATORS & set(word)]:
        raise TandemError(f"{path}: the ARPA format cannot hold words with spaces: {some(spaced)}. Rename them.")
    if count := np.count_nonzero(table.score > ROUNDING):
        log.warning(f"{path}: {count} n-grams have a probability above 1, which readers refuse. They are written as 1.")
    opener = gzip.open if str(path).endswith(".gz") else open
    with opener(path, "wb") as file:
        for text in _parts(table):
            file.write(text.encode())


def _parts(table: NgramTable) -> Iterator[str]:
    sizes = {order: level.stop - level.start for order, level in enumerate(table.levels, 1)}
    yield "\\data\\\n" + "".join(f"ngram {order}={size}\n" for order, size in sizes.items())
    words = np.array(table.words, object)
    for order, size in sizes.items():
        yield f"\n\\{order}-grams:\n"
        for start in range(0, size, LINES_AT_ONCE):
            ngrams = table.ngrams(order, start, start + LINES_AT_ONCE)
            scores = (ngrams.score.astype(float).clip(max=0) / LN_10).tolist()
            back_offs = (ngrams.back_off.astype(float) / LN_10).tolist()
            yield "".join(map(_line, scores, words[ngrams.words].tolist(), back_offs))
    yield "\n\\end\\\n"


def _line(score: float, words: list[str], back_off: float) -> str:
    weight = f"\t{back_off:.7g}" if back_off else ""
    return f"{score:.7g}\t{' '.join(words)}{weight}\n"
