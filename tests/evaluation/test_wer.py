import re
import shutil
import subprocess

import numpy as np
import pytest

from tandem.evaluation.references import plain_words
from tandem.evaluation.wer import Errors, Hub5Words, count_errors, write_trn


def sclite_counts(folder, references, hypotheses, *flags):
    sclite = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
    if not shutil.which(sclite[0]):
        pytest.skip("needs NIST's sclite (Debian package sctk)")
    for side, texts in {"ref": references, "hyp": hypotheses}.items():
        write_trn(folder / side, ((f"s_{index}", words) for index, words in enumerate(texts)))
    arguments = ["-r", "ref", "trn", "-h", "hyp", "trn", "-i", "spu_id", *flags, "-o", "pra", "stdout"]
    report = subprocess.run([*sclite, *arguments], cwd=folder, capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"id: \(s_(\d+)\)\nScores: \(#C #S #D #I\) (\d+) (\d+) (\d+) (\d+)", report)
    counts = sorted(list(map(int, row)) for row in rows)
    return [Errors(correct + wrong + missed, wrong, missed, added) for _, correct, wrong, missed, added in counts]


def test_counts_equal_sclite_on_every_utterance(tmp_path):
    random = np.random.default_rng(0)
    refs, hyps = ([list(random.choice(list("abcdeA"), random.integers(0, 14))) for _ in range(3000)] for _ in range(2))
    assert list(map(count_errors, refs, hyps)) == sclite_counts(tmp_path, refs, hyps)


def test_errors_add_up_to_a_rate():
    errors = count_errors(["a", "b", "c"], ["a", "x", "c", "d"]) + count_errors(["e"], [])
    assert (errors, errors.wer) == (Errors(4, 1, 1, 1), 75)


def random_markup(random, words, most):
    def phrase(least, longest):
        chosen = random.choice(words, random.integers(least, longest + 1))
        return [f"({word})" if random.random() < 0.15 else str(word) for word in chosen]

    text = []
    for _ in range(random.integers(most + 1)):
        alternatives = [" ".join(phrase(index == 0, 2)) or "@" for index in range(random.integers(2, 4))]
        text += f"{{ {' / '.join(alternatives)} }}".split() if random.random() < 0.25 else phrase(1, 1)
    return text


@pytest.mark.parametrize(("flags", "kind"), [(["-D"], list), (["-D", "-F"], Hub5Words)])
def test_alternatives_optional_words_and_fragments_equal_sclite(tmp_path, flags, kind):
    random = np.random.default_rng(0)
    words = ["a", "b", "ab", "cb", "a-", "-b", "D"]
    refs, hyps = ([random_markup(random, words, 7) for _ in range(1500)] for _ in range(2))
    expected = sclite_counts(tmp_path, refs, hyps, *flags)
    assert [count_errors(ref, kind(hyp)) for ref, hyp in zip(refs, hyps)] == expected


def test_the_case_of_other_letters_is_ignored_too_unlike_in_sclite(tmp_path):
    assert count_errors(["ÉTÉ", "Yes"], ["été", "yes"]) == Errors(2)
    assert sclite_counts(tmp_path, [["ÉTÉ", "Yes"]], [["été", "yes"]]) == [Errors(2, substitutions=1)]


def test_markup_without_sclite():
    reference = ["(uh)", "{", "he", "is", "/", "he's", "/", "@", "}", "(wor-)", "here"]
    assert count_errors(reference, ["he's", "here"]) == Errors(4)
    assert count_errors(reference, Hub5Words(["um", "he", "is", "word"])) == Errors(5, 1, 1, 0)
    assert plain_words(reference) == ["he", "is", "here"]
    assert count_errors(["{", "a", "/"], ["a"]) == Errors(3, deletions=2)
