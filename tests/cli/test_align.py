"""`tandem align` on corpora and transcripts as users have them."""

import csv
import shutil

import kaldiio
import numpy as np
import pytest
import soundfile
from praatio import textgrid
from scipy.signal import resample_poly
from toy import RATE

from tandem import Recognizer, TandemError
from tandem.audio.bandwidth import BandwidthCheck
from tandem.audio.timed import Timed
from tandem.cli.align import align
from tandem.cli.extract import extract
from tandem.cli.transcribe import transcribe
from tandem.export.timed_words import speaker_tiers
from tandem.search.transcript_check import POOR_SCORE, USUAL_LM_WEIGHT, least_usual_score


def starts(text):
    """Recording, channel, word and start of each line of a CTM."""
    return [(line[0], line[1], line[4], float(line[2])) for line in map(str.split, text.splitlines())]


def near(*rows):
    return [(*row[:-1], pytest.approx(row[-1], abs=0.045)) for row in rows]


def tiers(path):
    grid = textgrid.openTextgrid(str(path), False, "error")
    return grid.maxTimestamp, {tier.name: [(entry.label, entry.start) for entry in tier.entries] for tier in grid.tiers}


def scores(folder):
    return list(csv.DictReader((folder / "scores.csv").read_text("utf-8").splitlines()))


def test_a_corpus_with_no_split_is_taken_whole(model, say, tmp_path, capsys, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for speaker in "wxyz":
        say(tmp_path / "données (1)" / speaker / "a.wav", "...cad..ab..", "cad ab")
    corpus = [model, "data=folder", "data.root=données (1)"]
    for number, choice in enumerate([[], ["--set=train"], ["--set=all", "data.dev_fraction=0"]]):
        align([*corpus, *choice, "-o", f"out{number}"])
        assert len(list(tmp_path.glob(f"out{number}/*.TextGrid"))) == 4
    transcribe(corpus)
    assert capsys.readouterr().out == "".join(f"{speaker}-a\tCAD AB\n" for speaker in "wxyz")
    extract([*corpus, "-o", "features"])
    assert len(kaldiio.load_scp("features/feats.scp")) == 4
    assert "holds out" not in caplog.text
    align([*corpus, "--set=test"])
    assert "only 1 of 4 utterances" in caplog.text
    with pytest.raises(TandemError, match="holds none out"):
        align([*corpus, "--set=test", "data.dev_fraction=0"])
    assert not (tmp_path / "store").exists()


def test_train_minutes_shortens_the_training_set_alone(model, say, tmp_path, capsys, caplog):
    for name in ("train/a", "train/b", "train/c", "test/d"):
        say(tmp_path / f"{name}.wav", "....ab....", "ab")
    corpus = [model, "data=folder", f"data.root={tmp_path}", "data.train_minutes=0.03"]
    align([*corpus, "--set=train"])
    assert len(starts(capsys.readouterr().out)) == 2
    align(corpus)
    assert "data.train_minutes has no effect" in caplog.text


def test_rows_that_name_no_speaker_share_a_tier(model, say, tmp_path):
    say(tmp_path / "talk.wav", "...cad......db...")
    (tmp_path / "t.csv").write_text("audio,offset,duration,text\ntalk.wav,0,0.9,cad\ntalk.wav,0.9,0.8,db\n")
    align([model, "data=folder", f"data.root={tmp_path}", "-o", str(tmp_path / "out")])
    assert tiers(tmp_path / "out/talk.TextGrid")[1]["words"] == near(("cad", 0.3), ("db", 1.2))


def test_sets_that_are_left_out_are_named_and_ids_of_two_sets_stay_apart(model, say, tmp_path, capsys, caplog):
    for name in ("train", "test"):
        say(tmp_path / name / "ann/a.wav", "...ab..", "ab")
    align([model, "data=folder", f"data.root={tmp_path}"])
    assert len(starts(capsys.readouterr().out)) == 1
    assert "also has train (1)" in caplog.text
    align([model, "data=folder", f"data.root={tmp_path}", "--set=all", "-o", str(tmp_path / ".out")])
    assert len(kaldiio.load_scp(str(tmp_path / ".out/states.scp"))) == 2
    assert len(list(tmp_path.glob(".out/*.TextGrid"))) == 2


def test_times_are_on_the_recording_with_its_channel_and_a_tier_for_each_speaker(model, say, tmp_path, capsys):
    sides = [say(tmp_path / "side.wav", phones) and soundfile.read(tmp_path / "side.wav")[0] for phones in SIDES]
    (tmp_path / "side.wav").unlink()
    soundfile.write(tmp_path / "talk.wav", np.stack(sides, axis=1), RATE)
    (tmp_path / "t.csv").write_text(
        "audio,start,end,channel,speaker,text\n"
        'talk.wav,1.0,1.8,A,ann,db\ntalk.wav,0,0.9,A,ann,cad\ntalk.wav,0.5,1.4,B,"""bob""",bca\n'
    )
    corpus = [model, "data=folder", f"data.root={tmp_path}"]
    align([*corpus, "-o", str(tmp_path / "out")])
    expected = [("talk", "1", "cad", 0.3), ("talk", "1", "db", 1.3), ("talk", "2", "bca", 0.8)]
    assert starts((tmp_path / "out/words.ctm").read_text()) == near(*expected)
    assert [path.name for path in tmp_path.glob("out/*.TextGrid")] == ["talk.TextGrid"]
    seconds, found = tiers(tmp_path / "out/talk.TextGrid")
    assert seconds == 1.8
    assert found["ann - words"] == near(("cad", 0.3), ("db", 1.3))
    assert found['"bob" - phones'] == near(("b", 0.8), ("c", 0.9), ("a", 1.0))
    transcribe([*corpus, "--format=ctm"])
    assert starts(capsys.readouterr().out.lower()) == near(*expected)


SIDES = ["...cad.......db...", "........bca......."]


def test_a_timed_transcript_beside_a_file_gives_its_segments(model, say, tmp_path):
    audio = say(tmp_path / "talk.wav", "...cad...bca...db...")
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.IntervalTier("ann", [(0, 0.8, "cad"), (1.3, 2, "db")], 0, 2))
    grid.save(str(tmp_path / "talk.TextGrid"), "long_textgrid", True)
    written = (tmp_path / "talk.TextGrid").read_bytes()
    with pytest.raises(TandemError, match=r"talk\.TextGrid: is not known as Tandem.s output"):
        align([model, audio, "-o", str(tmp_path)])
    assert (tmp_path / "talk.TextGrid").read_bytes() == written
    align([model, audio, "-o", str(tmp_path / "out")])
    assert tiers(tmp_path / "out/talk.TextGrid")[1]["words"] == near(("cad", 0.3), ("db", 1.5))


def test_overlapping_turns_of_one_speaker_get_another_tier():
    turns = [("ann", {"words": [Timed(text, start, start + 2)]}) for text, start in {"c": 2, "a": 0, "b": 1}.items()]
    texts = {name: [word.text for word in words] for name, words in speaker_tiers(turns).items()}
    assert texts == {"ann - words": ["a", "c"], "ann (2) - words": ["b"]}


def test_untranscribed_speech_is_passed_over_and_wrong_transcripts_are_listed(model, say, tmp_path, caplog):
    files = [
        say(tmp_path / "right.wav", "...cad..ab..", "cad ab"),
        say(tmp_path / "partial.wav", "...dbbca.db..cad..ab..bcadb..", "cad ab"),
        say(tmp_path / "wrong.wav", "...cad..ab..", "db bca db"),
    ]
    align([model, *files, "--one-speaker", "-o", str(tmp_path / "out")])
    assert tiers(tmp_path / "out/partial.TextGrid")[1]["words"] == near(("cad", 1.3), ("ab", 1.8))
    assert [label for label, _ in tiers(tmp_path / "out/partial.TextGrid")[1]["phones"]] == list("cadab")
    wrong, partial, right = scores(tmp_path / "out")
    assert (wrong["id"], partial["id"], right["id"]) == ("wrong", "partial", "right")
    assert float(wrong["score"]) < POOR_SCORE < min(float(partial["score"]), float(right["score"]))
    assert 1.1 < float(partial["untranscribed_seconds"]) < 1.5
    assert (right["untranscribed_seconds"], right["doubts"]) == ("0.0", "")
    assert "wrong.wav: the transcript fits badly" in caplog.text
    assert "partial.wav: 1." in caplog.text
    assert "right.wav" not in caplog.text


def test_scores_do_not_depend_on_the_scale_of_the_models_likelihoods(model, say, tmp_path):
    audio = say(tmp_path / "a.wav", "...cad..ab..")
    found = []
    for scale in (1, 8):
        recognizer = Recognizer.load(model, lm_weight=scale * USUAL_LM_WEIGHT)
        plain = recognizer.model.score
        recognizer.model.score = lambda frames, states=None, plain=plain, scale=scale: scale * plain(frames, states)
        found.append([aligned.score for aligned in recognizer.align([audio] * 2, [["cad", "ab"], ["db", "bca", "db"]])])
    assert found[0][1] < POOR_SCORE < found[0][0]
    assert found[1] == pytest.approx(found[0], abs=0.05)


def test_an_outlier_is_judged_among_the_others():
    usual = np.random.default_rng(0).normal(0, 0.4, 50).tolist()
    assert -3 < least_usual_score([*usual, -3]) < min(usual)
    assert least_usual_score([0, -3]) == POOR_SCORE


@pytest.mark.parametrize("text", ["cad-ab db", "cad...ab,db", "Cad\u2014ab/db."])
def test_words_that_are_run_together_are_aligned_by_their_parts(model, say, tmp_path, capsys, caplog, text):
    align([model, say(tmp_path / "a.wav", "...cadab..db..", text)])
    assert [row[2:] for row in starts(capsys.readouterr().out.lower())] == near(("cad", 0.3), ("ab", 0.6), ("db", 1))
    assert "garbage" not in caplog.text


def test_an_unknown_word_leaves_its_neighbours_in_place_and_can_be_given(model, say, tmp_path, capsys, caplog):
    audio = say(tmp_path / "corpus/test/ann/a.wav", "...cad.bcab.db..", "cad zoë db")
    align([model, audio])
    assert [row[2:] for row in starts(capsys.readouterr().out)][::2] == near(("cad", 0.3), ("db", 1.2))
    assert f"{audio}: these words are not in the lexicon, and are aligned as garbage: zoë" in caplog.text
    (extra := tmp_path / "extra.txt").write_text("ZOË b c a b\n", "utf-8")
    corpus = ["data=folder", f"data.root={tmp_path / 'corpus'}"]
    for given in ([*corpus, f"data.lexicon={extra}"], [audio, f"--words={extra}"]):
        align([model, *given, "-o", str(tmp_path / "out")])
        assert "".join(row[2] for row in starts((tmp_path / "out/phones.ctm").read_text())) == "cadbcabdb"


def test_frame_labels_are_read_by_kaldiio_and_agree_with_the_times(model, timed, tmp_path):
    samples, _ = soundfile.read(timed)
    soundfile.write(timed, np.concatenate([np.zeros(2 * RATE), samples]), RATE)
    align([model, timed, "-o", str(tmp_path)])
    recognizer = Recognizer.load(model)
    ((frames, _),) = recognizer.features([timed])
    states = kaldiio.load_scp(str(tmp_path / "states.scp"))["a_take"]
    phones = dict(kaldiio.load_ark(str(tmp_path / "phones.ark")))["a_take"]
    names = np.array([line.split()[0] for line in (tmp_path / "phones.txt").read_text().splitlines()])
    assert len(states) == len(frames) == 318
    assert names[phones].tolist() == [recognizer.hmm.phones[p] for p in recognizer.hmm.tree.state_phone[states]]
    assert names[phones[[100, 235, 245, 255, 270, 285, 295]]].tolist() == ["<sil>", *"cad", "<sil>", *"ab"]
    assert tiers(tmp_path / "a_take.TextGrid")[1]["words"] == near(("Cad", 2.3), ("ab", 2.8))


def test_audio_at_another_rate_is_named_once(model, timed, tmp_path, caplog):
    samples, _ = soundfile.read(timed)
    soundfile.write(tmp_path / "low.wav", resample_poly(samples, 3, 4), 6000)
    transcribe([model, timed, str(tmp_path / "low.wav"), str(tmp_path / "low.wav")])
    (warning,) = caplog.messages
    assert all(part in warning for part in ("low.wav", "6000 Hz", "8000 Hz", "data.sample_rate=6000"))
    (corpus := tmp_path / "corpus").mkdir()
    soundfile.write(corpus / "a take.wav", resample_poly(samples, 2, 1), 2 * RATE)
    shutil.copy(tmp_path / "a take.txt", corpus)
    transcribe([model, "data=folder", f"data.root={corpus}"])
    assert "at 16000 Hz, and is resampled to the model's 8000 Hz" in caplog.text


def test_telephone_audio_is_noticed_at_any_rate(caplog):
    noise = np.random.default_rng(0).normal(size=32000)
    BandwidthCheck(16000).check("wide", noise, 16000)
    BandwidthCheck(8000).check("suitable", resample_poly(noise, 2, 1), 16000)
    assert caplog.messages == []
    BandwidthCheck(16000).check("narrow", resample_poly(noise, 441, 80), 44100)
    assert "narrow is at 44100 Hz but has no sound above 4000 Hz" in caplog.text
