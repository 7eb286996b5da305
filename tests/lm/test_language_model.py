import gzip
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ngram_formulas import sentence_score
from toy import LEXICON

from tandem.errors import TandemError
from tandem.lm.language_model import SENTENCE_END, LanguageModel, advance, report_mismatch
from tandem.lm.whole_model import WholeModel
from tandem.ngrams import estimate, read_arpa

ARPA = """A preamble that mentions \\data\\ and
\\1-grams:

\\data\\
ngram  1=    6
ngram 2=3
ngram 3=2
ngram 4=0

\\1-grams:
-99\t<s>\t-0.3
-0.9 </s> -99
-0.5 A -0.2
-0.7 AB -0.4
-1.1 BE
-1.5 ELSEWHERE -0.1
\\2-grams:
-0.2 <s> A -0.15
-0.3 A AB -0.25
-0.4 AB </s>
\\3-grams:
-0.1 <s> A AB
-0.05 BE A A
\\4-grams:
\\end\\
"""
sentences = st.lists(st.sampled_from(["A", "AB", "BE"]), max_size=7)


@pytest.fixture(scope="module")
def ngrams(tmp_path_factory):
    path = tmp_path_factory.mktemp("lm") / "lm.arpa.gz"
    path.write_bytes(gzip.compress(ARPA.encode()))
    return read_arpa(path)


def test_a_sentence_worked_by_hand(ngrams, caplog):
    model = LanguageModel.of(ngrams, LEXICON)
    assert model.score(LEXICON.encode(["A", "AB"])) / math.log(10) == pytest.approx(-0.2 - 0.1 - 0.25 - 0.4)
    report_mismatch(ngrams, LEXICON, "lm.arpa")
    assert "ELSEWHERE" in caplog.text
    assert "CAB" in caplog.text


@given(sentences)
def test_the_automaton_equals_the_back_off_formula(ngrams, words):
    rows = (line.split() for line in ARPA.splitlines() if line.startswith("-"))
    listed = {}
    for score, *rest in rows:
        back_off = rest.pop() if rest[-1].startswith("-") else 0
        listed[tuple(rest)] = (float(score) * math.log(10), float(back_off) * math.log(10))
    for model in (LanguageModel.of(ngrams, LEXICON), WholeModel.of(ngrams, LEXICON)):
        assert model.score(LEXICON.encode(words)) == pytest.approx(sentence_score(listed, words), abs=1e-4)


@given(st.lists(sentences, max_size=8), st.integers(1, 4))
def test_estimated_models_sum_to_one_in_every_history(text, order):
    model = LanguageModel.of(estimate(text, LEXICON.numbers, order), LEXICON)
    for node in range(model.arcs.num_nodes):
        scores = [advance(model.tables, node, word)[1] for word in (SENTENCE_END, *LEXICON.numbers.values())]
        assert sum(map(math.exp, scores)) == pytest.approx(1, abs=1e-5)


def test_estimation_learns_word_order():
    model = LanguageModel.of(estimate([["A", "BE"]] * 9, LEXICON.numbers, 2), LEXICON)
    assert model.score(LEXICON.encode(["A", "BE"])) > math.log(0.9) > model.score(LEXICON.encode(["BE", "A"])) + 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n\\data\\\n", "\n", "no line"),
        ("\\end\\", "", "cut short"),
        ("-1.1 BE", "oops BE", "line 15"),
        ("-1.1 BE", "nan BE", "line 15"),
        ("-0.4 AB </s>", "-0.4 AB", "line 20"),
        ("ngram 2=3", "ngram 2=4", "declares 4 2-grams"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, old, new, message):
    (tmp_path / "bad.arpa").write_text(ARPA.replace(old, new))
    with pytest.raises(TandemError, match=f"bad.arpa.*{message}"):
        read_arpa(tmp_path / "bad.arpa")
