"""Times, sets and forms of the tables that list a corpus."""

import json
import math

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from toy import RATE

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.corpora.recordings import listed_cuts
from tandem.corpora.table import list_table
from tandem.errors import gathering
from tandem.steps.own_corpora import Folder
from tandem.transcripts.clock_times import read_time


def corpus(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            soundfile.write(root / name, np.zeros(4 * RATE), RATE)
        else:
            (root / name).write_text(content, "utf-8")
    return root


def rows(root, table):
    return list_table(corpus(root, {"a.wav": None, "t": table}) / "t", root, None)["train"]


def texts(root, **fields):
    listing = Folder(root=root, **fields).listing_as_written()
    return {name: [(one.audio.name, one.text) for one in part] for name, part in listing.items()}


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        ("offset,duration", "2.5,1.0"),
        ("start,dur", "2.5,1"),
        ("start_sec,end_sec", "2.5,3.5"),
        ("Start (ms),End (ms)", "2500,3500"),
        ("startMs,duration [ms]", "2500,1000"),
        ("start_sample,end_sample", "20000,28000"),
        ("start_sample,end_sample,sample_rate", "40000,56000,16000"),
        ("onset,offset", "2.5,3.5"),
        ("from,to", '0:02.5,"00:00:03,500"'),
        ("segment_start_time,segment_end_time", "2.5 s,3500ms"),
        ("Begin Time - hh:mm:ss.ms,End Time - ss.msec", "00:00:02.500,3.5"),
        ("tmin,tmax,duration", "2.5,3.5,1"),
    ],
)
def test_columns_of_times(tmp_path, caplog, headings, times):
    (listed,) = rows(tmp_path, f"audio,{headings},text\na.wav,{times},hi\n")
    assert (listed.id, listed.start, listed.end, caplog.text) == ("a-00002500", 2.5, 3.5, "")


def test_times_that_are_not_used_are_named(tmp_path, caplog):
    rows(tmp_path, "id,audio,von,bis,text,\nu1,a.wav,0,1,hi,x\nu2,a.wav,1,2,ho,\n")
    assert "these columns are not used: von, bis, number 6." in caplog.text
    assert "line 3: is the whole of" in caplog.text
    assert [one.end for one in rows(tmp_path, "audio,start,text\na.wav,2,ho\na.wav,0,hi\n")] == [None, 2]
    assert "each row ends where the next one starts" in caplog.text
    (cut,) = listed_cuts(rows(tmp_path, "audio,duration,text\na.wav,1.5,hi\n"), None, "").values()
    assert cut.duration == 4
    assert "its duration of 1.5 s is not used" in caplog.text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("audio,start_frame,end_frame,text\na.wav,1,2,hi", "line 2: start_frame counts frames"),
        ('audio,start,end,text\na.wav,"1,500",2000,hi', "line 2: the start '1,500' is not a time"),
        ("audio;start_ms;text\na.wav;1,500;hi", "the start '1,500' is not a time"),
        ("audio,start,end,text\na.wav,00:00:01:12,5,hi", "is not a time"),
        ("audio,start,end,text\na.wav,2500,3500,hi", "does not lie within.*start_ms"),
        ("a.wav|ann|Thirty three.", r"has 3 fields, not 2.*audio\|speaker\|text"),
        ('{"audio": "a.wav", "text": "hi"}\n{"audio": "a.wav"', "line 2: is not JSON"),
        ('{"audio": "a.wav", "text": "hi"}\n{"audio": "a.wav"}', "line 2: has no text"),
        ('{"audio": "a.wav", "label": "hi"}', "no key for the text, only audio, label"),
    ],
)
def test_faults_are_named(tmp_path, table, message):
    with pytest.raises(TandemError, match=message):
        listed_cuts(rows(tmp_path, table), None, "")


def test_json_lines_of_nemo_and_hugging_face(tmp_path):
    nemo = (
        '{"audio_filepath": "a.wav", "duration": 1.0, "text": "caf\\u00e9", "speaker": 7}\n\n'
        '{"audio_filepath": "a.wav", "offset": 2.5, "duration": 1, "text": "ho", "speaker": 7}\n'
    )
    assert [(one.speaker, one.text, one.start, one.end) for one in rows(tmp_path, nemo)] == [
        ("7", "café", 0, 1),
        ("7", "ho", 2.5, 3.5),
    ]
    exported = {"path": "gone.wav", "audio": {"path": "a.wav", "bytes": None}, "sentence": "hi"}
    for table in (
        '{"file_name": "a.wav", "transcription": "hi"}',
        json.dumps(exported),
        json.dumps([exported], indent=1),
    ):
        assert [(one.id, one.text, one.end) for one in rows(tmp_path, table)] == [("a", "hi", None)]


def test_tables_named_after_the_sets_are_the_sets(tmp_path, caplog):
    names = ("train", "dev", "test")
    expected = {name: [(f"{name}.wav", name)] for name in names}
    voice = {f"{name}.tsv": f"path\tsentence\n{name}.wav\t{name}\n" for name in (*names, "validated")}
    root = corpus(tmp_path / "voice", voice | {f"clips/{name}.wav": None for name in names})
    assert texts(root) == expected
    assert "validated.tsv are not used" in caplog.text
    job = compose_job("data=folder", f"data.root={root}", "data.table=dev.tsv")
    assert job.data.table == root / "dev.tsv"
    lines = {name: json.dumps({"file_name": f"{name}.wav", "text": name}) for name in names}
    nemo = {f"{name}_manifest.json": lines[name] for name in names} | {f"{name}.wav": None for name in names}
    assert texts(corpus(tmp_path / "nemo", nemo | {"config.json": "{}"})) == expected
    face = {f"data/{name}/metadata.jsonl": lines[name] for name in names}
    assert texts(corpus(tmp_path / "face", face | {f"data/{name}/{name}.wav": None for name in names})) == expected


def test_lj_speech(tmp_path):
    table = 'LJ-1|"It" was in 1850.|"It" was in eighteen fifty.\nLJ-2|Yes.|Yes.\n'
    root = corpus(tmp_path, {"metadata.csv": table, "wavs/LJ-1.wav": None, "wavs/LJ-2.wav": None})
    assert texts(root) == {"train": [("LJ-1.wav", '"It" was in eighteen fifty.'), ("LJ-2.wav", "Yes.")]}


@given(st.integers(0, 10**8))
def test_all_spellings_of_a_time_agree(ms):
    clock = f"{ms // 3600000}:{ms // 60000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03}"
    spellings = [clock, clock.replace(".", ","), f"{ms // 60000}:{clock[-6:]}", f"{ms} ms", f"{ms / 1000}s"]
    assert {*map(read_time, spellings), read_time(str(ms), 1e-3)} == {ms / 1000}
    assert math.isnan(read_time("1:75"))


VALUES = st.one_of(
    st.sampled_from(["a.wav", "", "0:01", "²", "\ud800", "\0", "x" * 300, "train", -1, 0, 2, None, True, [], {}]),
    st.floats(),
)
KEYS = st.sampled_from(["audio", "text", "offset", "end_sample", "duration", "sr", "channel", "split", "id", "x"])


@given(st.lists(st.dictionaries(KEYS, VALUES, max_size=4), max_size=6))
def test_any_json_lines_are_read_or_named(tmp_path_factory, objects):
    root = tmp_path_factory.mktemp("json")
    table = "\n".join(json.dumps({"audio": "a.wav", "text": "hi", **fields}) for fields in objects)
    corpus(root, {"a.wav": None, "t": table})
    with gathering() as problems:
        listed = [one for part in list_table(root / "t", root, None).values() for one in part]
        assert all(0 <= one.start < (one.end or math.inf) for one in listed)
        assert len(listed) + len(problems) >= len(objects)
    assert all(str(root) in problem for problem in problems)
