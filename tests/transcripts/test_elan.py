"""ELAN files, and the choice of tiers in them, in TextGrids and in text exports."""

import re

import pytest
from elan_files import eaf

from tandem import TandemError
from tandem.corpora.folder import list_folder, segments_beside
from tandem.steps.own_corpora import Folder
from tandem.transcripts.segments import Segment
from tandem.transcripts.tiers import Tier, transcribed_segments

SPEECH = [(0.5, 2.0, "kay wasi"), (3.0, 4.25, "ñuka & kan")]
TEXTS = [text for _, _, text in SPEECH]
IDS = [(0.5, 2.0, "story.001"), (3.0, 4.25, "story.002")]
ENGLISH = ["this house", "I and you"]


def tier(name, labels, parent=None, **attributes):
    return {"TIER_ID": name, **({"PARENT_REF": parent} if parent else {}), **attributes}, labels


def read(folder, content, tiers=(), name="talk.eaf", encoding="utf-8"):
    (folder / name).write_bytes(content.encode(encoding))
    return [(one.speaker, one.start, one.end, one.text) for one in segments_beside(folder / "talk.wav", None, tiers)]


def said_by(speaker):
    return [(speaker, *segment) for segment in SPEECH]


@pytest.mark.parametrize(
    "tiers",
    [
        [tier("ref@A", IDS), tier("ft-en@A", ENGLISH, "ref@A"), tier("orth@A", TEXTS, "ref@A")],
        [tier("A", SPEECH), tier("English", ENGLISH, "A"), tier("A words", ["kay|wasi", "ñuka|kan"], "A")],
        [tier("Kichwa", SPEECH, PARTICIPANT="A"), tier("Hands", [(0, 9, "points")], PARTICIPANT="A")],
        [tier("A", IDS), tier("Kichwa", TEXTS, "A"), tier("Spanish", ENGLISH, "A")],
        [tier("A_phrase-segnum-en", IDS), tier("A_word-txt-qu", ["kay|wasi", "ñuka|&|kan"], "A_phrase-segnum-en")],
        [tier("A", [(0.5, 2.0, ""), (3.0, 4.25, "")]), tier("tx", TEXTS, "A"), tier("Free translation", IDS)],
        [tier("X", IDS, LINGUISTIC_TYPE_REF="Note"), tier("A", SPEECH)],
    ],
)
def test_the_transcription_is_told_from_the_other_tiers(tmp_path, tiers):
    assert read(tmp_path, eaf(*tiers)) == said_by("A")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_encodings(tmp_path, encoding, newline):
    assert read(tmp_path, eaf(tier("A", SPEECH)).replace("\n", newline), encoding=encoding) == said_by("A")


def test_tiers_are_named_and_can_be_chosen(tmp_path, caplog):
    content = eaf(tier("tx@A", SPEECH), tier("ft@A", ENGLISH, "tx@A"), tier("tx@B", [(5, 6, "ari")]))
    assert read(tmp_path, content) == [*said_by("A"), ("B", 5, 6, "ari")]
    assert "the tiers ft@A are not used. The speech is read from tx@A, tx@B" in caplog.text
    assert [text for *_, text in read(tmp_path, content, ["FT@*"])] == ENGLISH
    with pytest.raises(TandemError, match=r"no tier with text is called orth\. Name one of tx@A, ft@A, tx@B"):
        read(tmp_path, content, ["orth"])


@pytest.mark.parametrize(
    ("names", "taken"),
    [
        ("ref@ann orth@ann translation@ann notes@ann", "orth@ann"),
        ("ORT KAN MAU", "ORT"),
        ("MB FT KAN ID", "MB FT KAN ID"),
        ("ft mb tx", "tx"),
        ("Translation(English) English Transcription", "Transcription"),
    ],
)
def test_tiers_without_structure(tmp_path, caplog, names, taken):
    segments = transcribed_segments(tmp_path, [Tier(name, [Segment("a", 1, 0, 1)]) for name in names.split()])
    assert [segment.tier for segment in segments] == taken.split()
    assert ("have the same intervals" in caplog.text) == (len(segments) > 1)


def test_text_exports(tmp_path):
    rows = [f"Transcription\tann\t{start}\t{end}\t1.0\t{text}" for start, end, text in SPEECH]
    rows += [f"Translation\tann\t{start}\t{end}\t1.0\tno" for start, end, _ in SPEECH]
    assert read(tmp_path, "\n".join(rows), name="talk.txt") == said_by("ann")
    rows = [f"u{start}\tann\t{start}\t{end}\t{text}" for start, end, text in SPEECH]
    assert read(tmp_path, "\n".join(rows), name="talk.txt") == said_by("ann")
    rows = ["Begin Time - ss.msec\tEnd Time - ss.msec\tDuration - ss.msec\tft@ann\ttx@ann"]
    rows += [f"{start}\t{end}\t1.0\t{english}\t{text}" for (start, end, text), english in zip(SPEECH, ["", "no"])]
    assert read(tmp_path, "\n".join(rows), name="talk.txt") == said_by("ann")


def test_tiers_that_choose_nothing_are_named(tmp_path, caplog):
    (tmp_path / "a.wav").touch()
    (tmp_path / "a.txt").write_text("kay wasi")
    Folder(root=tmp_path, tiers="orth@*").listing(None)
    assert "data.tiers has no effect" in caplog.text


def test_linked_media_is_found_after_a_move(tmp_path, caplog):
    caplog.set_level("INFO")
    files = {
        "train/one.eaf": eaf(tier("ann", SPEECH), media=["Film.mp4", "my%20take.wav"], origin=1500),
        "train/one_old.eaf": eaf(tier("ann", SPEECH), media=["my take.wav"]),
        "train/lost.eaf": eaf(tier("ann", SPEECH), media=["gone.wav"]),
        "test/two.eaf": eaf(tier("bob", SPEECH), media=["renamed.wav"]),
        **dict.fromkeys(["media/film.MP4", "media/my take.wav", "test/two.flac"], ""),
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content, "utf-8")
    firsts = {name: part[0] for name, part in list_folder(tmp_path, None).items()}
    assert {name: (one.audio.name, one.id, one.start) for name, one in firsts.items()} == {
        "train": ("my take.wav", "one-00002000", 2.0),
        "test": ("two.flac", "two-00000500", 0.5),
    }
    assert re.search(r"lost.eaf: is not used, since its recording is not found: gone.wav", caplog.text)
    assert re.search(r"one_old.eaf: is not used, since .*one.eaf transcribes", caplog.text)
    assert "read from the tiers bob (2 utterances), ann (2 utterances)" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</TIER>", "", r"talk.eaf, line \d+: is not whole XML"),
        ('"500"', '"0.5 s"', "line 5: TIME_VALUE is '0.5 s'"),
        ('"2000"', '"20"', "line 11: its times are not a start and a later end"),
        ("<ANNOTATION_DOCUMENT ", '<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_DOCUMENT ', "defines XML entities"),
        ('TIER_ID="A"', 'TIER_ID="notes"', "no tier with text looks like a transcription"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(TandemError, match=message):
        read(tmp_path, eaf(tier("A", SPEECH)).replace(old, new))


def test_annotations_without_times_are_joined_or_named(tmp_path, caplog):
    content = eaf(tier("A", SPEECH)).replace(' TIME_VALUE="2000"', "")
    assert read(tmp_path, content) == said_by("A")[1:]
    assert "have no times are not used: kay wasi" in caplog.text
    assert read(tmp_path, content.replace('REF1="ts3"', 'REF1="ts2"')) == [("A", 0.5, 4.25, " ".join(TEXTS))]
