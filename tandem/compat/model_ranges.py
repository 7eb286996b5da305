"""Finding damage in a model of format 1 or 2, which has no checksums.

The compiled search trusts its indices, so one out of range would end the process. Damage that leaves every value
plausible cannot be found.
"""

from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from tandem.fst.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.tree import CONTEXT_COLUMNS, LEAF, LEFT, Tree
from tandem.lexicon.lexicon import Lexicon
from tandem.lm.language_model import LanguageModel
from tandem.lm.whole_model import WholeModel
from tandem.models.gmm import Gmm
from tandem.ngrams.table import NgramTable
from tandem.ngrams.trie import ABSENT

HIGHEST_SCORE = 1e4  # pushing weights makes some log-probabilities positive, but by far less


def check_ranges(part: Any) -> None:
    """Raise a ``ValueError`` if ``part``, one object of a model, has a value that no model can have."""
    for cls, check in CHECKS.items():
        if isinstance(part, cls):
            check(part)
    if isinstance(getattr(part, "graph", None), Graph) and isinstance(getattr(part, "hmm", None), Hmm):
        _check_search_graph(part.graph, part.hmm)
        if isinstance(getattr(part, "lexicon", None), Lexicon):
            _check_words(part)


def _check_graph(graph: Graph) -> None:
    _check_offsets(graph.offsets, first=0, end=len(graph.target), what="a graph's first arcs")
    _check_range(graph.target, 0, graph.num_nodes, "a graph's nodes")
    _check_scores(graph.score, "a graph's scores")
    _check_scores(graph.final, "a graph's final scores")


def _check_search_graph(graph: Graph, hmm: Hmm) -> None:
    _check_range(graph.label, 0, len(hmm.labels.state), "a graph's labels")
    takes_no_frame = graph.label == 0
    _check_no_cycle(graph.source[takes_no_frame], graph.target[takes_no_frame], graph.num_nodes, "a graph's empty arcs")


def _check_words(system: Any) -> None:
    """The words of the graph and of the language models are those of the lexicon."""
    models = [model for model in (system.language_model, *system.rescoring) if isinstance(model, LanguageModel)]
    for graph in (system.graph, *(model.arcs for model in models)):
        _check_range(graph.word, 0, len(system.lexicon.words), "a graph's words")
    for model in models:
        _check_range(model.arcs.label, 0, len(system.lexicon.words), "a language model's words")


def _check_tree(tree: Tree) -> None:
    num_nodes = len(tree.column)
    is_leaf = tree.column == LEAF
    _check_range(tree.roots, -1, num_nodes, "a tree's roots")
    _check_range(tree.column[~is_leaf], LEFT, CONTEXT_COLUMNS, "a tree's questions")
    _check_range(tree.answers, 0, 2, "a tree's answers")
    _check_range(tree.child[is_leaf], 0, tree.num_states, "a tree's states")
    _check_range(tree.child[~is_leaf], np.flatnonzero(~is_leaf) + 1, num_nodes - 1, "a tree's nodes")
    _check_range(tree.state_phone, 0, len(tree.roots), "a tree's phones")
    _check_range(tree.state_part, 0, tree.roots.shape[1], "a tree's parts of phones")


def _check_hmm(hmm: Hmm) -> None:
    _check_scores(hmm.transitions, "the transitions")


def _check_lexicon(lexicon: Lexicon) -> None:
    phones = [phone for variants in lexicon.pronunciations for variant in variants for phone in variant]
    _check_range(np.array(phones), 0, len(lexicon.phones), "the lexicon's phones")


def _check_language_model(model: LanguageModel) -> None:
    what = "a language model's histories"
    _check_range(model.shorter, -1, len(model.shorter), what)
    backs_off = np.flatnonzero(model.shorter >= 0)
    _check_no_cycle(backs_off, model.shorter[backs_off], len(model.shorter), what)
    _check_scores(model.back_off, "a language model's back-off weights")


def _check_table(table: NgramTable) -> None:
    _check_offsets(table.offsets, first=1, end=len(table.word), what="the n-grams' histories")
    _check_range(table.word[1:], 0, len(table.words), "the n-grams' words")
    _check_scores(table.score, "the n-grams' scores")
    _check_scores(table.back_off, "the n-grams' back-off weights")


def _check_whole_model(model: WholeModel) -> None:
    _check_range(model.numbers, ABSENT, len(model.table.words), "a language model's words")


def _check_gmm(gmm: Gmm) -> None:
    _check_offsets(gmm.offsets.numpy(), first=0, end=len(gmm.weights), what="the sizes of the mixtures")


def _check_weights(module: torch.nn.Module) -> None:
    for tensor in (*module.parameters(recurse=False), *module.buffers(recurse=False)):
        if tensor.isnan().any():
            raise ValueError(f"weights of a {type(module).__name__} are not numbers")


CHECKS: dict[type, Any] = {
    Graph: _check_graph,
    Tree: _check_tree,
    Hmm: _check_hmm,
    Lexicon: _check_lexicon,
    LanguageModel: _check_language_model,
    NgramTable: _check_table,
    WholeModel: _check_whole_model,
    Gmm: _check_gmm,
    torch.nn.Module: _check_weights,
}


def _check_range(values: np.ndarray, lowest: int | np.ndarray, end: int, what: str) -> None:
    if (values < lowest).any() or (values >= end).any():
        raise ValueError(f"{what} are out of range")


def _check_offsets(offsets: np.ndarray, first: int, end: int, what: str) -> None:
    if offsets[0] != first or offsets[-1] != end or (offsets[1:] < offsets[:-1]).any():
        raise ValueError(f"{what} are out of order")


def _check_scores(scores: np.ndarray, what: str) -> None:
    if not (scores < HIGHEST_SCORE).all():
        raise ValueError(f"{what} are not log-probabilities")


def _check_no_cycle(source: np.ndarray, target: np.ndarray, num_nodes: int, what: str) -> None:
    arcs = coo_matrix((np.ones(len(source), bool), (source, target)), (num_nodes, num_nodes))
    num_components, _ = connected_components(arcs, connection="strong")
    if num_components < num_nodes or (source == target).any():
        raise ValueError(f"{what} form a cycle")
