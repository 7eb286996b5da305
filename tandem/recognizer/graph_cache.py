"""Decoding graphs (HCLG) that were compiled for exported models, kept in the user's cache folder."""

import logging
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from tandem import __version__
from tandem.errors import TandemError
from tandem.formats import archive
from tandem.fst.graph import Graph
from tandem.hmm.compiler import decoding_graph, phone_graph
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import Lexicon
from tandem.lm.language_model import LanguageModel

log = logging.getLogger(__name__)

KEPT = 8  # graphs, those used last; one can take gigabytes
SLOW_NGRAMS = 50_000  # from here on compiling takes long enough to announce it


def cache_folder() -> Path:
    """``$TANDEM_CACHE``, or else ``tandem`` in ``$XDG_CACHE_HOME`` or ``~/.cache``."""
    if given := os.environ.get("TANDEM_CACHE"):
        return Path(given)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "tandem")


class CachedCompiler:
    """Gives the HCLG of one lexicon and language model for any HMM, compiling it only if the cache lacks it."""

    def __init__(self, lexicon: Lexicon, language_model: LanguageModel) -> None:
        self.lexicon = lexicon
        self.language_model = language_model
        self._graphs: dict[str, Graph] = {}

    def __call__(self, hmm: Hmm) -> Graph:
        name = "graph-" + archive.digest([__version__, self.lexicon, self.language_model, hmm.topology, hmm.tree])
        if name not in self._graphs:
            entry = cache_folder() / name
            self._graphs[name] = _read(entry) or self._compile(hmm, entry)
        return self._graphs[name]

    @cached_property
    def _phone_graph(self) -> Graph:
        return phone_graph(self.lexicon, self.language_model)

    def _compile(self, hmm: Hmm, entry: Path) -> Graph:
        if len(self.language_model.arcs.word) >= SLOW_NGRAMS:
            log.info(f"Compiling the graph, which can take minutes. It is kept for next time in {entry.parent}.")
        graph = decoding_graph(self._phone_graph, hmm)
        try:
            _write(graph, entry)
        except OSError as error:
            log.warning(f"{entry.parent}: cannot keep the graph ({error.strerror}). Set TANDEM_CACHE to a folder.")
        return graph


def _read(entry: Path) -> Graph | None:
    """The cached graph, which is marked as just used; None if it is absent or damaged."""
    try:
        graph, digest = archive.load(entry)
    except (TandemError, OSError):
        return None
    with suppress(OSError):
        os.utime(entry)
    return graph if archive.digest(graph) == digest else None


def _write(graph: Graph, entry: Path) -> None:
    """Put ``graph`` into the cache, and remove all but the ``KEPT`` graphs that were used last."""
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent, prefix=".") as scratch:
        archive.save([graph, archive.digest(graph)], Path(scratch, "graph"))
        shutil.rmtree(entry, ignore_errors=True)
        Path(scratch, "graph").rename(entry)
    # A store's graphs have the same form of name, and a record beside them.
    cached = [path for path in entry.parent.glob("graph-" + "[0-9a-f]" * 24) if not (path / "entry.json").exists()]
    for unused in sorted(cached, key=os.path.getmtime)[:-KEPT]:
        shutil.rmtree(unused, ignore_errors=True)
