"""Language models that are read out of graphs, renumbered, and given more words."""

import math

import numpy as np
import pytest
from ngram_formulas import as_mapping
from toy import ENTRIES, LEXICON, triphones

from tandem.compat.lm_recovery import recover_language_model
from tandem.hmm.compiler import decoding_graph, phone_graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.lexicon.lexicon import Lexicon
from tandem.lexicon.pronouncing import in_model_phones, pronounced_alike
from tandem.lm.language_model import LanguageModel
from tandem.ngrams import NEVER, NgramTable, estimate

GRAMMAR = {
    **{(word,): (-1.0, NEVER) for word in ("<s>", "A", "CAB", "</s>")},
    **dict.fromkeys([("<s>", "A"), ("A", "CAB"), ("CAB", "</s>")], (0.0, 0.0)),
}


def sentences(seed, count):
    random = np.random.default_rng(seed)
    return [random.choice(list(ENTRIES), random.integers(6)).tolist() for _ in range(count)]


def model_of(order):
    return LanguageModel.of(estimate(sentences(order, 12), LEXICON.numbers, order), LEXICON)


def recovered(model, hmm):
    return recover_language_model(decoding_graph(phone_graph(LEXICON, model), hmm), hmm, LEXICON.silence_probability)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("topology", [Topology(), Topology(2, 1, False, 1), Topology(3, 2, True, 5, True)])
def test_a_recovered_model_scores_sentences_as_the_original(order, topology):
    model = model_of(order)
    texts = [LEXICON.encode(sentence) for sentence in sentences(0, 100)]
    for hmm in (Hmm.untrained(LEXICON.phones, topology), triphones(topology)):
        assert list(map(recovered(model, hmm).score, texts)) == pytest.approx(list(map(model.score, texts)), abs=0.03)


def test_a_grammar_is_recovered_and_takes_new_words():
    grammar = LanguageModel.of(NgramTable.from_mapping(GRAMMAR), LEXICON)
    for model in (grammar, recovered(grammar, triphones())):
        extended = model.with_words(LEXICON.encode(["BE"]), -2.0)
        assert extended.score(LEXICON.encode(["A", "CAB"])) == pytest.approx(0, abs=0.01)
        assert extended.score(LEXICON.encode(["A", "BE", "CAB"])) == pytest.approx(-2, abs=0.01)
        assert extended.score(LEXICON.encode(["CAB", "A"])) < NEVER


def test_renumbering_and_adding_equal_a_model_built_so():
    ngrams = estimate(sentences(1, 30), LEXICON.numbers, 3)
    entries = {word: variants for word, variants in ENTRIES.items() if word != "AB"}
    lexicon = LEXICON.with_entries(entries | {"AA": [["a", "a"]]})
    changed = LanguageModel.of(ngrams, LEXICON).renumbered(LEXICON, lexicon).with_words(lexicon.encode(["AA"]), -5.0)
    built = LanguageModel.of(NgramTable.from_mapping(as_mapping(ngrams) | {("AA",): (-5.0, 0.0)}), lexicon)
    texts = [lexicon.encode(word.replace("AB", "AA") if word == "AB" else word for word in s) for s in sentences(2, 99)]
    assert list(map(changed.score, texts)) == pytest.approx(list(map(built.score, texts)), abs=1e-4)
    assert all(math.isfinite(built.score(text)) for text in texts)


def test_new_words_are_pronounced_as_the_lexicons_were():
    english = Lexicon.of({"six": [["S", "IH", "K", "S"]], "tea": [["T", "IY"]]})
    assert pronounced_alike(["Kiss", "dog", "qqq"], english) == {"Kiss": [["K", "IH", "S"]]}
    assert pronounced_alike(["kiss"], Lexicon.of({"ski": [["s", "k", "i"]]})) == {"kiss": [["k", "i", "s", "s"]]}
    assert pronounced_alike(["kiss"], Lexicon.of({"a": [["K", "IH"]], "b": [["S"]]})) == {}
    assert in_model_phones({"key": [["K", "IY1"]]}, english, "words") == {"key": [["K", "IY"]]}
