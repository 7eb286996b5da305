"""Word lattices in HTK's and Kaldi's text formats, and N-best lists as JSON Lines."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from tandem.corpora.folder import file_name
from tandem.export.feature_files import write_symbols
from tandem.lexicon.lexicon import NO_WORD
from tandem.search.options import Weights
from tandem.search.word_lattice import WordLattice


def htk_slf(name: str, lattice: WordLattice, words: Sequence[str], weights: Weights, frame_seconds: float) -> str:
    """HTK's Standard Lattice Format, with words on the links and pauses as ``!NULL``. Scores are natural logs."""
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={_htk_string(name)}",
        f"lmscale={weights.lm_weight:g} wdpenalty={0 - weights.insertion_penalty * weights.lm_weight:g}",
        f"N={len(lattice.frames)} L={len(lattice.arcs)}",
    ]
    lines += [f"I={node} t={frame * frame_seconds:.3f}" for node, frame in enumerate(lattice.frames)]
    for number, arc in enumerate(lattice.arcs):
        word = "!NULL" if arc.word == NO_WORD else _htk_string(words[arc.word])
        lines.append(f"J={number} S={arc.source} E={arc.target} W={word} a={arc.acoustic:.3f} l={arc.graph:.4f}")
    return "\n".join(lines) + "\n"


def kaldi_lattice(name: str, lattice: WordLattice) -> str:
    """An entry of a text archive of CompactLattices. In place of each frame's transition id is its tied state + 1."""
    lines = [f"{name} "]
    for arc in lattice.arcs:
        states = "_".join(str(state + 1) for state in arc.states)
        lines.append(f"{arc.source} {arc.target} {arc.word} {0 - arc.graph:.4f},{0 - arc.acoustic:.3f},{states}")
    return "\n".join([*lines, str(len(lattice.frames) - 1), "", ""])


def nbest_lines(name: str, lattice: WordLattice, words: Sequence[str], weights: Weights, count: int) -> str:
    """A line of JSON for each of the best ``count`` word sequences."""
    lines = []
    for rank, hypothesis in enumerate(lattice.nbest(count, weights), 1):
        text = " ".join(words[word] for word in hypothesis.words)
        scores = {kind: round(getattr(hypothesis, kind), 4) for kind in ("score", "acoustic", "graph", "lm")}
        lines.append(json.dumps({"id": name, "rank": rank, "text": text, **scores}, ensure_ascii=False) + "\n")
    return "".join(lines)


@dataclass
class LatticeFiles:
    """Writes lattices in ``formats``, ``htk`` or ``kaldi``, and ``nbest`` hypotheses of each if that is not 0.

    The files in ``folder`` have names that start with ``prefix``. Making the object empties those of an earlier one.
    """

    folder: Path
    prefix: str
    formats: Collection[str]
    nbest: int
    words: Sequence[str]
    weights: Weights
    frame_seconds: float

    def __post_init__(self) -> None:
        self._htk = self.folder / f"{self.prefix}lattices"
        self._kaldi = self.folder / f"{self.prefix}lattices.txt"
        self._nbest = self.folder / f"{self.prefix}nbest.jsonl"
        self.folder.mkdir(parents=True, exist_ok=True)
        if "htk" in self.formats:
            self._htk.mkdir(exist_ok=True)
        if "kaldi" in self.formats:
            write_symbols(self.words, self.folder / "words.txt")
            self._kaldi.write_bytes(b"")
        if self.nbest:
            self._nbest.write_bytes(b"")

    def add(self, name: str, lattice: WordLattice) -> None:
        """Write the utterance with the id ``name``."""
        if "htk" in self.formats:
            text = htk_slf(name, lattice, self.words, self.weights, self.frame_seconds)
            (self._htk / f"{file_name(name)}.slf").write_bytes(text.encode())
        if "kaldi" in self.formats:
            _append(self._kaldi, kaldi_lattice(name, lattice))
        if self.nbest:
            _append(self._nbest, nbest_lines(name, lattice, self.words, self.weights, self.nbest))


def _append(path: Path, text: str) -> None:
    with open(path, "ab") as file:
        file.write(text.encode())


def _htk_string(text: str) -> str:
    """HTK would take a leading quote to open a string, and a backslash to escape."""
    return re.sub(r"""^'|["\\]""", r"\\\g<0>", text)
