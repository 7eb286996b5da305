"""Transcripts that lie beside their audio."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from toy import RATE, sets_of
from whole_audio import whole_audio

from tandem import TandemError
from tandem.corpora.folder import list_folder, segments_beside, transcript_beside
from tandem.errors import gathering

TURNS = [(0.0, 2.5, "two six"), (2.5, 3.5, "café"), (61.25, 62.0, "15")]


def textgrid(*tiers):
    """In the short form."""
    values = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", 0, 99, "<exists>", len(tiers)]
    for name, intervals in tiers:
        values += ['"IntervalTier"', f'"{name}"', 0, 99, len(intervals)]
        values += [value for start, end, text in intervals for value in (start, end, f'"{text}"')]
    return "\n".join(map(str, values))


def beside(folder, name, content, encoding="utf-8"):
    (folder / name).write_bytes(content.encode(encoding))
    return segments_beside(folder / "talk.wav", None)


SRT = (
    "1\n00:00:00,000 --> 00:00:02,500\n<i>two</i>\n{\\an8}six\n\n2\n00:00:02,500 --> 00:00:03,500 X1:0\ncafé\n\n"
    "3\n00:01:01,250 --> 00:01:02,000\n15\n"
)
FORMS = [
    ("talk.srt", SRT),
    ("talk.en-GB.srt", SRT.replace("\n\n", "\n")),
    ("talk.SRT", SRT.replace("\n", "\n\n")),
    ("talk.txt", SRT),
    (
        "talk.vtt",
        "WEBVTT - a talk\nKind: captions\n\nNOTE not\nspoken\n\nSTYLE\n::cue { color: red }\n\nfirst\n"
        "00:00.000 --> 00:02.500 align:start\n<c.loud>two</c> <00:00:01.000>six\n\n00:02.500 --> 00:03.500\n"
        "caf&eacute;\n\n00:04.000 --> 00:05.000\n\nlast cue\n00:01:01.250 --> 00:01:02.000\n15",
    ),
    ("talk.TextGrid", textgrid(("text", [*TURNS[:2], (3.5, 61.25, " "), TURNS[2]]))),
    ("talk.txt", "0.000000\t2.500000\ttwo six\n\\\t100.0\t900.0\n2.500000\t3.500000\tcafé\n4\t5\t\n61.25\t62\t15\n"),
    ("talk.txt", "start\tend\ttext\n0,000000\t2,500000\ttwo six\n2,500000\t3,500000\tcafé\n61,25\t62\t15\n"),
    ("talk.txt", '0.0,2.5,two six\n2.5,3.5,"café"\n6.125E+01,62.0,15\n'),
    ("talk.txt", '"0,0";"2,5";"two six"\n2,5;3,5;café\n61,25;62;15\n'),
    ("talk.txt", "0E-06\t25e-1\ttwo six\n2.5\t3.5\tcafé\n61.25\t62\t15\n"),
    ("talk.lab", "0.0 2.5 two six\n2.5 3.5 café\n61.25 62.0 15\n"),
    ("talk.txt", "[00:00.000 --> 00:02.500]  two six\n[00:02.500 --> 00:03.500]  café\n[01:01.250 --> 01:02.000] 15"),
    (
        "talk.txt",
        "default\t\t0\t2500\t2500\ttwo six\ndefault\t\t2500\t3500\t1000\tcafé\ndefault\t\t61250\t62000\t750\t15",
    ),
    (
        "talk.txt",
        "default\t\t00:00:00.000\t0.0\t00:00:02.500\t2.5\t00:00:02.500\t2.5\ttwo six\n"
        "default\t\t00:00:02.500\t2.5\t00:00:03.500\t3.5\t00:00:01.000\t1.0\tcafé\n"
        "default\t\t00:01:01.250\t61.25\t00:01:02.000\t62.0\t00:00:00.750\t0.75\t15\n",
    ),
]


@pytest.mark.parametrize(("name", "content"), FORMS, ids=range(len(FORMS)))
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_every_form_gives_the_same_segments(tmp_path, name, content, encoding, newline):
    listed = beside(tmp_path, name, content.replace("\n", newline), encoding)
    assert [(one.start, one.end, one.text) for one in listed] == TURNS
    assert [(one.id, one.recording, one.speaker) for one in listed][1] == ("talk-00002500", "talk", "")
    assert transcript_beside(tmp_path / "talk.wav", None) == ("two six café 15", tmp_path / name)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0 46797 She had your dark suit.\n", "She had your dark suit."),
        ("0 2500000 sil\n2500000 7000000 she -812.5\n7000000 9000000 had\n", "she had"),
        ("0 1200 she\n1200 2500 had\n", "she had"),
        *(
            (text, text)
            for text in ("0 5 7 3", "1, 2, 3, go", "1984 20001 were years", "1.5 2.5 percent", "10:30 is late", "")
        ),
    ],
)
def test_sample_numbers_are_no_words_but_spoken_numbers_are(tmp_path, content, words):
    assert [(one.text, one.start, one.end) for one in beside(tmp_path, "talk.txt", content)] == [(words, 0, None)]


def test_timit_has_its_speakers_below_the_regions(tmp_path):
    (folder := tmp_path / "TRAIN/DR1/FCJF0").mkdir(parents=True)
    for name, content in {"SA1.WAV": "", "SA1.PHN": "", "SA1.TXT": "80 46797 She had"}.items():
        (folder / name).write_text(content)
    assert [(one.speaker, one.text) for one in list_folder(tmp_path, None)["train"]] == [("FCJF0", "She had")]


def test_tiers_and_voices_are_speakers(tmp_path, caplog):
    words = [(1, 1.5, "a"), (1.5, 1.6, "sp"), (1.6, 2, "b"), (4, 5, "c")]
    tiers = [("Ann Lee", TURNS[:1]), ("Ann Lee - words", words), ("bob - words", words), ("bob - phones", words)]
    listed = beside(tmp_path, "talk.TextGrid", textgrid(*tiers))
    expected = [("Ann_Lee", 0, 2.5, "two six"), ("bob", 1, 2.25, "a b"), ("bob", 3.75, 5, "c")]
    assert [(one.speaker, one.start, one.end, one.text) for one in listed] == expected
    assert "the tiers Ann Lee - words, bob - phones are not used" in caplog.text
    (tmp_path / "talk.TextGrid").unlink()
    cues = "WEBVTT\n\n00:01.000 --> 00:02.000\n<v Ann>Hi <unk></v>\n<v.loud Bob>Ho\n\n00:02.000 --> 00:03.000\nCY: Hey"
    assert [(one.id, one.speaker, one.text) for one in beside(tmp_path, "talk.vtt", cues)] == [
        ("talk-00001000", "Ann", "Hi <unk>"),
        ("talk-00001000-2", "Bob", "Ho"),
        ("talk-00002000", "CY", "Hey"),
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("talk.srt", SRT.replace("00:00:03,500", "3,5"), r"talk\.srt, line 7: expected a cue's times"),
        ("talk.srt", SRT.replace("00:00:03,500", "00:00:01,000"), "line 7: its times are not a start and a later end"),
        ("talk.TextGrid", textgrid(("a", TURNS))[:-8], "line 20: expected text in quotes, but found the end"),
        ("talk.TextGrid", "ooBinaryFile\bTextGrid", "is a binary file of Praat"),
        ("talk.txt", "0:00\ntwo six\n0:02\nthirty\n", "holds times.*start and end columns"),
        ("talk.txt", "0.0\t1.0\ttwo\nsix\n", "line 2: expected a start, an end and text"),
        ("talk.txt", "1.0\t1.0\tmark\n", "has no stretch of time with text"),
        ("talk.eaf", "<xml/>", r"talk\.eaf: is not an ELAN file"),
        ("talk.trs", "<xml/>", r"talk\.trs, and Transcriber is not read.*TextGrid"),
    ],
)
def test_faults_are_named(tmp_path, name, content, message):
    with pytest.raises(TandemError, match=message):
        beside(tmp_path, name, content)


def test_a_corpus_of_long_recordings_gives_each_segment_its_own_samples(tmp_path, caplog):
    ramp = np.arange(4 * RATE) / (8 * RATE)
    for name in ("train", "dev", "test"):
        (tmp_path / "corpus" / name).mkdir(parents=True)
        soundfile.write(tmp_path / "corpus" / name / "talk.wav", ramp, RATE)
        (tmp_path / "corpus" / name / "talk.TextGrid").write_text(textgrid(("A", [(1, 2, "One!"), (3, 4.4, "two")])))
    (tmp_path / "corpus/speakers.csv").write_text("name,age\nA,30\n")
    test = sets_of(tmp_path, "data=folder", f"data.root={tmp_path / 'corpus'}")["test"]
    assert [(u.speaker, u.words) for u in test.utterances] == [("test-talk-A", ["One"]), ("test-talk-A", ["two"])]
    for samples, expected in zip(whole_audio(test, RATE), (ramp[RATE : 2 * RATE], ramp[3 * RATE :])):
        np.testing.assert_allclose(samples, expected, atol=1e-4)
    assert "talk-00003000 end up to 0.5 s after their recording" in caplog.text


LABELS = st.lists(st.sampled_from(["a", "é", '"', "12", "!", "[1]", "=", "<exists>", "xmin"]), min_size=1, max_size=4)


@given(st.lists(st.tuples(st.integers(1, 10**6), st.integers(0, 999), LABELS.map(" ".join)), min_size=1, max_size=5))
def test_textgrids_that_praatio_writes(tmp_path_factory, steps):
    praatio = pytest.importorskip("praatio.textgrid")
    intervals, now = [], 0
    for length, pause, text in steps:
        intervals.append(((now + pause) / 1000, (now := now + pause + length) / 1000, text))
    grid = praatio.Textgrid()
    grid.addTier(praatio.PointTier("marks", [(0.0, "x")], 0, now / 1000))
    grid.addTier(praatio.IntervalTier("ann", intervals, 0, now / 1000))
    folder = tmp_path_factory.mktemp("grid")
    for form in ("long_textgrid", "short_textgrid"):
        grid.save(str(folder / "talk.TextGrid"), form, includeBlankSpaces=True)
        assert [(one.start, one.end, one.text) for one in segments_beside(folder / "talk.wav", None)] == intervals


@given(st.lists(st.tuples(st.integers(0, 10**8), st.integers(1, 10**5), LABELS.map(" ".join)), min_size=1, max_size=5))
def test_any_cues_and_labels_come_back(tmp_path_factory, cues):
    def clock(ms, point):
        return f"{ms // 3600000:02}:{ms // 60000 % 60:02}:{ms // 1000 % 60:02}{point}{ms % 1000:03}"

    forms = {
        "srt": "".join(f"7\n{clock(at, ',')} --> {clock(at + ms, ',')}\n{text}\n\n" for at, ms, text in cues),
        "vtt": "WEBVTT\n" + "".join(f"\n{clock(at, '.')} --> {clock(at + ms, '.')}\n{text}\n" for at, ms, text in cues),
        "txt": "".join(f"{at / 1000:f}\t{(at + ms) / 1000:f}\t{text}\n" for at, ms, text in cues),
    }
    for suffix, content in forms.items():
        listed = beside(tmp_path_factory.mktemp("cues"), f"talk.{suffix}", content)
        assert [(one.start, one.end, one.text) for one in listed] == [(a / 1e3, (a + n) / 1e3, t) for a, n, t in cues]
        assert len({one.id for one in listed}) == len(cues)


NOISE = st.sampled_from(["", "9" * 400, "1e999", "-1", "-->", "<v ", "٣", "²", *'"\t\n :,[!'])


@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), NOISE), min_size=1, max_size=4))
def test_a_damaged_transcript_is_read_or_named(tmp_path_factory, edits):
    for name, content in FORMS:
        for place, removed, added in edits:
            index = int(place * len(content))
            content = content[:index] + added + content[index + removed :]
        folder = tmp_path_factory.mktemp("damaged")
        with gathering() as problems:
            assert all(one.end is None or 0 <= one.start < one.end for one in beside(folder, name, content))
        assert all(name in problem for problem in problems)
