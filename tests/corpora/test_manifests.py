"""Lhotse's cuts as its own methods make them, Shar, and recipes."""

import json

import numpy as np
import pytest
import soundfile
from lhotse import CutSet, Recording, RecordingSet, SupervisionSegment, SupervisionSet
from toy import RATE, sets_of

from tandem import TandemError
from tandem.cli.check import check
from tandem.corpora.cuts import load_cut
from tandem.corpora.manifests import read_utterances, utterances_of

RAMP = np.arange(6 * RATE) / (8 * RATE)
TURNS = {"a": (0, 2.5), "b": (1.5, 4.5), "c": (3, 3.5), "d": (5, 6)}


@pytest.fixture
def meeting(tmp_path):
    soundfile.write(tmp_path / "meeting.wav", RAMP, RATE)
    turns = [SupervisionSegment(n, "meeting", a, b - a, 0, text=n, speaker=n) for n, (a, b) in TURNS.items()]
    recordings = RecordingSet.from_recordings([Recording.from_file(tmp_path / "meeting.wav")])
    return CutSet.from_manifests(recordings, SupervisionSet.from_segments(turns))


def assert_are_the_turns(cuts):
    assert sorted(cut.id for cut in cuts) == list(TURNS)
    for cut in cuts:
        start, end = (int(RATE * time) for time in TURNS[cut.id])
        np.testing.assert_allclose(load_cut(cut, RATE), RAMP[start:end], atol=1e-4)


def test_overlapping_and_overhanging_supervisions_are_read_once_and_whole(meeting):
    for cuts in (meeting, meeting.trim_to_supervisions(), meeting.cut_into_windows(2), meeting.cut_into_windows(0.25)):
        assert_are_the_turns(utterances_of([cuts.to_eager()], "cuts"))


def test_a_neighbour_whose_own_cut_is_in_another_set_stays_out(meeting, caplog):
    only_a = CutSet.from_cuts(list(meeting.trim_to_supervisions())[:1])
    assert [cut.id for cut in utterances_of([only_a], "cuts")] == ["a"]
    assert "supervisions b lie only partly in the cuts" in caplog.text


def test_shar(meeting, tmp_path):
    for name in ("train", "dev", "test"):
        (folder := tmp_path / "shar" / name).mkdir(parents=True)
        meeting.trim_to_supervisions().to_shar(folder, {"recording": "flac"}, shard_size=3)
    (tmp_path / "meeting.wav").unlink()
    assert_are_the_turns(sets_of(tmp_path, "data=lhotse", f"data.root={tmp_path / 'shar'}")["test"].cuts())


def test_check_lists_all_the_problems_of_manifests(meeting, tmp_path, capsys):
    (cut,) = meeting
    cut.supervisions[0].text = None
    cut.supervisions[1].duration = 9
    cut.supervisions[3].duration = 1.3
    CutSet.from_cuts([cut]).to_file(tmp_path / "cuts_train.jsonl")
    good = (tmp_path / "cuts_train.jsonl").read_text()
    (tmp_path / "cuts_dev.jsonl").write_text(f"{good}{{\n{{}}\n")
    (tmp_path / "cuts_test.jsonl").write_text(good.replace("meeting.wav", "gone.wav"))
    soundfile.write(tmp_path / "meeting.wav", RAMP, 2 * RATE)
    with pytest.raises(SystemExit, match="True"):
        check(["data=lhotse", f"data.root={tmp_path}", f"store={tmp_path / 'store'}"])
    report = capsys.readouterr().out
    for problem in [
        "supervision a has no text",
        "supervision b (1.5 to 10.5 s) does not lie within",
        "d end up to 0.5 s after",
        "cuts_dev.jsonl, line 2",
        "cuts_dev.jsonl, line 3",
        "gone.wav: there is no such file",
        "meeting.wav: has 3 s at 16000 Hz",
        "sampled at 8000 Hz and the features at 16000 Hz",
    ]:
        assert problem in report


@pytest.mark.parametrize(
    ("name", "form", "encoding"),
    [
        ("cuts.jsonl", "{}\r\n\r\n \r\n", "utf-8-sig"),
        ("CUTS.JSONL", "{}", "utf-8"),
        ("cuts.jsonl", "[\n{}\n]", "utf-16"),
        ("cuts.json", "[{}]", "cp1252"),
    ],
)
def test_manifests_as_editors_save_them(meeting, tmp_path, name, form, encoding):
    (cut,) = meeting
    cut.supervisions[0].text = "café"
    (tmp_path / name).write_bytes(form.format(json.dumps(cut.to_dict(), ensure_ascii=False)).encode(encoding))
    cuts = read_utterances([tmp_path / name], encoding="cp1252")
    assert_are_the_turns(cuts)
    assert cuts[0].supervisions[0].text == "café"


@pytest.mark.parametrize(
    ("field", "value"), [("start", "1.5"), ("start", None), ("duration", float("nan")), ("channel", 0.0)]
)
def test_a_value_that_is_no_fit_number_is_named(meeting, tmp_path, field, value):
    (fields,) = meeting.to_dicts()
    fields["supervisions"][1][field] = value
    (tmp_path / "cuts.jsonl").write_text(json.dumps(fields))
    with pytest.raises(TandemError, match=f"cuts.jsonl: the {field} of b is {value!r}"):
        read_utterances([tmp_path / "cuts.jsonl"])


def test_a_recipe_that_writes_into_its_output_folder(tmp_path):
    for name in ("train", "dev", "test"):
        for kind in ("sph", "stm"):
            (tmp_path / "ted/legacy" / name / kind).mkdir(parents=True)
        soundfile.write(tmp_path / f"ted/legacy/{name}/sph/{name}.sph", RAMP, RATE, format="NIST")
        (tmp_path / f"ted/legacy/{name}/stm/{name}.stm").write_text(f"{name} 1 {name} 1.0 2.0 <o,f0,male> hi there\n")
    sets = sets_of(tmp_path, "data=recipe", "data.recipe=tedlium", f"data.root={tmp_path / 'ted'}")
    assert [(u.speaker, u.words) for u in sets["test"].utterances] == [("test", ["hi", "there"])]
