"""Word lattices in HTK's and Kaldi's text formats, and N-best lists as JSON Lines."""

import glob
import json
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tandem.corpora.folder import file_name
from tandem.export.feature_files import write_sorted_archive, write_symbols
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


def kaldi_lattice(lattice: WordLattice) -> str:
    """What follows a key in a text archive of CompactLattices. Each frame has its tied state + 1, for an id."""
    lines = [""]
    for arc in lattice.arcs:
        states = "_".join(str(state + 1) for state in arc.states)
        lines.append(f"{arc.source} {arc.target} {arc.word} {0 - arc.graph:.4f},{0 - arc.acoustic:.3f},{states}")
    return "\n".join([*lines, str(len(lattice.frames) - 1), "", ""])


@dataclass(frozen=True)
class LatticeFiles:
    """The lattices and N-best lists that a command is to write.

    Args:
        prefix: The start of each file's name, but for the table of words.
        formats: Any of ``htk`` and ``kaldi``.
        nbest: How many hypotheses of each lattice are listed. At 0 there is no list.
        words: The name of each word number. Words that were built from pieces are numbered after them.
        weights: The LM weight and the insertion penalty.
        frame_seconds: The time from one frame to the next.
    """

    prefix: str
    formats: Collection[str]
    nbest: int
    words: Sequence[str]
    weights: Weights
    frame_seconds: float

    def patterns(self, ids: Iterable[str]) -> list[str]:
        """The files that ``write`` makes of the utterances with these ``ids``, as patterns for ``glob``."""
        names: list[str] = []
        if "htk" in self.formats:
            names += map(self._htk_name, ids)
        if "kaldi" in self.formats:
            names += ["words.txt", f"{self.prefix}lattices.txt"]
        if self.nbest:
            names.append(f"{self.prefix}nbest.jsonl")
        return list(map(glob.escape, names))

    def write(self, lattices: Iterable[tuple[str, WordLattice]], folder: Path) -> None:
        """Write the ``lattices``, each of which comes with its utterance's id, and hold only one at a time."""
        remaining = self._writing_others(lattices, folder)
        if "kaldi" in self.formats:
            numbers = {word: number for number, word in enumerate(self.words)}
            entries = ((name, kaldi_lattice(lattice.renumbered(numbers)).encode()) for name, lattice in remaining)
            write_sorted_archive(entries, folder / f"{self.prefix}lattices.txt")
            write_symbols(list(numbers), folder / "words.txt")
        deque(remaining, maxlen=0)

    def _writing_others(
        self, lattices: Iterable[tuple[str, WordLattice]], folder: Path
    ) -> Iterator[tuple[str, WordLattice]]:
        """Pass each of ``lattices`` on, after writing its HTK file and its N-best list."""
        for name, lattice in lattices:
            if "htk" in self.formats:
                path = folder / self._htk_name(name)
                path.parent.mkdir(exist_ok=True)
                words = lattice.words or self.words
                path.write_bytes(htk_slf(name, lattice, words, self.weights, self.frame_seconds).encode())
            if self.nbest:
                with open(folder / f"{self.prefix}nbest.jsonl", "ab") as file:
                    file.writelines(line.encode() for line in self._nbest_lines(name, lattice))
            yield name, lattice

    def _htk_name(self, name: str) -> str:
        return f"{self.prefix}lattices/{file_name(name)}.slf"

    def _nbest_lines(self, name: str, lattice: WordLattice) -> Iterator[str]:
        words = lattice.words or self.words
        for rank, hypothesis in enumerate(lattice.nbest(self.nbest, self.weights), 1):
            text = " ".join(words[number] for number in hypothesis.words)
            scores = {kind: round(getattr(hypothesis, kind), 4) for kind in ("score", "acoustic", "graph", "lm")}
            yield json.dumps({"id": name, "rank": rank, "text": text, **scores}, ensure_ascii=False) + "\n"


def _htk_string(text: str) -> str:
    """HTK would take a leading quote to open a string, and a backslash to escape."""
    return re.sub(r"""^'|["\\]""", r"\\\g<0>", text)
