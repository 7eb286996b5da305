"""Graphs and trees whose cost follows the tree, and not the cube of the number of phones."""

import itertools

import numpy as np
import pytest
from toy import graph_paths

from tandem.fst.graph import Graph
from tandem.hmm.compiler import decoding_graph
from tandem.hmm.expansion import SHARE_ABOVE, expand_phones
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.hmm.tying import ContextStatistics, find_questions, grow_tree
from tandem.lexicon.lexicon import positioned
from tandem.steps.spelt import warn_of_han


def random_hmm(num_phones, topology, extra_states):
    random = np.random.default_rng(0)
    sizes = [(2, num_phones), (0, topology.states), (0, num_phones), (0, num_phones), (3, 4)]
    contexts = np.stack([random.integers(*size, 60 * num_phones) for size in sizes], axis=1)
    frames = np.sin(contexts * 1.7) + 0.1 * random.normal(size=contexts.shape)
    states = num_phones * topology.states + extra_states
    tree = grow_tree(ContextStatistics.of(contexts, frames), num_phones, topology, states, 5)
    return Hmm.untrained(range(num_phones), topology, tree)


def word_loop(num_phones):
    """Each phone is a word, whose number is the phone's and whose score falls with it."""
    arcs = [(0, 0, *positioned([phone]), phone, -phone / 8) for phone in range(2, num_phones)]
    return Graph.from_arcs(arcs, {0: -1.0})


def test_shared_hmms_give_each_sequence_of_words_its_own_states_and_score():
    num_phones = SHARE_ABOVE + 4
    hmm = random_hmm(num_phones, Topology(1, silence_states=1), extra_states=30)
    assert hmm.tree.left_classes.any()
    assert hmm.tree.right_classes.any()
    paths = graph_paths(decoding_graph(word_loop(num_phones), hmm), 3)
    paths = [path for path in paths if len(path[1]) == 3]
    assert sorted(words for _, words, _ in paths) == list(itertools.product(range(2, num_phones), repeat=3))
    for labels, words, score in paths:
        around = (0, *words, 0)
        contexts = np.array([(around[i + 1], 0, around[i], around[i + 2], 3) for i in range(3)])
        assert hmm.labels.state[list(labels)].tolist() == hmm.tree.states(contexts).tolist()
        assert score == pytest.approx(-1 - sum(words) / 8, abs=0.01)


def test_the_expansion_grows_as_the_square_of_the_phones():
    hmm = random_hmm(100, Topology(2, skips=True), extra_states=100)
    assert len(expand_phones(word_loop(100), hmm).target) < 4 * 100**2


def test_questions_are_the_clusters_of_greedy_merging():
    random = np.random.default_rng(1)
    samples = [random.normal(3 * random.normal(size=2), size=(20, 2)) for _ in range(9)]
    contexts = np.zeros((180, 5), int)
    contexts[:, 0] = np.repeat(np.arange(9), 20)
    statistics = ContextStatistics.of(contexts, np.concatenate(samples))

    def likelihood(phones):
        frames = np.concatenate([samples[phone] for phone in phones])
        return -len(frames) * np.log(frames.var(0)).sum()

    clusters = {frozenset([phone]) for phone in range(9)}
    expected = set(clusters)
    while len(clusters) > 2:
        pairs = itertools.combinations(clusters, 2)
        a, b = min(pairs, key=lambda pair: sum(map(likelihood, pair)) - likelihood(pair[0] | pair[1]))
        clusters = clusters - {a, b} | {a | b}
        expected.add(a | b)
    sets = find_questions(statistics.contexts, statistics.moments, 9, np.full(2, 1e-6))
    assert {frozenset(np.flatnonzero(mask).tolist()) for mask in sets} == expected


def test_han_characters_as_phones_ask_for_a_lexicon(caplog):
    warn_of_han(["a", "\u3042", "\u4e00"])
    assert not caplog.text
    warn_of_han(["a", "\u4e01", "\u4e00"])
    assert "each of 2 Han characters" in caplog.text
