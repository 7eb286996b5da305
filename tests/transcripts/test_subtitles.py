"""Speakers' labels in subtitles, and captions that roll."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tandem.transcripts.subtitles import read_subtitles


def read(*cues):
    """Cue number n lasts from n to n + 1 seconds."""
    blocks = (f"\n00:{n:02}.000 --> 00:{n + 1:02}.000\n{text}\n" for n, text in enumerate(cues))
    return read_subtitles(Path("a.vtt"), f"WEBVTT\n{''.join(blocks)}".splitlines(True))


@pytest.mark.parametrize(
    ("cue", "speaker", "text"),
    [
        ("- JOHN: yes\n- MARY: no", "JOHN+MARY", "yes no"),
        (">> JOHN: yes >> MARY: no", "JOHN+MARY", "yes no"),
        ("JOHN: Yes. MARY: No.", "JOHN+MARY", "Yes. No."),
        ("yes\nMARY: no", "MARY", "yes no"),
        ("JOHN: YES NO", "JOHN", "YES NO"),
        ("JOHN SMITH: YES", "JOHN SMITH", "YES"),
        ("JOHN:\nyes", "JOHN", "yes"),
        ("JOHN:Yes", "JOHN", "Yes"),
        ("- JOHN:yes", "JOHN", "yes"),
        ("EU:n jäsen", "", "EU:n jäsen"),
        ("JOHN (V.O.): yes", "JOHN", "yes"),
        ("MRS. O'BRIEN-LEE: yes", "MRS. O'BRIEN-LEE", "yes"),
        ("JOSÉ: yes", "JOSÉ", "yes"),
        ("ИВАН: да", "ИВАН", "да"),
        ("MAN #2: yes", "MAN #2", "yes"),
        ("[SPEAKER_00]: yes", "SPEAKER_00", "yes"),
        ("Speaker 1: 15", "Speaker 1", "15"),
        ("Ann Smith: yes", "Ann Smith", "yes"),
        ("Dr. Ann van Dijk (she/her): yes", "Dr. Ann van Dijk", "yes"),
        ("\u2013 Zoé : oui", "Zoé", "oui"),
        ("田中\uff1aはい", "田中", "はい"),
        ("&rlm;<i>JOHN:</i> seven\u00adteen&lrm;", "JOHN", "seventeen"),
        ("JOHN: at 10:30 he said: no", "JOHN", "at 10:30 he said: no"),
        ("He said: no", "", "He said: no"),
        ("10:30 is late", "", "10:30 is late"),
        ("see http://example.org", "", "see http://example.org"),
        ("<v Ann>Note: no", "Ann", "Note: no"),
    ],
)
def test_labels(cue, speaker, text):
    assert [(segment.speaker, segment.text) for segment in read(cue)] == [(speaker, text)]


def test_the_other_cues_decide_a_doubtful_label(caplog):
    plain = [f"word {n}" for n in range(8)]
    assert read("Chapter One: the start", *plain)[0].text == "Chapter One: the start"
    assert "Chapter One before a colon is read as words" in caplog.text
    assert read("Ann: yes", "Ann: no", *plain)[0].speaker == "Ann"
    assert "Ann before a colon is taken for a speaker" in caplog.text
    caplog.clear()
    assert [one.speaker for one in read("ann's iPad: a", "Bob Lee: b", "ann's iPad: c")] == [
        "ann's iPad",
        "Bob Lee",
        "ann's iPad",
    ]
    assert read("he said: a", "he said: b", *plain)[0].text == "he said: a"
    assert not caplog.text


NAMES = st.sampled_from(["ANN", "JOSÉ", "O'BRIEN", "Ann Smith", "Speaker 2", "Łukasz", "DR. WHO"])
LINES = st.lists(st.sampled_from(["yes", "no", "café", "10:30", "Two", "well-known"]), min_size=1, max_size=4)


@given(
    st.lists(st.lists(st.tuples(NAMES, LINES.map(" ".join)), min_size=1, max_size=2), min_size=1, max_size=5),
    st.sampled_from(["", "- ", "-", ">> "]),
)
def test_no_name_becomes_a_word_and_no_word_is_lost(cues, dash):
    cues = [[(name, f"{text} {number}") for name, text in turns] for number, turns in enumerate(cues)]
    segments = read(*("\n".join(f"{dash}{name}: {text}" for name, text in turns) for turns in cues))
    assert [one.text for one in segments] == [" ".join(text for _, text in turns) for turns in cues]
    assert [set(one.speaker.split("+")) for one in segments] == [{name for name, _ in turns} for turns in cues]


@given(st.lists(LINES.map(" ".join), min_size=2, max_size=8))
def test_automatic_captions_give_each_line_once(lines):
    """As YouTube writes them: the line before and the new one with its times, then the new one alone."""
    cues = []
    for before, line in zip([" ", *lines], lines):
        cues += [f"{before}\n{line.replace(' ', '<00:00:00.520><c> ', 1)}</c>", f"{line}\n "]
    assert [(one.start, one.text) for one in read(*cues[:-1])] == [(2 * n, line) for n, line in enumerate(lines)]


@pytest.mark.parametrize(
    ("cues", "expected"),
    [
        (["a", "a\nb", "a\nb\nc", "b\nc\nd"], [(0, 1, "a"), (1, 2, "b"), (2, 3, "c"), (3, 4, "d")]),
        (["a", "a b", "a b c", "d", "d e"], [(0, 3, "a b c"), (3, 5, "d e")]),
        (["a", "a b", "a b\nc", "a b\nc d", "c d\ne"], [(0, 2, "a b"), (2, 4, "c d"), (4, 5, "e")]),
        (["no", "no", "no"], [(0, 1, "no"), (1, 2, "no"), (2, 3, "no")]),
        (["no", "no way"], [(0, 1, "no"), (1, 2, "no way")]),
        (["a", "b", "b\nc", "d"], [(0, 1, "a"), (1, 2, "b"), (2, 3, "b c"), (3, 4, "d")]),
    ],
)
def test_only_captions_that_roll_lose_their_repeats(cues, expected):
    assert [(one.start, one.end, one.text) for one in read(*cues)] == expected


@given(st.lists(st.text("aA .:-\n>([])<v\uff1a\u200f", max_size=20), max_size=4))
def test_any_text_gives_segments_without_line_breaks(cues):
    for segment in read(*(cue.replace("->", "") for cue in cues)):
        assert segment.text == " ".join(segment.text.split()) != ""
