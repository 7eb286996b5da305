from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from made_runs import write_run

from tandem.audio.silence_report import SilenceCut
from tandem.decoding.hypotheses import BestWords
from tandem.evaluation.scorer import Scorer, edit_distance
from tandem.evaluation.wer import tokens
from tandem.pipeline.results import DecodedSet
from tandem.reports.report import summary_table
from tandem.reports.runs import Run, recorded_rate


@cache
def levenshtein(first, second):
    if not first or not second:
        return len(first + second)
    replaced = levenshtein(first[1:], second[1:]) + (first[0] != second[0])
    return min(replaced, levenshtein(first[1:], second) + 1, levenshtein(first, second[1:]) + 1)


def test_the_edit_distance_equals_its_definition():
    random = np.random.default_rng(0)
    for longest in [5] * 200 + [90] * 10:
        first, second = ("".join(random.choice(list("abc"), random.integers(longest))) for _ in range(2))
        assert edit_distance(first, second) == levenshtein(first, second)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "counts"),
    [
        ("one two", "ONETWO", (1, 7)),
        ("e\u0301te\u0301", "\u00e9te", (1, 3)),
        ("[noise] yes", "yes", (2, 5)),
        ("五六 一五", "五 六一 四", (1, 4)),
        ("{ he / she } (uh) is", "he is", (0, 5)),
        ("", "no", (2, 0)),
    ],
)
def test_what_the_cer_counts(reference, hypothesis, counts):
    assert Scorer().character_errors(reference.split(), hypothesis.split()) == counts


def test_a_tag_is_one_character():
    assert tokens(["[noise]", "五六", "<unk>"], "characters") == ["[noise]", "五", "六", "<unk>"]


def test_tuning_on_both_prefers_a_near_miss_to_silence():
    reference = ["wasikunapi", "tiyan"]
    near = ["wasi", "kunapi", "tiyan"]
    silent = ["tiyan"]
    assert Scorer("words").cost(reference, silent) < Scorer("words").cost(reference, near)
    assert Scorer("both").cost(reference, near) == 2 + 1 * 2 / 16 < Scorer("both").cost(reference, silent)


def test_letter_case_can_count():
    words = ["hb", "Hb", "sAr", "hb"], ["Hb", "hb", "sAr", "Hb"]
    assert (Scorer().errors(*words).errors, Scorer(case="keep").errors(*words).errors) == (0, 3)
    assert Scorer(case="dotless").errors(["\u0130ki", "ILIK"], ["iki", "\u0131l\u0131k"]).errors == 0


@pytest.mark.parametrize(("unit", "cer"), [("words", 14.29), ("both", 14.29), ("characters", 0.0)])
def test_results_have_both_rates_in_any_unit(unit, cer):
    decoded = DecodedSet(
        corpus=SimpleNamespace(unit=unit),
        name="dev",
        utterances=[SimpleNamespace(words=["one", "two"], condition={})],
        best=BestWords([["onetwo"]], 0, []),
        posteriors=[[0.5]],
        silence=SilenceCut(),
    )
    results = {"unit": unit, "sets": {"dev": decoded.summary(None)}}
    assert [recorded_rate(results, ["dev"], rate) for rate in ("WER", "CER")] == [100, cer]
    assert results["sets"]["dev"]["cer"] == cer


def test_a_report_counts_the_cer_that_a_run_did_not_record(tmp_path):
    write_run(tmp_path, 2, reference="ONE TWO", heard="ONE TO")
    run = Run.read(tmp_path)
    assert dict(zip(*summary_table([run], run, ["test"]).texts()))["test CER %"] == "14.29"
