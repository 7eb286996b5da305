"""Guessing pronunciations, in a made-up language whose rules are known and in English."""

import re

import numpy as np

from tandem.lexicon.dictionary import cmudict_vocabulary, made_up_entries
from tandem.lexicon.g2p import JointSequenceModel, align, held_out_errors
from tandem.lexicon.lexicon import Lexicon
from tandem.lexicon.pronouncing import pronounced_alike

RULES = [("sh", "S"), ("x", "ks"), ("c(?=[ei])", "s"), ("c", "k"), ("e$", "")]


def by_rule(word):
    for letters, phones in RULES:
        word = re.sub(letters, phones, word)
    return [f"/{phone}" for phone in word]


def made_up_words(seed, count):
    random = np.random.default_rng(seed)
    syllables = [onset + vowel for onset in ("sh", "s", "x", "c", "t", "m") for vowel in "aeio"]
    return sorted({"".join(random.choice(syllables, random.integers(2, 5))) for _ in range(count)})


ENTRIES = {word: [by_rule(word)] for word in made_up_words(0, 600)}


def test_it_learns_digraphs_silent_letters_and_context():
    model = JointSequenceModel.fit(ENTRIES)
    unseen = [word for word in made_up_words(1, 200) if word not in ENTRIES]
    assert np.mean([model(word) == by_rule(word) for word in unseen]) > 0.97
    assert model("CÍ'XO") == by_rule("cixo")
    assert model("quiz") == []
    assert model("e") != []


def test_alignment_finds_the_letter_of_two_phones():
    aligned = align([(word, tuple(variants[0])) for word, variants in ENTRIES.items()])
    assert {phones for graphones in aligned for letter, phones in graphones if letter == "x"} == {("/k", "/s")}


def test_guesses_are_named_with_their_error_rate(caplog):
    guessed = pronounced_alike(["Shoshoshoxice", "R2D2", "[noise]"], Lexicon.of(ENTRIES))
    assert guessed == {"Shoshoshoxice": [by_rule("shoshoshoxice")]}
    assert re.search(r"1 words: Shoshoshoxice.* held out, it gets \d\.\d% of words", caplog.text)


def test_nothing_is_guessed_from_a_lexicon_that_spelling_does_not_explain(caplog):
    random = np.random.default_rng(0)
    entries = {word: [random.choice(list("ABCDEFGHIJ"), 5).tolist()] for word in ENTRIES}
    assert held_out_errors(entries).word_errors > 95  # it would be low if those entries had been learnt
    assert pronounced_alike(["shoshoshoxice"], Lexicon.of(entries)) == {}
    assert "No pronunciations are guessed" in caplog.text


def test_a_twentieth_of_cmudict_teaches_most_phones():
    words = sorted(filter(str.isalpha, cmudict_vocabulary()))[::20]
    errors = held_out_errors(made_up_entries([], words, "cmudict")[0])
    assert errors.phone_errors < 18
