"""`align`, `extract` and `adapt` replace only what Tandem wrote and nobody has changed."""

import json
import shutil

import pytest

from tandem import Recognizer, TandemError
from tandem.cli.adapt import adapt
from tandem.cli.align import align
from tandem.cli.extract import extract


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "options", "file"),
    [
        (align, [], "take[1].TextGrid"),
        (align, [], "phones.txt"),
        (extract, [], "feats.scp"),
        (extract, ["--format=numpy"], "take[1].npy"),
        (adapt, ["--iterations=1"], "model.json"),
    ],
)
def test_a_second_run_works_and_a_changed_file_needs_the_flag(model, say, tmp_path, command, options, file):
    out = tmp_path / "out"
    arguments = [model, say(tmp_path / "take[1].wav", "...cad..ab..", "cad ab"), *options, "-o", str(out)]
    command(arguments)
    command(arguments)
    written = (out / file).read_bytes()
    (out / file).write_text("the user's own")
    before = contents(out)
    with pytest.raises(TandemError, match="was changed after Tandem wrote it"):
        command(arguments)
    assert contents(out) == before
    command([*arguments, "--overwrite"])
    assert (out / file).read_bytes() == written


@pytest.mark.parametrize("command", [align, extract])
def test_if_every_input_fails_the_earlier_result_stays_whole(model, timed, tmp_path, command):
    out = tmp_path / "out"
    (broken := tmp_path / "broken.wav").write_text("no audio")
    broken.with_suffix(".txt").write_text("ab")
    with pytest.raises(SystemExit):
        command([model, str(broken), timed, "-o", str(out)])
    before = contents(out)
    assert any(b"a_take" in content for content in before.values())
    with pytest.raises(SystemExit):
        command([model, str(broken), "-o", str(out)])
    assert contents(out) == before


def test_adapt_leaves_a_run_alone_but_not_a_model_that_was_only_scored(model, trained, tmp_path):
    run = tmp_path / "run"
    adapt([model, "--beam=20", "-o", str(run / "model")])
    (run / "results.json").write_text(json.dumps({"format": 1, "system": "sat", "model": str(run / "model")}))
    adapt([model, "--beam=21", "-o", str(run / "model")])
    shutil.copy(trained[0] / "results.json", run)
    for folder in (run, run / "model"):
        with pytest.raises(TandemError, match="belongs to a run"):
            adapt([model, "--beam=22", "-o", str(folder)])
    assert Recognizer.load(run / "model").beams.beam == 21
