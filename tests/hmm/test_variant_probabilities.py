"""The probabilities of pronunciations and pauses: reading them, estimating them, and their place in the graph."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from toy import LEXICON, graph_paths

from tandem.hmm.compiler import decoding_graph, phone_graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.hmm.variant_probabilities import Spoken, spoken_variants, with_estimated_probabilities
from tandem.lexicon.dictionary import has_probabilities, read_lexicon
from tandem.lm.language_model import LanguageModel
from tandem.ngrams import estimate


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A AH\nB B IY", None),
        ("A 1 AH0\nA 0.2 AH1\nA(3) 0,5 EY1", {"A AH": [1], "A EY": [0.5]}),
        ("A 1.0E+00 AH\nA 5E-01 EY", {"A AH": [1], "A EY": [0.5]}),
        ("A 4.0 AH\nA 1.0 EY", {"A AH": [1], "A EY": [0.25]}),
        ("A\t0.9\t0.1\t1.5\t0.8\tAH\nB\tB IY", {"A AH": [0.9, 0.1, 1.5, 0.8]}),
    ],
)
def test_a_lexicons_probabilities_are_read(tmp_path, text, expected):
    (tmp_path / "lexicon").write_text(text)
    assert read_lexicon(tmp_path / "lexicon")[1] == expected
    assert has_probabilities(tmp_path / "lexicon") == bool(expected)


@pytest.mark.parametrize(
    "probabilities",
    [{"AB a c": [0.25], "BE b": [0.5]}, {"AB a c": [0.25, 0.8, 2.0, 0.5], "A a": [1.0, 0.1, 0.7, 1.2], "BE b": [0.5]}],
)
def test_every_path_of_the_graph_has_the_product_of_its_probabilities(probabilities):
    lexicon = replace(LEXICON, probabilities=probabilities)
    model = LanguageModel.of(estimate([["A", "AB"]], LEXICON.numbers, 1), LEXICON)
    hmm = Hmm.untrained(LEXICON.phones, Topology(states=1, silence_states=1))
    paths = graph_paths(decoding_graph(phone_graph(lexicon, model), hmm), 4)
    met = set()
    for labels, words, score in filter(lambda path: path[1], paths):
        spoken = spoken_variants(hmm, lexicon, np.array(labels), words)
        expected = 0.3 if spoken[0].pause_before else 0.7
        for word in spoken:
            given = probabilities.get(word.variant, [])
            chance, pause, if_pause, if_none = [*given, *[1, 0.3, 1, 1][len(given) :]]
            expected *= chance * (if_pause if word.pause_before else if_none)
            expected *= pause if word.pause_after else 1 - pause
        assert score == pytest.approx(model.score(words) + math.log(expected), abs=0.01)
        met.update(spoken)
    assert met >= {Spoken("AB a c", *pauses) for pauses in product([False, True], repeat=2)}


def test_estimates_worked_by_hand():
    twice = [Spoken("AB a b", True, False), Spoken("A a", False, True)]
    once = [Spoken("AB a b", True, True), Spoken("AB a c", True, False)]
    given = replace(LEXICON, probabilities={"BE b": [0.5]})
    lexicon = with_estimated_probabilities(given, [twice, twice, once, []])
    assert lexicon.silence_probability == 0.5  # (3 + 1) / (6 + 2)
    assert lexicon.probabilities == {
        "BE b": [0.5],
        "AB a b": pytest.approx([1, 2 / 5, 5 / 3.5, 2 / 3.5], abs=1e-4),
        "AB a c": pytest.approx([2 / 4, 1 / 3, 3 / 2.4, 2 / 2.6], abs=1e-4),
        "A a": pytest.approx([1, 3 / 4, 2 / 2.8, 4 / 3.2], abs=1e-4),
    }
