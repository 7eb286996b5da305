"""ARPA files as other toolkits write them."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ngram_formulas import as_mapping, write_arpa

from tandem import TandemError
from tandem.ngrams.arpa import read_arpa, special_reading

ODD_WORDS = ["one\xa0!", "10\xa0000", "\xa0", "\u200b", "one\u200b", "one\x0c", "a\u3000b", "e\u0301", "\ufffd", "\x85"]


def write(path, *sections):
    """Each section maps its n-grams to their log10 probability and perhaps a back-off weight."""
    lines = ["\\data\\", *(f"ngram {order}={len(section)}" for order, section in enumerate(sections, 1))]
    for order, section in enumerate(sections, 1):
        lines += ["", f"\\{order}-grams:"]
        lines += ["\t".join([str(score), words, *map(str, rest)]) for words, (score, *rest) in section.items()]
    path.write_text("\n".join([*lines, "\\end\\", ""]), "utf-8")
    return path


def log10_of_last(table, *words):
    return table.log_probabilities(table.tokens([words]))[-2] / math.log(10)


@given(st.lists(st.sampled_from(ODD_WORDS), min_size=1, unique=True), st.booleans(), st.randoms())
def test_odd_words_stay_apart_and_change_no_other(tmp_path_factory, odd, with_back_offs, random):
    unigrams = [("<s>", (-99, -0.25)), ("</s>", (-1,)), ("one", (-0.5, -0.125)), ("é", (-0.75,)), ("10", (-1.5,))]
    unigrams += [(word, (-3, -2) if with_back_offs else (-3,)) for word in odd]
    random.shuffle(unigrams)
    bigrams = {"one é": (-0.1,), **{f"one {word}": (-4,) for word in odd}, **{f"{word} é": (-5,) for word in odd}}
    table = read_arpa(write(tmp_path_factory.getbasetemp() / "odd.arpa", dict(unigrams), bigrams))
    assert len(set(table.words)) == len(unigrams)
    assert table.size == len(unigrams) + len(bigrams)
    assert log10_of_last(table, "one") == pytest.approx(-0.75)
    assert log10_of_last(table, "one", "é") == pytest.approx(-0.1)
    assert log10_of_last(table, "one", "10") == pytest.approx(-1.625)


def test_a_word_is_spelt_as_a_lexicon_would_spell_it(tmp_path):
    unigrams = {"</s>": (-1,), "cafe\u0301": (-0.5, -1), "café": (-2,), "two\u200b": (-1.5,)}
    table = read_arpa(write(tmp_path / "lm", unigrams, {"cafe\u0301 two\u200b": (-0.25,), "two two\xa0": (-0.125,)}))
    assert log10_of_last(table, "café") == pytest.approx(-0.5)
    assert log10_of_last(table, "café", "two") == pytest.approx(-0.25)
    assert log10_of_last(table, "two", "two") == pytest.approx(-0.125)


def test_fields_that_an_editor_divided_with_no_break_spaces(tmp_path):
    path = write(tmp_path / "lm", {"</s>": (-1,), "a": (-0.5, -1)}, {"a a": (-0.25,)})
    expected = as_mapping(read_arpa(path))
    path.write_text(path.read_text().replace("\t", "\xa0").replace("\n", "\n\ufeff "), "utf-8")
    assert as_mapping(read_arpa(path)) == expected


@given(st.integers(0, 10_000), st.integers(2, 4))
def test_iarpa_is_interpolated_with_its_lower_orders(tmp_path_factory, seed, order):
    random = np.random.default_rng(seed)
    words = ["a", "b", "c", "</s>"]
    first_terms = {(word,): 1 / len(words) for word in words}
    back_offs = {}
    for length in range(1, order):
        for history in [ngram for ngram in first_terms if len(ngram) == length and ngram[-1] != "</s>"]:
            listed = [word for word in words if word == "a" or random.random() < 0.5]
            back_offs[history], *shares = random.dirichlet(np.full(1 + len(listed), 3))
            first_terms |= {(*history, word): share for word, share in zip(listed, shares)}

    def probability(ngram):
        lower = back_offs.get(ngram[:-1], 1) * probability(ngram[1:]) if len(ngram) > 1 else 0
        return first_terms.get(ngram, 0) + lower

    logs = {ngram: (math.log(share), math.log(back_offs.get(ngram, 1))) for ngram, share in first_terms.items()}
    path = write_arpa(tmp_path_factory.getbasetemp() / "lm.ilm", logs)
    path.write_text("iARPA\n\n" + path.read_text())
    table = read_arpa(path)
    for history in product("abc", repeat=order - 1):
        found = [10 ** log10_of_last(table, *history, word) for word in words]
        assert found == pytest.approx([probability((*history, word)) for word in words], rel=1e-4)
        assert sum(found) == pytest.approx(1, rel=1e-4)


def test_only_files_with_a_special_reading_get_other_keys(tmp_path):
    path = tmp_path / "lm"
    assert special_reading(write(path, {"</s>": (-1,), "café": (-1,)})) == ()
    path.write_text("iARPA\n" + path.read_text("utf-8"), "utf-8")
    assert special_reading(path) == ("interpolated",)
    for word in ("10\xa0000", "one\u200b"):
        assert special_reading(write(path, {"</s>": (-1,), word: (-1,)})) == ("verbatim words",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"qARPA 2 256 256\n\n\\data\\\nngram 1= 1\n", "quantised format qARPA"),
        (b"blmt 3       1818       5421       6394\n", "binary language model of IRSTLM"),
        (b"Qblmt 3 1818 5421 6394\n", "binary language model of IRSTLM"),
    ],
)
def test_the_other_formats_of_irstlm_are_named(tmp_path, content, message):
    (tmp_path / "lm").write_bytes(content)
    with pytest.raises(TandemError, match=message):
        read_arpa(tmp_path / "lm")
