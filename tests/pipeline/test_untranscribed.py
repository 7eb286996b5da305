"""Training on untranscribed speech, with a tiny random encoder on the toy corpus."""

import gzip
import shutil

import numpy as np
import pytest
import soundfile
import torch
from small_encoders import count_windows, save_small_encoder
from toy import RATE, WORDS, model_bytes, run_job, speak, toy_overrides

from tandem import Experiment, TandemError
from tandem.config.compose import compose_job
from tandem.pipeline import rounds
from tandem.pipeline.check import check_corpus
from tandem.pipeline.rounds import DevErrors, each_round, next_round
from tandem.pipeline.runner import make_runner
from tandem.steps.base import KINDS
from tandem.steps.untranscribed import untranscribed_speech

SMALL = "system=best_pretrained encoder.layer=1 sizes.dim=12 net.batch_seconds=4 net.epochs=2 net.bottleneck=16"
REST = ["data.train_minutes=0.4", "data.untranscribed=rest", "rounds.count=1", "decode.tune=false"]
SECRET = "QUIZZ"


@pytest.fixture(scope="module")
def toy(toy_corpus, tmp_path_factory):
    save_small_encoder(encoder := tmp_path_factory.mktemp("encoder"))
    overrides = toy_overrides(toy_corpus, tmp_path_factory.mktemp("store"), batch_size=False)
    return [*overrides, f"encoder.name={encoder}", *SMALL.split()]


def with_dev_errors(monkeypatch, *rates):
    """Round after round seems to have these error rates."""
    remaining = iter(rates)
    monkeypatch.setattr(rounds, "dev_errors", lambda job, runner: DevErrors(*next(remaining)))


def test_the_words_of_the_rest_reach_neither_training_nor_lexicon_nor_language_model(
    toy, toy_corpus, tmp_path, monkeypatch
):
    taken = Experiment(*toy, *REST).transcripts("train")

    def run(name, rewritten):
        """Without a lexicon or an ARPA file, both are made of the transcripts."""
        corpus = shutil.copytree(toy_corpus, tmp_path / name / "corpus", ignore=shutil.ignore_patterns("lexicon.txt"))
        for path in corpus.glob("train/*/*/*.trans.txt"):
            lines = [line.split(" ", 1) for line in path.read_text().splitlines()]
            path.write_text("".join(f"{id} {words if id in taken else rewritten or words}\n" for id, words in lines))
        with_dev_errors(monkeypatch, (2, 2), (1, 1))
        places = [f"data.root={corpus}", f"store={tmp_path / name / 'store'}"]
        return run_job(tmp_path / name / "run", *toy, *REST, *places, "data.pronounce=spelling", "decode.sets=[]")

    assert [tried["kept"] for tried in run("true", rewritten=None)["rounds"]] == [True, True]
    run("secret", rewritten=f"{SECRET} {SECRET}")
    assert model_bytes(tmp_path / "true/run") == model_bytes(tmp_path / "secret/run")

    def has_secret(path):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        return SECRET.lower().encode() in content.lower()

    files = [path for path in (tmp_path / "secret/store").glob("*/*") if path.is_file()]
    assert {path.parent.name.rpartition("-")[0] for path in files if has_secret(path)} == {"librispeech"}


def test_a_round_trains_on_the_confident_frames_and_encodes_no_speech_twice(toy, toy_corpus, monkeypatch):
    job = compose_job(*toy, *REST, "steps.round.labels.confidence=0.999")
    runner = make_runner(job)
    labels, candidate = next_round(next(each_round(job, runner)), runner)
    speech = labels.recognised.lattices.data
    recognised = dict(zip((one.id for one in runner.get(speech).utterances), runner.get(labels.recognised)))
    tree = runner.get(candidate.system.tying)
    joined = runner.get(labels.utterances).utterances
    assert sorted(one.id for one in joined) == sorted(path.stem for path in toy_corpus.glob("train/*/*/*.flac"))
    assert 0 < labels.confident_share(runner) < 1
    for index, utterance in enumerate(joined):
        if utterance.id in recognised:
            assert not utterance.words
            assert (tree.is_labelled(index) == (recognised[utterance.id].confidences >= 0.999)).all()
        else:
            assert tree.is_labelled(index).all()

    windows = count_windows(monkeypatch)
    frames = dict(zip((one.id for one in joined), job.encoder.frames(runner, labels.utterances)))
    assert not windows
    assert all(map(torch.equal, map(frames.get, recognised), job.encoder.frames(runner, speech)))


@pytest.mark.parametrize(
    ("rates", "kept", "exported"),
    [
        ([(20, 9), (20, 9)], [True, False], "system"),
        ([(20, 9), (21, 7), (20, 8.5)], [True, True, False], "round1.system"),
    ],
)
def test_a_round_is_kept_only_if_dev_gains(toy, monkeypatch, caplog, rates, kept, exported):
    with_dev_errors(monkeypatch, *rates)
    monkeypatch.setattr("tandem.steps.round_labels.ConfidentLabels.confident_share", lambda *_: 0.5)
    job = compose_job(*toy, *REST, "rounds.count=5")
    best, tried = rounds.run_rounds(job, make_runner(job))
    assert [one.is_kept for one in tried] == kept
    assert best.system.name == exported
    assert ("brought no gain" in caplog.text) == (exported == "system")


def test_each_round_learns_from_the_one_before(toy):
    job = compose_job(*toy, *REST)
    runner = make_runner(job)
    _, first = next_round(rounds.Round(0, job, DevErrors(2, 2), True), runner)
    labels, second = next_round(rounds.Round(1, first, DevErrors(1, 1), True), runner)
    assert labels.recognised.lattices.system is labels.transcribed.system is first.system
    assert len({runner.key(one.system.tying) for one in (job, first, second)}) == 3


def test_plan_and_check_train_nothing(toy, tmp_path):
    overrides = [*toy, *REST, "rounds.count=2", f"store={tmp_path}"]
    planned = {step.name: step.state for step in Experiment(*overrides).plan()}
    names = [f"round{number}.{part}" for number in (1, 2) for part in ("tree", "lda", "gmm", "network", "system")]
    assert {planned[name] for name in [*names, "system", "decode test"]} == {"would run"}
    job = compose_job(*overrides)
    findings = check_corpus(job.data, make_runner(job))
    assert not findings.errors
    assert any(note.startswith("untranscribed: ") for note in findings.notes)
    assert all(KINDS[entry.parent.name.rpartition("-")[0]].quick for entry in tmp_path.glob("*/entry.json"))


def test_recordings_of_any_length_are_cut_at_pauses_and_test_speech_is_left_out(toy, toy_corpus, tmp_path, caplog):
    random = np.random.default_rng(0)
    sentences = [np.append(speak(random.choice(list(WORDS), 9), random), np.zeros(RATE // 2)) for _ in range(110)]
    samples = np.concatenate(sentences) + 0.01 * random.normal(size=sum(map(len, sentences)))
    assert len(samples) > 300 * RATE  # the limit of an utterance
    soundfile.write(tmp_path / "long.wav", samples, RATE)
    soundfile.write(tmp_path / "click.wav", samples[:100], RATE)
    (tmp_path / "scored.flac").symlink_to(toy_corpus / "test/6/1/6-1-0.flac")
    job = compose_job(*toy, f"data.untranscribed={tmp_path}")
    runner = make_runner(job)
    pieces = runner.get(untranscribed_speech(job.data, runner)).utterances
    assert {piece.speaker for piece in pieces} == {"long_untranscribed"}
    assert max(piece.seconds for piece in pieces) <= 15
    ends = np.cumsum([piece.seconds for piece in pieces]) * RATE
    assert ends[-1] == pytest.approx(len(samples))
    assert max(samples[round(end) - 400 : round(end) + 400].std() for end in ends[:-1]) < 0.02
    assert "hold dev or test speech" in caplog.text
    assert "click.wav" in caplog.text

    (tmp_path / "broken.wav").write_text("no sound")
    (error,) = check_corpus(job.data, runner).errors
    assert "broken.wav" in error


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("system=sat data.untranscribed=.", "sat cannot use data.untranscribed"),
        ("data.untranscribed=rest", "what data.train_minutes leaves out"),
        ("data.untranscribed_minutes=5", "needs data.untranscribed"),
        ("data.untranscribed=. +other_data.untranscribed=.", "would not be used"),
        ("data.untranscribed=. steps.round.gmm.model.realign=[3]", "round.gmm would read transcripts"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(overrides, message):
    with pytest.raises(TandemError, match=message):
        compose_job("system=best_pretrained", *overrides.split())


def test_rounds_without_untranscribed_speech_have_no_effect_and_say_so():
    assert "has no effect" in compose_job("system=best_pretrained", "rounds.count=4").warnings[0]
    assert not compose_job("system=best_pretrained", "rounds.count=4", "data.untranscribed=.").warnings
