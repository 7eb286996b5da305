"""OpenFst's composition, determinisation and minimisation, through kaldifst: the reference for ours.

Graphs cross over in OpenFst's ``const`` file format, which is two flat arrays.
"""

import struct
import tempfile
from pathlib import Path

import kaldifst
import numpy as np

from tandem.fst.graph import Graph

HEADER = struct.Struct("<ii5si8siiQqqq")
MAGIC, VERSION, EXPANDED = 2125659606, 2, 1
NODE = np.dtype([("cost", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("no_label", "<u4"), ("no_word", "<u4")])
ARC = np.dtype([("label", "<i4"), ("word", "<i4"), ("cost", "<f4"), ("target", "<i4")])
QUANTUM = 2.0**-10  # scores this close count as equal


def compose(first: Graph, second: Graph) -> Graph:
    """Match the words of ``first`` with the labels of ``second``."""
    left, right = to_openfst(first), to_openfst(second)
    kaldifst.arcsort(left, "olabel")
    kaldifst.arcsort(right, "ilabel")
    return from_openfst(kaldifst.compose(left, right))


def optimise(graph: Graph) -> Graph:
    """Remove label 0, determinise and minimise. Each label sequence must determine its words."""
    fst = to_openfst(graph)
    del graph
    kaldifst.determinize_star(fst, delta=QUANTUM, use_log=True)
    kaldifst.minimize_encoded(fst, delta=QUANTUM)
    return from_openfst(fst)


def write(graph: Graph, path: Path) -> None:
    """Save as an OpenFst ``const`` FST with tropical weights."""
    nodes = np.empty(graph.num_nodes, NODE)
    nodes["cost"], nodes["first"], nodes["arcs"] = -graph.final, graph.offsets[:-1], np.diff(graph.offsets)
    for name, column in (("no_label", graph.label), ("no_word", graph.word)):
        nodes[name] = np.bincount(graph.source[column == 0], minlength=graph.num_nodes)
    arcs = np.empty(len(graph.target), ARC)
    arcs["label"], arcs["word"], arcs["cost"], arcs["target"] = graph.label, graph.word, -graph.score, graph.target
    with open(path, "wb") as file:
        file.write(HEADER.pack(MAGIC, 5, b"const", 8, b"standard", VERSION, 0, EXPANDED, 0, len(nodes), len(arcs)))
        nodes.tofile(file)
        arcs.tofile(file)


def to_openfst(graph: Graph) -> kaldifst.StdVectorFst:
    with tempfile.TemporaryDirectory() as folder:
        write(graph, path := Path(folder, "graph.fst"))
        return kaldifst.StdVectorFst(kaldifst.StdConstFst.read(str(path)))


def from_openfst(fst: kaldifst.StdFst) -> Graph:
    with tempfile.TemporaryDirectory() as folder:
        kaldifst.StdConstFst(fst).write(str(path := Path(folder, "graph.fst")))
        with open(path, "rb") as file:
            start, num_nodes, num_arcs = HEADER.unpack(file.read(HEADER.size))[-3:]
            nodes, arcs = np.fromfile(file, NODE, num_nodes), np.fromfile(file, ARC, num_arcs)
    if num_nodes == 0:
        return Graph.from_arcs([], {0: -np.inf})
    number = np.arange(num_nodes, dtype=np.int32)
    number[[0, start]] = start, 0
    source = np.repeat(number, nodes["arcs"])
    return Graph.of(source, number[arcs["target"]], arcs["label"], arcs["word"], -arcs["cost"], -nodes["cost"][number])
