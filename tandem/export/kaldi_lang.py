"""A lexicon and a language model as Kaldi's ``lang`` directory, with the phones of ``kaldi_model``."""

import math
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from tandem.export.feature_files import write_symbols
from tandem.export.kaldi_model import phone_names, phone_numbers, topology_text
from tandem.fst.graph import Graph
from tandem.hmm.compiler import BACK_OFF, BEFORE_PAUSE, BETWEEN_WORDS, lexicon_graph
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import GARBAGE, SILENCE, UNKNOWN, Lexicon, positioned
from tandem.lm.language_model import LanguageModel

WORD_BOUNDARIES = ("internal", "begin", "end", "singleton")  # by position
FST_MAGIC = 2125659606
FST_VERSION = 2
EXPANDED_AND_MUTABLE = 3  # OpenFst's properties of every VectorFst. It finds the others out for itself


def write_lang(folder: Path, lexicon: Lexicon, hmm: Hmm, language_model: LanguageModel | None) -> None:
    """Write what Kaldi's scripts read to align and, with a ``language_model`` over the lexicon's words, to decode."""
    (folder / "phones").mkdir(parents=True)
    phones = ["<eps>", *phone_names(hmm)]
    decoding = lexicon_graph(lexicon)
    markers = range(decoding.label.max() - BACK_OFF + 1)
    write_symbols([*phones, *(f"#{marker}" for marker in markers)], folder / "phones.txt")
    write_symbols([*lexicon.words, "#0", "<s>", "</s>"], folder / "words.txt")

    pause = phone_numbers([SILENCE])[0]
    silent = ":".join(map(str, phone_numbers([SILENCE, GARBAGE])))
    boundaries = dict(enumerate(WORD_BOUNDARIES * len(hmm.phones), 1)) | {pause: "nonword"}
    texts = {
        "topo": topology_text(hmm),
        "oov.txt": f"{lexicon.words[UNKNOWN]}\n",
        "oov.int": f"{UNKNOWN}\n",
        "phones/silence.csl": f"{silent}\n",
        "phones/context_indep.csl": f"{silent}\n",
        "phones/optional_silence.csl": f"{pause}\n",
        "phones/disambig.int": "".join(f"{len(phones) + marker}\n" for marker in markers),
        "phones/word_boundary.int": "".join(f"{number} {boundary}\n" for number, boundary in boundaries.items()),
    }
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())

    num_words = len(lexicon.words)
    (folder / "L.fst").write_bytes(_fst_bytes(_aligning_graph(lexicon), sort_by="word"))
    (folder / "L_disambig.fst").write_bytes(_fst_bytes(_with_markers_at(decoding, len(phones), num_words), "word"))
    if language_model:
        grammar = language_model.graph(BACK_OFF)
        (folder / "G.fst").write_bytes(_fst_bytes(_with_markers_at(grammar, num_words, num_words), sort_by="label"))


def _aligning_graph(lexicon: Lexicon) -> Graph:
    """L as our aligner has it: with the unknown word, and without probabilities of variants or disambiguation."""
    graph = lexicon_graph(replace(lexicon, probabilities=None))
    kept = graph.word != BACK_OFF
    label = np.where(graph.label < BACK_OFF, graph.label, 0)
    (garbage,) = positioned([GARBAGE])
    pause = lexicon.silence_probability
    return Graph.of(
        source=np.append(graph.source[kept], [BETWEEN_WORDS] * 2),
        target=np.append(graph.target[kept], [BETWEEN_WORDS, BEFORE_PAUSE]),
        label=np.append(label[kept], [garbage] * 2),
        word=np.append(graph.word[kept], [UNKNOWN] * 2),
        score=np.append(graph.score[kept], [math.log1p(-pause), math.log(pause)]),
        final=graph.final,
    )


def _with_markers_at(graph: Graph, first_label: int, first_word: int) -> Graph:
    """With the disambiguation symbols numbered from where the symbol tables have ``#0``."""
    label = np.where(graph.label < BACK_OFF, graph.label, graph.label - BACK_OFF + first_label)
    return replace(graph, label=label, word=np.where(graph.word < BACK_OFF, graph.word, first_word))


def _fst_bytes(graph: Graph, sort_by: str) -> bytes:
    """OpenFst's binary ``VectorFst`` of standard arcs. Each state's are sorted by their ``label`` or their ``word``."""
    rows = np.rec.fromarrays([graph.label, graph.word, -graph.score, graph.target], formats="<i4,<i4,<f4,<i4")
    arcs = np.asarray(rows)[np.lexsort((getattr(graph, sort_by), graph.source))]
    parts = [struct.pack("<ii6si8s", FST_MAGIC, 6, b"vector", 8, b"standard")]
    parts.append(struct.pack("<iiQqqq", FST_VERSION, 0, EXPANDED_AND_MUTABLE, 0, graph.num_nodes, len(arcs)))
    offsets = graph.offsets.tolist()
    for final, first, end in zip(graph.final.tolist(), offsets, offsets[1:]):
        parts += [struct.pack("<fq", -final, end - first), arcs[first:end].tobytes()]
    return b"".join(parts)
