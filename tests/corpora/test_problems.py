"""Many problems of one kind come as a few examples and a count."""

import re

import pytest
from toy import sets_of

from tandem import TandemError
from tandem.cli.check import check
from tandem.errors import some


@pytest.fixture
def faulty(toy_corpus, tmp_path):
    """One row with a wrong set, then 40 with missing audio, and 30 words that the lexicon lacks."""
    audio = toy_corpus / "train/1/1/1-1-0.flac"
    rows = [f"{audio},AB,later,s,a", *(f"gone{n}.wav,AB,train,s,b{n}" for n in range(40))]
    rows += [f"{audio},AB AB x{n},train,s,c{n}" for n in range(30)]
    (tmp_path / "list.csv").write_text("\n".join(["audio,text,set,speaker,id", *rows]))
    return ["data=folder", f"data.root={tmp_path}", f"data.lexicon={toy_corpus}/lexicon.txt", "data.sample_rate=8000"]


def test_check_gives_errors_first_and_the_commonest_kind_first(faulty, tmp_path, capsys):
    with pytest.raises(SystemExit, match="True"):
        check([*faulty, f"store={tmp_path / 'store'}"])
    expected = [
        *(f"error: .*there is no file 'gone{n}.wav'" for n in range(3)),
        "error: ... and 37 more like these, 40 in all",
        "error: .*'later' is not a set",
        *(f"warning: .*the word x{n} is not in the lexicon" for n in range(3)),
        "warning: ... and 27 more like these, 30 in all",
    ]
    lines = capsys.readouterr().out.splitlines()
    assert [bool(re.match(pattern, line)) for pattern, line in zip(expected, lines)] == [True] * len(expected)
    assert lines[-1].startswith("41 errors")
    with pytest.raises(SystemExit, match="True"):
        check([*faulty, f"store={tmp_path / 'store'}", "--all"])
    assert capsys.readouterr().out.count("error: ") == 41


def test_a_rare_error_of_a_run_is_not_hidden_by_a_common_one(faulty, tmp_path):
    with pytest.raises(TandemError, match=r"(?s)gone2.*\n\.\.\. and 37 more like these.*\n.*'later' is not a set"):
        sets_of(tmp_path, *faulty)


def test_a_run_gives_a_few_warnings_of_each_kind(toy_corpus, tmp_path, caplog):
    for number in range(12):
        (tmp_path / f"{number}.flac").symlink_to(
            toy_corpus / f"train/{1 + number % 4}/1/{1 + number % 4}-1-{number // 4}.flac"
        )
        (tmp_path / f"{number}.txt").write_text("one")
        (tmp_path / f"lost{number}.txt").write_text("two")
    sets_of(tmp_path / ".elsewhere", "data=folder", f"data.root={tmp_path}")
    assert sum("has no audio" in message for message in set(caplog.messages)) == 3
    assert "and 9 more like these, 12 in all" in caplog.text


def test_marks_without_a_shape_are_shown():
    assert some(["a\u200cb", "é\u00ad"]) == "a\\u200cb, é\\xad"
