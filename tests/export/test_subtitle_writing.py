"""Subtitles, as FFmpeg and our own reader take them."""

import io
import re
from itertools import pairwise
from pathlib import Path

import av
import numpy as np
import pytest

from tandem.audio.timed import Timed
from tandem.export.subtitles import JOINER, Cue, phrases, srt, vtt, with_time_to_read, wrapped
from tandem.formats.scripts import without_needless_spaces
from tandem.transcripts.subtitles import read_subtitles

AWKWARD = ["<i>a</i> R&D &amp; <unk>", "00:00:01,000 --> 00:00:02,000 b"], ["7"], ["é 中文 x<y"]


def cues_of(words, join=" ".join, seconds=1e6):
    return with_time_to_read(
        [Cue(run[0].start, run[-1].end, wrapped(run, join)) for run in phrases(words, join)], seconds
    )


def by_ffmpeg(text, form):
    """Each cue's times, and its text in the ASS format, in which a tag would have become braces."""
    with av.open(io.BytesIO(text.encode()), format=form) as container:
        return [
            (packet.pts / 1000, (packet.pts + packet.duration) / 1000, part.ass.decode().split(",", 8)[8])
            for packet in container.demux()
            if packet.size
            for part in packet.decode()
        ]


@pytest.mark.parametrize("seed", range(3))
def test_cues_have_every_word_and_can_be_read(seed):
    random = np.random.default_rng(seed)
    pauses = random.choice([0, 0.05, 0.4, 3], 400, p=[0.8, 0.1, 0.07, 0.03])
    lengths = random.uniform(0.1, 0.3 + 0.4 * seed, 400)
    ends = (pauses + lengths).cumsum()
    words = [Timed("x" * random.integers(1, 12), end - length, end) for end, length in zip(ends, lengths)]
    cues = cues_of(words)
    assert " ".join(line for cue in cues for line in cue.lines) == " ".join(word.text for word in words)
    assert all(len(cue.lines) <= 2 and max(map(len, cue.lines)) <= 42 for cue in cues)
    assert all(cue.end - cue.start < 7.001 for cue in cues)
    assert all(cue.end <= following.start + 1e-9 for cue, following in pairwise(cues))
    assert all(cue.end - cue.start > 0.999 or cue.end == following.start for cue, following in pairwise(cues))
    assert {word.start for word, pause in zip(words, pauses) if pause == 3} <= {cue.start for cue in cues}
    assert len(cues) < len(words) / 5


def test_a_cue_ends_at_a_pause_and_leaves_no_word_alone():
    words = [Timed("word", 0.3 * number, 0.3 * number + 0.3) for number in range(17)]  # one too many for a cue
    assert sorted(map(len, phrases(words, " ".join))) == [8, 9]
    words[5] = words[5]._replace(end=words[5].end - 0.2)
    assert list(map(len, phrases(words, " ".join))) == [6, 11]


def test_wide_characters_count_twice_and_marks_not_at_all():
    (cue,) = cues_of([Timed("中", number / 10, (number + 1) / 10) for number in range(40)], without_needless_spaces)
    assert cue.lines == [20 * "中", 20 * "中"]
    assert len(wrapped([Timed(20 * "e\u0301", 0, 1)] * 2, " ".join)) == 1
    assert cues_of([Timed(50 * "x", 1, 1.2)], seconds=2) == [Cue(1, 2, [50 * "x"])]


@pytest.mark.parametrize(("write", "form"), [(srt, "srt"), (vtt, "webvtt")])
def test_words_stay_text(write, form):
    cues = [Cue(3599.5 + 2 * number, 3600.25 + 2 * number, lines) for number, lines in enumerate(AWKWARD)]
    text = write(cues)
    found = [(start, end, shown.replace(JOINER, "")) for start, end, shown in by_ffmpeg(text, form)]
    assert found == [(cue.start, cue.end, r"\N".join(cue.lines)) for cue in cues]
    segments = read_subtitles(Path("a"), text.splitlines())
    assert [(one.start, one.end, one.text) for one in segments] == [(*cue[:2], " ".join(cue.lines)) for cue in cues]


def test_styles_and_voices_cannot_come_from_the_text():
    cue = Cue(0, 1, [r"{\an8}a \N b"], speaker="A>\n<b>B")
    assert not re.search(r"\{\\|\\N", srt([cue]))
    assert read_subtitles(Path("a"), srt([cue]).splitlines())[0].text == cue.lines[0]
    (segment,) = read_subtitles(Path("a"), vtt([cue._replace(lines=["a"])]).splitlines())
    assert (segment.speaker, segment.text) == ("A> <b>B", "a")
