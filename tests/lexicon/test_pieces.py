"""Learning, choosing and pronouncing word pieces."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tandem import TandemError
from tandem.formats import archive
from tandem.lexicon.coverage import Coverage, choose_vocabulary
from tandem.lexicon.lexicon import UNKNOWN, Lexicon
from tandem.lexicon.piece_inventory import PieceMaker
from tandem.lexicon.pieces import JOINER
from tandem.lexicon.spelling import Spelling
from tandem.lm.piece_choice import choose_pieces
from tandem.lm.texts import Numbering

STEMS = ["wasi", "runa", "chakra", "allku", "Killa", "ñuka"]
WORDS = [stem + ending for stem in STEMS for ending in ("", "kuna", "pi", "kunapi")]


def spelt(words, rules=None):
    spelling = Spelling.of([" ".join(words)], rules)
    return replace(Lexicon.of({word: [spelling.phones(word)] for word in words}), spelling_rules=spelling.stored())


def pieces_of(lexicon, merges=20, frequent=()):
    maker = PieceMaker(lexicon, {word: 5 if word in frequent else 1 for word in lexicon.numbers}, whole_count=5)
    return maker.with_pieces(maker.merges(merges))


def said(pieces, word):
    return [pieces.phones[phone] for entry in pieces.divide([word]) for phone in pieces.pronunciations[entry][0]]


def test_frequent_words_stay_whole_and_any_other_of_the_same_letters_can_be_written(tmp_path):
    archive.save(pieces_of(spelt(WORDS), frequent=["wasikuna"]), tmp_path)
    pieces = archive.load(tmp_path)
    assert pieces.num_whole_words == len(pieces.divide(["wasikuna"])) == 1
    assert len(pieces.divide(["allkukunapi"])) < 6
    assert pieces.join(pieces.divide([word.upper() for word in WORDS])) == WORDS
    assert pieces.divide(["xylophone", "<unk>"]) == [UNKNOWN, UNKNOWN]
    assert (pieces.knows("runapi"), pieces.knows("runaka")) == (True, False)

    @given(st.lists(st.text("wasiñkunp", min_size=2, max_size=12), max_size=4))
    def comes_back(words):
        assert pieces.join(pieces.divide(words)) == words
        assert [said(pieces, word) for word in words] == [list(word) for word in words]

    comes_back()


def test_no_piece_ends_inside_a_digraph_or_before_an_accent_and_rules_see_the_edges_of_the_word():
    tone = "chọ\u0301cha-ke"
    lexicon = spelt([*WORDS, "chaka", "kachi", "keke", tone], {"ch": ["C"], "e#": ["E"]})
    pieces = pieces_of(lexicon, merges=0)
    names = [name.strip(JOINER) for name in pieces.decode(pieces.divide([tone]))]
    assert names == ["ch", "ọ\u0301", "ch", "a-", "k", "e"]
    assert said(pieces, "keche") == ["k", "e", "C", "E"]


def test_with_a_users_lexicon_pieces_sound_as_in_its_words_and_an_irregular_word_stays_whole():
    random = np.random.default_rng(0)
    sounds = {"a": ["AA"], "b": ["B"], "x": ["K", "S"], "o": ["OW"]}
    words = {"".join(random.choice(list(sounds), 5)) for _ in range(400)}
    entries = {word: [[phone for letter in word for phone in sounds[letter]]] for word in words}
    pieces = pieces_of(Lexicon.of(entries | {"abba": [["ZH", "B", "B", "ZH"]]}), merges=3)
    assert said(pieces, "oxobaxa") == ["OW", "K", "S", "OW", "B", "AA", "K", "S", "AA"]
    assert "abba" in pieces.numbers
    assert pieces.num_whole_words < 10


def test_dev_chooses_the_order_and_adds_no_words():
    """The last letter of a word repeats its first, which only a long history shows."""
    random = np.random.default_rng(0)
    words = [first + "".join(random.choice(list("ab"), 3)) + first for first in random.choice(list("pt"), 300)]
    lexicon = spelt(words)
    transcripts = Numbering(lexicon).text([[word] for word in words])
    settings = {"lexicon": lexicon, "transcripts": transcripts, "text": None, "whole_count": 1000, "merge_counts": [0]}
    assert choose_pieces(**settings, dev=[["pabap"], ["tbbat"]], orders=[2, 5]).order == 5
    unlike = choose_pieces(**settings, dev=[["pabat"], ["tbbap"]], orders=[2, 5])
    assert (unlike.order, unlike.knows("pabat")) == (2, False)


def test_pieces_are_chosen_only_where_many_words_are_unknown_and_can_be_spelt():
    many = Coverage.of(["new"] * 40 + ["old"] * 260 + ["[noise]"] * 500, {"old"}.__contains__)
    assert many == Coverage(40, 300)
    assert choose_vocabulary("auto", many, is_spelt=True).pieces
    for few in (Coverage(90, 1000), Coverage(5, 10)):
        assert choose_vocabulary("auto", few, is_spelt=True)[::2] == (False, False)
    for asked, is_spelt, arpa in (("words", True, None), ("auto", False, None), ("auto", True, "lm.arpa")):
        choice = choose_vocabulary(asked, many, is_spelt, arpa)
        assert (choice.pieces, choice.warns, "data.lm_text" in choice.reason) == (False, True, True)
    assert choose_vocabulary("pieces", Coverage(0, 300), is_spelt=False).pieces
    with pytest.raises(TandemError, match=r"lm\.arpa: is a finished language model"):
        choose_vocabulary("pieces", many, is_spelt=True, arpa="lm.arpa")
