import heapq
import math
from dataclasses import replace

import numpy as np
import pytest
from toy import LEXICON, _small_recogniser, lattice_paths, phone_paths, random_scores, search, spoken_lattice

from tandem.hmm.topology import Topology
from tandem.search.engine import Task
from tandem.search.engine_choice import choose_engine
from tandem.search.options import Beams, Weights
from tandem.search.word_lattice import WordArc, WordLattice

WEIGHTS = Weights(3.0, 0.4)


def best_by_words(lattice):
    """By enumeration: the score and the arcs of each word sequence's best path, best first."""
    best = {}
    for score, _, words, arcs in lattice_paths(lattice, WEIGHTS):
        best.setdefault(words, (score, lattice.arcs[arcs]))
    return best


@pytest.mark.parametrize("seed", range(8))
def test_nbest_lists_are_those_of_all_paths(seed):
    hmm, _, lattice, _ = spoken_lattice(seed, WEIGHTS)
    expected = best_by_words(lattice)
    word_lattice = WordLattice.of(lattice, hmm, WEIGHTS, LEXICON.silence_probability)
    found = word_lattice.nbest(1000, WEIGHTS)
    assert sorted(hypothesis.words for hypothesis in found) == sorted(expected)
    assert [hypothesis.score for hypothesis in found] == pytest.approx([score for score, _ in expected.values()])
    assert word_lattice.nbest(2, WEIGHTS) == found[:2]
    for hypothesis in found:
        arcs = expected[hypothesis.words][1]
        pauses = np.sum(hmm.phone_spans(arcs["label"][arcs["label"] > 0]).unit == 0)
        silence = pauses * math.log(0.3) + (len(hypothesis.words) + 1 - pauses) * math.log(0.7)
        totals = (arcs["acoustic"].sum(), arcs["graph"].sum(), arcs["graph"].sum() - silence)
        assert (hypothesis.acoustic, hypothesis.graph, hypothesis.lm) == pytest.approx(totals, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_arcs_are_the_words_of_the_paths_with_their_states(seed):
    hmm, _, lattice, _ = spoken_lattice(seed, WEIGHTS)
    words = WordLattice.of(lattice, hmm, WEIGHTS, LEXICON.silence_probability)
    expected = set()
    for _, labels, text, _ in lattice_paths(lattice, WEIGHTS):
        spans = hmm.word_spans(np.array(labels), np.array(text))
        expected.add((tuple(hmm.labels.state[list(labels)]), tuple(zip(*spans))))
    ends = np.array([(arc.source, arc.target) for arc in words.arcs], [("source", int), ("target", int)])
    for path in phone_paths(ends):
        arcs = [words.arcs[index] for index in path]
        spans = tuple((arc.word, words.frames[arc.source], words.frames[arc.target]) for arc in arcs if arc.word)
        assert spans in {timed for _, timed in expected}
        assert sum(len(arc.states) for arc in arcs) == words.frames[-1] == 12
    best = max(phone_paths(ends), key=lambda path: sum(words.arcs[index].score(WEIGHTS) for index in path))
    states = [state for index in best for state in words.arcs[index].states]
    assert states == hmm.labels.state[lattice.best_path(WEIGHTS).labels].tolist()


def test_a_partial_result_keeps_its_unfinished_words():
    hmm, graph = _small_recogniser(Topology(states=2, silence_states=1))
    endless = replace(graph, final=np.full_like(graph.final, -np.inf))
    task = Task(endless, hmm.labels.state, hmm.labels.score, WEIGHTS)
    lattice = search(choose_engine("native"), task, random_scores(0, 9, hmm.num_states), Beams(30, 3)).thinned(WEIGHTS)
    found = WordLattice.of(lattice, hmm, WEIGHTS, LEXICON.silence_probability).nbest(1000, WEIGHTS)
    assert not lattice.complete
    assert {hypothesis.words for hypothesis in found} == set(best_by_words(lattice))


def test_thousands_of_ties_do_not_multiply_the_work(monkeypatch):
    """Homophones in a long recording give 2 ** 1000 best paths."""
    places = 1000
    arcs = [WordArc(node, node + 1, word, -0.1 * node, -0.7, -0.7, [0]) for node in range(places) for word in (2, 3)]
    pops = iter(range(20 * places))
    pop = heapq.heappop
    monkeypatch.setattr(heapq, "heappop", lambda queue: (next(pops), pop(queue))[1])
    found = WordLattice(list(range(places + 1)), arcs).nbest(10, WEIGHTS)
    assert len({hypothesis.words for hypothesis in found}) == 10
