"""The commands of docs/elan.md, on a project of chords. Triphones on MFCCs stand in for the pretrained encoder."""

import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from elan_files import eaf
from toy import RATE, SMALL, run_job, speak

from tandem.cli.align import align
from tandem.cli.check import check
from tandem.cli.transcribe import transcribe

PAGE = Path(__file__).parents[2] / "docs/elan.md"
WRITTEN = {"AB": "ash", "CAD": "chall", "DB": "llsh", "BCA": "shcha"}


def write_project(root):
    """Four speakers, each with a tier of numbers, a transcription and a translation. Each has one half-written text."""
    random = np.random.default_rng(0)
    (root / "media").mkdir(parents=True)
    (root / "annotations").mkdir()
    for speaker in ("ann", "bob", "cy", "di"):
        sentences = [random.choice(list(WRITTEN), 3) for _ in range(14)]
        takes = [speak(words, random) for words in sentences]
        edges = np.cumsum([0, *map(len, takes)]) // (RATE // 1000) / 1000
        texts = [" ".join(map(WRITTEN.get, words)) + "." for words in sentences]
        texts[4] = texts[4].split()[0]
        tiers = [
            ({"TIER_ID": f"ref@{speaker}"}, [(edges[n], edges[n + 1], f"story.{n}") for n in range(len(takes))]),
            ({"TIER_ID": f"tx@{speaker}", "PARENT_REF": f"ref@{speaker}"}, texts),
            ({"TIER_ID": f"ft@{speaker}", "PARENT_REF": f"ref@{speaker}"}, ["a translation"] * len(takes)),
        ]
        soundfile.write(root / f"media/take-{speaker}.wav", np.concatenate(takes), RATE)
        (root / f"annotations/{speaker}.eaf").write_text(eaf(*tiers, media=[f"take-{speaker}.wav"]), "utf-8")


def test_from_an_elan_project_to_words_and_times(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_project(tmp_path / "project")
    soundfile.write("new.wav", speak(["CAD", "AB"], np.random.default_rng(1)), RATE)
    page = PAGE.read_text("utf-8")
    name, content = re.search(r"(?s)Save this as `(.*?)`:\n\n```\w+\n(.*?)```", page).groups()
    Path(name).write_text(content)
    checking, training, transcribing, aligning = (shlex.split(line) for line in re.findall(r"(?m)^tandem (.*)", page))

    with pytest.raises(SystemExit) as status:
        check(checking[1:])
    report = capsys.readouterr().out
    assert not status.value.code
    assert "The speech is read from the tiers tx@ann (14 utterances), tx@bob" in report
    assert "units, with their counts in training" in report

    *overrides, system, folder = training
    assert system == "system=pretrained"
    results = run_job(Path(folder.removeprefix("hydra.run.dir=")), *overrides, "system=tri", *SMALL)
    assert results["sets"]["test"]["cer"] < 10
    left_out = list(csv.DictReader(Path("first/left_out.csv").read_text("utf-8-sig").splitlines()))
    assert [len(row["transcript"].split()) for row in left_out] == [1, 1]
    assert all(Path(row["audio"]).is_file() and row["id"] in results["left_out"] for row in left_out)

    transcribe(transcribing[1:])
    assert capsys.readouterr().out.endswith("new.wav\tchall ash\n")
    align(aligning[1:])
    assert {line.split()[4] for line in Path("times/phones.ctm").read_text().splitlines()} == {"a", "ch", "ll", "sh"}
