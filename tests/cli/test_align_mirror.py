"""`tandem align` with `--mirror` and `--train`: the corpus's layout, the user's own tiers, ELAN and stress."""

import json
import re
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from praatio import textgrid
from toy import RATE, SMALL, WORDS, results_in, run_job, speak

from tandem import Experiment, Recognizer, TandemError
from tandem.cli.align import align
from tandem.cli.boundaries import boundaries
from tandem.cli.table import print_results
from tandem.cli.transcribe import transcribe
from tandem.lexicon.stress import StressMarks
from tandem.recognizer import refining

TUTORIAL = Path(__file__).parents[2] / "docs/aligning-tutorial.md"
THEIR_ELAN = """<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT AUTHOR="me" DATE="2020-01-01T00:00:00Z" FORMAT="3.0" VERSION="3.0">
<HEADER TIME_UNITS="milliseconds">
<MEDIA_DESCRIPTOR MEDIA_URL="file:///gone/talk.wav" MIME_TYPE="audio/x-wav" TIME_ORIGIN="100"/></HEADER>
<TIME_ORDER><TIME_SLOT TIME_SLOT_ID="ts1" TIME_VALUE="0"/><TIME_SLOT TIME_SLOT_ID="ts3" TIME_VALUE="1100"/></TIME_ORDER>
<TIER LINGUISTIC_TYPE_REF="text" TIER_ID="utterances"><ANNOTATION>
<ALIGNABLE_ANNOTATION ANNOTATION_ID="a7" TIME_SLOT_REF1="ts1" TIME_SLOT_REF2="ts3">
<ANNOTATION_VALUE>cad ab</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
<TIER LINGUISTIC_TYPE_REF="note" PARENT_REF="utterances" TIER_ID="translation"><ANNOTATION>
<REF_ANNOTATION ANNOTATION_ID="a8" ANNOTATION_REF="a7"><ANNOTATION_VALUE> a &lt;b&gt; </ANNOTATION_VALUE>
</REF_ANNOTATION></ANNOTATION></TIER>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="text" TIME_ALIGNABLE="true"/>
<LINGUISTIC_TYPE CONSTRAINTS="Symbolic_Association" LINGUISTIC_TYPE_ID="note" TIME_ALIGNABLE="false"/>
</ANNOTATION_DOCUMENT>"""


def entries(path):
    grid = textgrid.openTextgrid(str(path), False, "error")
    return {tier.name: [tuple(entry) for entry in tier.entries] for tier in grid.tiers}


def exactly(*rows):
    """To within what the second pass reaches on these sounds."""
    return [(pytest.approx(start, abs=0.008), pytest.approx(end, abs=0.008), text) for start, end, text in rows]


def save_grid(path, seconds, **tiers):
    grid = textgrid.Textgrid()
    for name, rows in tiers.items():
        kind = textgrid.PointTier if len(rows[0]) == 2 else textgrid.IntervalTier
        grid.addTier(kind(name, rows, 0, seconds))
    grid.save(str(path), "short_textgrid", True)
    return entries(path)


def elan_tiers(path):
    document = ElementTree.parse(path).getroot()
    times = {slot.get("TIME_SLOT_ID"): int(slot.get("TIME_VALUE")) / 1000 for slot in document.iter("TIME_SLOT")}
    ids = [value for part in document.iter() for key, value in part.items() if key.endswith("_ID")]
    assert len(ids) == len(set(ids))
    assert re.fullmatch("HEADER TIME_ORDER (TIER )+(LINGUISTIC_TYPE )+", "".join(f"{part.tag} " for part in document))
    return {
        tier.get("TIER_ID"): [
            (times.get(one.get("TIME_SLOT_REF1")), times.get(one.get("TIME_SLOT_REF2")), one[0].text) for (one,) in tier
        ]
        for tier in document.iter("TIER")
    }


def test_the_second_pass_is_on_by_default_for_old_models_and_from_python(format_1_model, timed, tmp_path, monkeypatch):
    truth = exactly((0.3, 0.4, "c"), (0.4, 0.5, "a"), (0.5, 0.6, "d"), (0.8, 0.9, "a"), (0.9, 1.0, "b"))
    align([format_1_model, timed, "-o", str(tmp_path / "two")])
    align([format_1_model, timed, "-o", str(tmp_path / "one"), "--no-refine"])
    assert entries(tmp_path / "two/a_take.TextGrid")["phones"] == truth
    first_pass = entries(tmp_path / "one/a_take.TextGrid")["phones"]
    assert first_pass != truth
    # Frames of 25 ms, one every 10, meet 7.5 ms after each hundredth of a second.
    assert all(start % 0.01 == pytest.approx(0.0075, abs=0.0006) for start, _, _ in first_pass)
    monkeypatch.setattr(refining, "GROUP_SECONDS", 1)
    results = list(Recognizer.load(format_1_model).align([timed, "none.wav", timed, timed], [["cad", "ab"]] * 4))
    assert isinstance(results.pop(1), TandemError)
    assert [[(phone.start, phone.end, phone.text) for phone in result.phones] for result in results] == [truth] * 3


def test_output_mirrors_the_corpus_and_carries_every_tier_over(model, say, tmp_path):
    say(tmp_path / "in/ann/day 1/a (2).wav", "...cad..ab..", "cad ab")
    mono, _ = soundfile.read(say(tmp_path / "in/bob/talk.wav", "...cad...bca...db..."))
    soundfile.write(tmp_path / "in/bob/talk.wav", np.stack([mono, mono], axis=1), RATE)  # which is read from a copy
    tiers = {"A": [(0, 0.75, "cad"), (1.35, 2, "db")], "Bob Lee": [(0.75, 1.35, "bca")], "tones": [(1 / 3, "H*")]}
    theirs = save_grid(tmp_path / "in/bob/talk.TextGrid", 2, **tiers, notes=[(0.1, 0.2, 'two  "odd"\nlines')])
    align([model, "data=folder", f"data.root={tmp_path / 'in'}", "--mirror", "--elan", "-o", str(tmp_path / "out")])
    words = exactly((0.3, 0.6, "cad"), (0.8, 1.0, "ab"))
    assert entries(tmp_path / "out/ann/day 1/a (2).TextGrid")["words"] == words
    assert elan_tiers(tmp_path / "out/ann/day 1/a (2).eaf")["words"] == words
    assert 'RELATIVE_MEDIA_URL="../../../in/ann/day 1/a (2).wav"' in (tmp_path / "out/ann/day 1/a (2).eaf").read_text()
    found = entries(tmp_path / "out/bob/talk.TextGrid")
    assert {name: found.pop(name) for name in theirs} == theirs
    assert sorted(found) == ["A - phones", "A - words", "Bob Lee - phones", "Bob Lee - words"]
    assert found["Bob Lee - words"] == exactly((0.9, 1.2, "bca"))


def test_the_users_own_textgrid_is_rewritten_only_if_asked_and_stays_theirs(model, say, tmp_path):
    plain = say(tmp_path / "ann/plain.wav", "...cad..ab..", "cad ab")
    audio = say(tmp_path / "ann/talk.wav", "...cad..ab..")
    path = tmp_path / "ann/talk.TextGrid"
    theirs = save_grid(path, 1.2, utterances=[(0, 1.2, "cad ab")], words=[(0.25, 0.65, "cad")])
    in_place = [model, "data=folder", f"data.root={tmp_path}", "--mirror", "-o", str(tmp_path)]
    with pytest.raises(TandemError, match=r"ann/talk\.TextGrid are your own files"):
        align(in_place)
    assert entries(path) == theirs
    for _ in range(2):
        align([*in_place, "--overwrite"])
        assert list(entries(path)) == ["utterances", "words", "tandem words", "tandem phones"]
        assert list(entries(tmp_path / "ann/plain.TextGrid")) == ["words", "phones"]
    assert entries(path)["words"] == theirs["words"]
    written = path.read_bytes()
    with pytest.raises(TandemError, match="your own files"):
        align([model, audio, "--mirror", "-o", str(tmp_path)])
    # Another model's run removes the files of this one, but not the user's.
    Recognizer.load(model, lm_weight=3.0).save(other := tmp_path / ".other")
    align([str(other), plain, "-o", str(tmp_path), "--overwrite"])
    assert not (tmp_path / "ann/plain.TextGrid").exists()
    assert path.read_bytes() == written


def test_an_elan_file_keeps_its_tiers_and_its_clock(model, say, tmp_path):
    audio = say(tmp_path / "in/talk.wav", "...cad..ab..")
    (tmp_path / "in/talk.eaf").write_text(THEIR_ELAN)
    align([model, audio, "--mirror", "--tiers=utt*", "-o", str(tmp_path / "out")])
    found = elan_tiers(tmp_path / "out/talk.eaf")
    assert (found["utterances"], found["translation"]) == ([(0, 1.1, "cad ab")], [(None, None, " a <b> ")])
    assert found["words"] == exactly((0.2, 0.5, "cad"), (0.7, 0.9, "ab"))
    assert entries(tmp_path / "out/talk.TextGrid")["words"] == exactly((0.3, 0.6, "cad"), (0.8, 1.0, "ab"))


def test_an_alignment_in_the_corpus_does_not_take_the_place_of_its_transcript(model, say, tmp_path, caplog):
    say(tmp_path / "talk.wav", "...cad..ab..")
    (path := tmp_path / "talk.eaf").write_text(THEIR_ELAN.replace(">cad ab<", ">cad db<"))
    in_place = [model, "data=folder", f"data.root={tmp_path}", "--mirror", "--overwrite", "-o", str(tmp_path)]
    align(in_place)
    path.write_text(path.read_text().replace(">cad db<", ">cad ab<"))
    align(in_place)
    assert entries(tmp_path / "talk.TextGrid")["words"] == exactly((0.3, 0.6, "cad"), (0.8, 1.0, "ab"))
    assert [text for *_, text in elan_tiers(path)["tandem words"]] == ["cad", "ab"]
    assert "is not used" not in caplog.text


def test_two_recordings_may_not_share_a_textgrid(model, say, tmp_path):
    files = [say(tmp_path / f"a.{suffix}", "...ab..", "ab") for suffix in ("wav", "flac")]
    with pytest.raises(TandemError, match=r"would share a\.TextGrid"):
        align([model, *files, "--mirror", "-o", str(tmp_path / "out")])


def test_stress_comes_from_the_users_lexicon_and_then_from_cmudict(tmp_path):
    (tmp_path / "lexicon.txt").write_text("RECORD(2) 0.5 r eh1 k er0 d # a noun\nrecord r eh2 k er1 d\nthe DH AH\n")
    marks = StressMarks(["Record", "the", "zzz"], [tmp_path / "lexicon.txt"])
    assert marks("Record", ["R", "EH", "K", "ER", "D"]) == ["R", "EH1", "K", "ER0", "D"]
    assert marks("record", ["R", "IH", "K", "AO", "R", "D"]) == ["R", "IH0", "K", "AO1", "R", "D"]
    assert marks("the", ["DH", "AH"]) == ["DH", "AH0"]
    assert marks("zzz", ["Z"]) is None


def write_folder(root):
    """Speakers' folders, as the tutorial has them. The toy's phones are ARPAbet's, with stress."""
    random = np.random.default_rng(0)
    for speaker in ("ann", "bob", "eve"):
        (root / speaker).mkdir(parents=True)
        for take in range(1, 9):
            words = random.choice(list(WORDS), 4)
            soundfile.write(root / speaker / f"{take:03}.wav", speak(words, random), RATE)
            (root / speaker / f"{take:03}.txt").write_text(" ".join(words))
    phones = {"a": "AA1", "b": "B", "c": "K", "d": "D"}
    lines = [f"{word} {' '.join(map(phones.get, letters))}\n" for word, letters in WORDS.items()]
    (root / "lexicon.txt").write_text("".join(lines))


def test_the_tutorial_runs(say, tmp_path, monkeypatch, capsys):
    from tandem.cli.check import check

    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "corpus")
    say(tmp_path / "corpus/ann/known.wav", "...cad..ab..", "CAD AB")
    say(tmp_path / "later/dan/001.wav", "....db.bca..", "DB BCA")
    for line in re.findall(r"(?m)^tandem (.*)", TUTORIAL.read_text("utf-8")):
        name, *arguments = shlex.split(line)
        if name == "boundaries":
            (tmp_path / "corrected/ann").mkdir(parents=True)
            save_grid(tmp_path / "corrected/ann/known.TextGrid", 1.2, words=[(0.3, 0.6, "cad"), (0.8, 1.0, "ab")])
        capsys.readouterr()
        if name == "check":
            with pytest.raises(SystemExit, match="False"):
                check(arguments)
        else:
            {"align": align, "boundaries": boundaries}[name](arguments)
        if name == "boundaries":
            assert float(re.search(r"\| words \| 4 \| (\S+)", capsys.readouterr().out)[1]) < 8
    recordings = sorted(path.relative_to("corpus") for path in Path("corpus").rglob("*.wav"))
    for folder in ("aligned", "corpus"):
        assert (
            sorted(path.relative_to(folder).with_suffix(".wav") for path in Path(folder).rglob("*.TextGrid"))
            == recordings
        )
    assert [label for *_, label in entries("corpus/ann/known.TextGrid")["phones"]] == ["K", "AA1", "D", "AA1", "B"]
    assert entries("later/dan/001.TextGrid")["words"] == exactly((0.4, 0.6, "DB"), (0.7, 1.0, "BCA"))
    kinds = {path.name.rpartition("-")[0] for path in Path("store").iterdir()}
    assert "train" in kinds
    assert not kinds & {"lm", "graph", "phone_graph", "lattices", "tune"}
    with pytest.raises(TandemError, match="trained only to align"):
        transcribe(["aligned/model", "later/dan/001.wav"])
    unigrams = "".join(f"-0.7 {word}\n" for word in ("<s>", "</s>", *WORDS))
    Path("lm.arpa").write_text(f"\\data\\\nngram 1=6\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
    transcribe(["aligned/model", "later/dan/001.wav", "--lm=lm.arpa"])
    assert capsys.readouterr().out.endswith("\tDB BCA\n")


@pytest.mark.exhaustive
def test_training_takes_every_set_even_if_they_share_ids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "corpus/train")
    shutil.move("corpus/train/lexicon.txt", "mine.txt")
    shutil.copytree("corpus/train/ann", "corpus/test/ann")
    align(["--train", "data=folder", "data.root=corpus", "--lexicon=mine.txt", "system=mono", "-o", "out"])
    assert len(list(Path("out/train").rglob("*.TextGrid"))) == 24
    assert len(list(Path("out/test/ann").glob("*.TextGrid"))) == 8
    (index,) = Path("store").glob("folder-*/*.utterances.json")
    assert len(json.loads(index.read_text())) == 32
    assert "AA" in Recognizer.load("out/model").hmm.phones


@pytest.mark.parametrize("arguments", [["-o", "out"], ["data=demo"], ["data=demo", "-o", "out", "--set=dev"]])
def test_training_needs_a_whole_corpus_and_a_folder(arguments, capsys):
    with pytest.raises(SystemExit):
        align(["--train", *arguments])
    assert "error: --train" in capsys.readouterr().err


def test_a_run_needs_no_dev_set_and_may_score_nothing(trained, tmp_path, capsys):
    folder, overrides = trained
    results = run_job(tmp_path / "unscored", *overrides, "decode.sets=[]")
    assert (results["sets"], results["lm_weight"]) == ({}, results_in(folder)["lm_weight"])
    write_folder(tmp_path / "corpus")
    whole = ["data=folder", f"data.root={tmp_path / 'corpus'}", "data.dev_fraction=0", f"store={tmp_path / 'store'}"]
    results = run_job(tmp_path / "whole", *whole, *SMALL, "system=mono", "decode.lm_weight=11")
    assert (results["sets"], results["lm_weight"]) == ({}, 11)
    assert {step.state for step in Experiment(*whole, *SMALL, "system=mono").plan()} == {"stored"}
    print_results([results])
    transcribe([str(tmp_path / "whole/model"), str(tmp_path / "corpus/ann/001.wav")])
    assert capsys.readouterr().out.endswith((tmp_path / "corpus/ann/001.txt").read_text() + "\n")
