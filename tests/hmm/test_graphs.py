import itertools
import math

import numpy as np
import pytest
from toy import ENTRIES, LEXICON, graph_paths, triphones

from tandem.fst.determinisation import determinise
from tandem.fst.minimisation import minimise
from tandem.hmm.compiler import decoding_graph, phone_graph, transcript_graph
from tandem.hmm.expansion import expand_phones
from tandem.hmm.flat_start import flat_start
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.lm.language_model import LanguageModel
from tandem.ngrams import estimate

pytestmark = pytest.mark.k2

TINY = Topology(states=1, silence_states=1)
TEXT = [["A", "AB"], ["BE", "A", "CAB"], ["BEE"], ["A", "A", "BE"]]


def spoken(hmm, labels):
    return tuple(hmm.phones[phone] for phone in hmm.phone_spans(np.array(labels)).unit)


def test_a_transcript_allows_each_variant_and_pause_with_its_probability():
    hmm = triphones(TINY)
    graph = transcript_graph(LEXICON.encode(["AB", "BE"]), LEXICON, hmm)
    expected = {}
    for variant, pauses in itertools.product(ENTRIES["AB"], itertools.product([0, 1], repeat=3)):
        first, middle, last = (["<sil>"] * pause for pause in pauses)
        expected[(*first, *variant, *middle, "b", *last)] = sum(math.log(0.3 if pause else 0.7) for pause in pauses)
    assert {spoken(hmm, labels): score for labels, _, score in graph_paths(graph, 6)} == pytest.approx(expected)


@pytest.mark.parametrize(
    "topology", [Topology(2), Topology(3, skips=True, short_pause=True), Topology(1, repeats=2, skips=True)]
)
def test_every_frame_uses_the_state_of_its_cross_word_context(topology):
    hmm = triphones(topology)
    paths = graph_paths(transcript_graph(LEXICON.encode(["A", "AB"]), LEXICON, hmm), 9)
    assert len({tuple(hmm.labels.state[list(labels)]) for labels, _, _ in paths}) > 20
    for labels, _, _ in paths[:: len(paths) // 200 + 1]:
        labels = np.array(labels)
        np.testing.assert_array_equal(hmm.labels.state[labels], hmm.tree.states(hmm.contexts(labels)))


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_decoding_graph_is_the_transcript_graphs_weighted_by_the_language_model(order):
    hmm, frames = triphones(TINY), 4
    model = LanguageModel.of(estimate(TEXT, LEXICON.numbers, order), LEXICON)
    found = {}
    for labels, words, score in graph_paths(decoding_graph(phone_graph(LEXICON, model), hmm), frames):
        found[labels, words] = max(score, found.get((labels, words), -np.inf))
    acceptor = model.graph(back_off_label=0)
    by_any_route = {}
    for length in range(frames + 1):
        for _, words, score in graph_paths(acceptor, length):
            by_any_route[words] = max(score, by_any_route.get(words, -np.inf))
    expected = {
        (labels, words): score + language
        for words, language in by_any_route.items()
        for labels, _, score in graph_paths(transcript_graph(words, LEXICON, hmm), frames)
    }
    assert found == pytest.approx(expected, abs=0.01)
    assert all(score >= model.score(words) - 1e-4 for words, score in by_any_route.items())


def test_optimising_leaves_one_arc_for_each_label_and_fewer_nodes():
    model = LanguageModel.of(estimate(TEXT, LEXICON.numbers, 2), LEXICON)
    raw = expand_phones(phone_graph(LEXICON, model), triphones())
    graph = minimise(determinise(raw))
    pairs = [pair for pair in zip(graph.source, graph.label) if pair[1]]
    assert len(set(pairs)) == len(pairs)
    assert graph.num_nodes < raw.num_nodes / 2


def test_times_of_states_phones_and_words():
    hmm = Hmm.untrained(LEXICON.phones, Topology(2, silence_states=1))
    words = LEXICON.encode(["CAB", "A"])
    labels = flat_start(hmm, LEXICON, words, np.repeat([0, 1, 0], [9, 24, 7]))  # three frames for each speech node
    assert list(hmm.state_spans(labels).start) == [0, *range(9, 34, 3)]
    assert spoken(hmm, labels) == ("<sil>", "c", "a", "b", "a", "<sil>")
    assert list(hmm.phone_spans(labels).end) == [9, 15, 21, 27, 33, 40]
    assert [list(column) for column in hmm.word_spans(labels, np.array(words))] == [words, [9, 27], [27, 33]]
    assert list(hmm.contexts(labels)[[10, 19, 22, 28], 4]) == [1, 0, 2, 3]
    assert flat_start(hmm, LEXICON, words, np.ones(7)) is None


def test_an_alignment_converted_to_a_new_tree_is_a_path_of_the_new_graph():
    tied = triphones(Topology(2, silence_states=1))
    mono, words = Hmm.untrained(LEXICON.phones, tied.topology), LEXICON.encode(["AB", "A"])
    old, new = (graph_paths(transcript_graph(words, LEXICON, hmm), 8) for hmm in (mono, tied))
    assert {tuple(mono.convert(np.array(labels), tied)) for labels, _, _ in old} == {labels for labels, _, _ in new}


def test_transitions_are_estimated_from_durations():
    hmm = Hmm.untrained(LEXICON.phones, Topology(1, silence_states=1))
    labels = flat_start(hmm, LEXICON, LEXICON.encode(["A"] * 1000), np.ones(10_002))
    trained = hmm.with_transitions_from(labels)
    leave, stay = np.exp(trained.labels.score[labels[1:3]])
    assert (leave, stay) == pytest.approx((0.1, 0.9), abs=1e-3)
