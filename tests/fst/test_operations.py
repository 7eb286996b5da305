"""Composition, determinisation and minimisation, against OpenFst's."""

import numpy as np
import openfst
import pytest
from toy import LEXICON, graph_paths, triphones

from tandem.fst.composition import compose
from tandem.fst.determinisation import QUANTUM, determinise
from tandem.fst.graph import Graph
from tandem.fst.minimisation import minimise
from tandem.hmm import compiler
from tandem.hmm.expansion import expand_phones
from tandem.lm.language_model import LanguageModel
from tandem.ngrams import estimate


def assert_same_graph(ours, theirs, tolerance=0.0):
    """But for the numbers of the nodes."""
    assert (ours.num_nodes, len(ours.target)) == (theirs.num_nodes, len(theirs.target))
    partner, waiting = {0: 0}, [0]
    while waiting:
        node = waiting.pop()
        own, other = (slice(*graph.offsets[at : at + 2]) for graph, at in ((ours, node), (theirs, partner[node])))
        assert ours.final[node] == pytest.approx(theirs.final[partner[node]], abs=tolerance)
        assert ours.label[own].tolist() == theirs.label[other].tolist()
        assert ours.word[own].tolist() == theirs.word[other].tolist()
        assert np.abs(ours.score[own] - theirs.score[other]).max(initial=0) <= tolerance
        for target, their_target in zip(ours.target[own].tolist(), theirs.target[other].tolist()):
            if target not in partner:
                waiting.append(target)
            assert partner.setdefault(target, their_target) == their_target


@pytest.mark.parametrize("seed", range(6))
def test_graphs_of_random_lexicons_are_those_that_openfst_makes(seed, monkeypatch):
    random = np.random.default_rng(seed)
    entries = {
        f"W{word}": [random.choice(LEXICON.phones[2:], random.integers(1, 4)) for _ in range(random.integers(1, 3))]
        for word in range(10)
    }
    lexicon = LEXICON.with_entries(entries)
    text = [random.choice(list(entries), random.integers(1, 6)).tolist() for _ in range(15)]
    model = LanguageModel.of(estimate(text, entries, 1 + seed % 3), lexicon)
    phones = compiler.phone_graph(lexicon, model)
    states = expand_phones(phones, triphones())
    assert_same_graph(minimise(determinise(states)), openfst.optimise(states), QUANTUM)
    monkeypatch.setattr(compiler, "compose", openfst.compose)
    monkeypatch.setattr(compiler, "determinise", openfst.optimise)
    monkeypatch.setattr(compiler, "minimise", lambda graph: graph)
    assert_same_graph(phones, compiler.phone_graph(lexicon, model), QUANTUM)


def test_words_that_fall_due_together_come_out_in_order():
    first = [(0, 1, 1, 11, -1.0), (1, 2, 2, 12, 0.0), (2, 3, 3, 13, 0.0), (3, 4, 4, 14, 0.0)]
    second = [(0, 5, 1, 21, -2.0), (5, 6, 2, 22, 0.0), (6, 7, 3, 23, 0.0)]
    graph = Graph.from_arcs(first + second, {4: 0.0, 7: -0.5})
    result = minimise(determinise(graph))
    assert_same_graph(result, openfst.optimise(graph))
    found = {words: score for length in (3, 4) for _, words, score in graph_paths(result, length)}
    assert found == pytest.approx({(11, 12, 13, 14): -1.0, (21, 22, 23): -2.5}, abs=2 * QUANTUM)


def test_a_result_far_larger_than_the_input_finds_room():
    """The graph of the sequences whose tenth label from the end is 1 needs a node for each choice of ten labels."""
    arcs = [(0, 0, 1, 0, 0.0), (0, 0, 2, 0, 0.0), (0, 1, 1, 0, 0.0)]
    arcs += [(node, node + 1, label, 0, 0.0) for node in range(1, 10) for label in (1, 2)]
    assert determinise(Graph.from_arcs(arcs, {10: 0.0})).num_nodes == 2**10


def test_composition_leaves_out_dead_ends_and_finds_room():
    spelling = [(node, (node + 1) % 40, 5, 7 if node == 0 else 0, -1.0) for node in range(40)]
    counting = [(node, node + 1, 7, 7, -0.5) for node in range(99)]
    first, second = Graph.from_arcs(spelling, {0: 0.0}), Graph.from_arcs(counting, {90: -2.0})
    assert compose(first, second).num_nodes == 90 * 40 + 1
    assert_same_graph(compose(first, second), openfst.compose(first, second))
