"""`tandem align` and `tandem segment` on long recordings, and on transcripts with faults."""

import csv

import numpy as np
import pytest
import soundfile
from praatio import textgrid
from toy import RATE, WORDS, sets_of

from tandem import Recognizer, TandemError
from tandem.audio.timed import Timed
from tandem.cli import inputs
from tandem.cli.align import align
from tandem.cli.segment import segment
from tandem.corpora import listing
from tandem.recognizer.faults import Fault, fault_marks, find_faults
from tandem.recognizer.segmenting import safe_utterances
from tandem.search import lenient_aligner
from tandem.search.aligner import Aligner


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def sentences(count, seed):
    return np.random.default_rng(seed).choice(list(WORDS), (count, 8)).tolist()


def spoken(all_sentences, pauses=None):
    """The phones for `say`, and each sentence's words with their starts. `pauses` has longer ones, by sentence."""
    phones = "..."
    timed = []
    for index, sentence in enumerate(all_sentences):
        timed.append([])
        for word in sentence:
            timed[-1].append((word, len(phones) / 10))
            phones += WORDS[word]
        phones += "." * (pauses or {}).get(index, 4)
    return phones, timed


def near(timed):
    return [(word, pytest.approx(start, abs=0.06)) for sentence in timed for word, start in sentence]


def test_faults_within_a_short_utterance_are_listed_and_marked(model, say, tmp_path, caplog):
    gap = say(tmp_path / "gap.wav", "...cadab..dbbcadbbca..abcad..", "cad ab ab cad")
    extra = say(tmp_path / "extra.wav", "...cadab..abcad..", "cad ab bca db bca db bca ab cad")
    align([model, gap, extra, "--one-speaker", "-o", str(tmp_path)])
    untranscribed, unspoken = rows(tmp_path / "faults.csv")
    assert (untranscribed["kind"], untranscribed["words_before"]) == ("untranscribed", "2")
    assert [float(untranscribed[key]) for key in ("start", "end")] == pytest.approx([1.0, 2.0], abs=0.1)
    assert (unspoken["id"], unspoken["kind"], unspoken["text"]) == ("extra", "unspoken", "bca db bca db bca")
    grid = textgrid.openTextgrid(str(tmp_path / "extra.TextGrid"), False, "error")
    assert [entry.start for entry in grid.getTier("words").entries] == pytest.approx([0.3, 0.6, 1, 1.2], abs=0.05)
    assert [entry.label for entry in grid.getTier("faults").entries] == ["unspoken: bca db bca db bca"]
    assert "5 of the words were not found" in caplog.text
    assert all(row["doubts"] for row in rows(tmp_path / "scores.csv"))
    plain, rated = ((tmp_path / f"{name}.ctm").read_text().splitlines() for name in ("words", "confidences"))
    assert [line.rsplit(" ", 1)[0] for line in rated] == plain

    (tmp_path / "extra.txt").unlink()  # so that the TextGrid is the transcript
    align([model, extra, "-o", str(tmp_path / "again")])
    assert len((tmp_path / "again/words.ctm").read_text().splitlines()) == 4


def test_one_wrong_word_is_only_doubted_and_a_right_transcript_aligns_strictly(model, say, tmp_path):
    audio = say(tmp_path / "a.wav", "...cad..ab..db..bca..")
    recognizer = Recognizer.load(model)
    (wrong,) = recognizer.align([audio], [["cad", "ab", "cad", "bca"]], strict=True)
    assert [word.confidence > 0.5 for word in wrong.words] == [True, True, False, True]
    (doubted,) = recognizer.align([audio], [["cad", "ab", "cad", "bca"]])
    assert (doubted.words, doubted.faults) == (wrong.words, [])
    right = [["cad", "ab", "db", "bca"]]
    (strict,), (lenient,) = (recognizer.align([audio], right, strict=choice) for choice in (True, False))
    assert (strict.words, strict.phones, strict.score) == (lenient.words, lenient.phones, lenient.score)
    assert np.array_equal(strict.states, lenient.states)
    assert not lenient.faults


@pytest.mark.parametrize("has_anchors", [True, False])
def test_a_long_recording_keeps_its_times_across_pieces_silence_and_faults(
    model, say, tmp_path, monkeypatch, has_anchors
):
    said = sentences(30, seed=1)
    others = [word for word in WORDS if word not in (said[4][-1], said[7][0])]
    said[5:7] = [others * 4, others[::-1] * 4]  # the text lacks these, in which neither neighbour can match by chance
    phones, timed = spoken(said, pauses={20: 400})
    unspoken = ["BCA"] * (600 if has_anchors else 6)  # more than a window holds
    if not has_anchors:
        monkeypatch.setattr(lenient_aligner, "anchors", lambda heard, text: [])
        monkeypatch.setattr(lenient_aligner, "LONGEST_WINDOW_SECONDS", 30.0)
    text = np.concatenate([*said[:5], *said[7:15], unspoken, *said[15:]]).tolist()
    (aligned,) = Recognizer.load(model).align([say(tmp_path / "a.wav", phones)], [text])
    assert [(word.text, word.start) for word in aligned.words] == near(timed[:5] + timed[7:])
    gap, extra = aligned.faults
    assert (gap.start, gap.end) == pytest.approx((timed[5][0][1], timed[7][0][1] - 0.4), abs=0.1)
    assert extra.words == unspoken
    assert aligned.seconds == pytest.approx(len(phones) / 10)
    assert len(aligned.states) == pytest.approx(10 * len(phones), abs=3)
    assert aligned.frame_phones[round(100 * timed[-1][0][1]) + 5] > 1 > aligned.frame_phones[-5]


def test_segment_writes_a_corpus_of_what_is_safe_from_recordings_over_the_limit(
    model, say, tmp_path, capsys, monkeypatch
):
    said = sentences(8, seed=2)
    phones, timed = spoken(said)
    written = [*said[:3], *said[4:6], [*said[6][:4], "?7", *said[6][5:]], said[7]]
    audio = say(tmp_path / "long/ann/talk.wav", phones, "\n".join(map(" ".join, written)))
    corpus = ["data=folder", f"data.root={tmp_path / 'long'}"]
    for module in (listing, inputs):
        monkeypatch.setattr(module, "LONGEST_UTTERANCE", 10.0)
    with pytest.raises(TandemError, match="tandem segment"):
        sets_of(tmp_path, *corpus)
    segment([model, *corpus, "--longest=3", "-o", str(tmp_path / "cut")])
    assert "Kept 6 utterances" in (summary := capsys.readouterr().out)
    assert "48 of 56 words" in summary
    table = rows(tmp_path / "cut/corpus.csv")
    assert [row["text"].upper().split() for row in table] == [said[index] for index in (0, 1, 2, 4, 5, 7)]
    assert {row["speaker"] for row in table} == {"ann"}
    start, end = map(float, (tmp_path / "cut/sources/segments").read_text().split()[-2:])
    assert start == pytest.approx(timed[7][0][1] - 0.2, abs=0.05)
    expected = soundfile.read(audio)[0][round(start * RATE) : round(end * RATE)]
    assert np.array_equal(soundfile.read(tmp_path / "cut" / table[-1]["audio"])[0], expected)
    align([model, "data=folder", f"data.root={tmp_path / 'cut'}", "-o", str(tmp_path / "check")])
    assert [row["doubts"] for row in rows(tmp_path / "check/scores.csv")] == [""] * 6


def test_faults_between_the_same_words_share_a_mark_and_no_mark_is_empty():
    words = [Timed("b", 0.0, 1.0), Timed("d", 3.0, 4.0), Timed("f", 4.0, 5.0)]
    garbage = [Timed("", 1.2, 1.8), Timed("", 2.0, 2.5), Timed("", 5.1, 5.2)]
    faults = find_faults(list("abcdef"), [1, 3, 5], words, garbage, end=6.0)
    assert fault_marks(faults) == [
        Timed("unspoken: a", 0.0, 0.01),
        Timed("untranscribed; unspoken: c", 1.2, 2.5),
        Timed("unspoken: e", 3.99, 4.0),
    ]


def test_a_phrase_that_touches_a_fault_is_not_safe_and_a_long_one_is_divided():
    words = [Timed(text, start, start + 1, 0.9) for text, start in zip("abcdefg", [0, 1.5, 4, 5, 6, 7, 9])]
    faults = [Fault("untranscribed", 2.5, 3.5, position=2), Fault("unspoken", 8, 9, position=6, words=["x"])]
    utterances = safe_utterances(words, faults, seconds=10, longest=3)
    found = [("".join(word.text for word in spoken), start, end) for start, end, spoken in utterances]
    assert found == [("a", 0, 1.2), ("cd", 3.8, 6), ("ef", 6, 8.2), ("g", 8.8, 10)]


def test_in_a_window_one_oddly_pronounced_word_is_doubted_and_not_left_out(model, say, tmp_path, monkeypatch):
    system = Recognizer.load(model)
    (speech,) = system.speech([say(tmp_path / "a.wav", "...cad..ab..ddd..bca..")])
    words = system.lexicon.encode(["CAD", "AB", "CAD", "BCA"])
    aligner = lenient_aligner.LenientAligner(
        Aligner(system.model, system.hmm, system.lexicon, system.engine, check=True)
    )
    placed = aligner.long(speech.frames, words)
    assert (placed.confidences() > 0.5).tolist() == [True, True, False, True]
    assert not len(placed.untranscribed.unit)
    monkeypatch.setattr(lenient_aligner, "CLEAR_WORDS", 1)
    assert aligner.long(speech.frames, words).words.unit.tolist() == [0, 1, 3]


def test_segment_trains_from_nothing_on_a_long_recording_with_a_fault(say, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = sentences(40, seed=4)
    say(tmp_path / "long/train/ann/talk.wav", spoken(said)[0], " ".join(np.concatenate([*said[:30], *said[31:]])))
    say(tmp_path / "long/test/bob/held.wav", "...cadabdb...", "CAD AB DB")
    (tmp_path / "long/lexicon.txt").write_text("".join(f"{word} {' '.join(WORDS[word])}\n" for word in WORDS))
    small = ["system=mono", "sizes.mono_gaussians=30", f"data.sample_rate={RATE}"]
    segment(["--train", "data=folder", "data.root=long", *small, "--longest=3", "-o", "cut"])
    assert [row["text"].upper().split() for row in rows(tmp_path / "cut/corpus.csv")] == [*said[:30], *said[31:]]
    assert "data.root=cut data.lexicon=" in capsys.readouterr().out
    assert Recognizer.load("cut/model").lexicon.knows("CAD")
