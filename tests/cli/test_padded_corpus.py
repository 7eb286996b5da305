"""A corpus with surplus silence, in runs and in `tandem score`."""

import os
import shutil

import numpy as np
import pytest
import soundfile
from toy import RATE, results_in, run_job, toy_overrides

from tandem.audio.decoded_cache import SHORTENED
from tandem.cli.score import score
from tandem.config.compose import compose_job
from tandem.corpora import cuts, shortened
from tandem.pipeline.runner import make_runner
from tandem.steps.data import Subset
from tandem.steps.dataset import silence_cut
from tandem.steps.decoded_audio import DECODER_VERSION
from tandem.steps.roles import Extract


@pytest.fixture(scope="module")
def padded(toy_corpus, tmp_path_factory):
    """Speaker 1 has one long pause, and the others' even takes have zeros before and hiss after. One is all zeros."""
    root = shutil.copytree(toy_corpus, tmp_path_factory.mktemp("padded") / "corpus")
    hiss = 1e-3 * np.random.default_rng(0).normal(size=4 * RATE)
    for path in [root / "train/1/1/1-1-2.flac", *root.rglob("[2-6]-1-[02468].flac")]:
        samples, _ = soundfile.read(path)
        parts = [samples, hiss[: 3 * RATE // 2]] if path.name[0] == "1" else [np.zeros(2 * RATE), samples, hiss]
        soundfile.write(path, np.concatenate(parts), RATE)
    soundfile.write(root / "train/2/1/2-1-1.flac", np.zeros(RATE), RATE)
    return root, toy_overrides(root, root.parent / "store")


def test_a_run_trains_on_it_and_score_agrees(padded, model, tmp_path):
    _, overrides = padded
    results = run_job(tmp_path / "run", *overrides, "system=mono")
    assert results["sets"]["test"]["errors"] == 0
    assert 28 < results["sets"]["test"]["silence"]["cut_seconds"] <= 30
    assert any("2-1-1" in warning for warning in results["warnings"])
    score([str(tmp_path / "run/model"), *overrides[:2], "-o", str(tmp_path / "same")])
    assert results_in(tmp_path / "same")["sets"]["test"] == results["sets"]["test"]

    score([model, *overrides[:2], "-o", str(tmp_path / "clean")])
    assert results_in(tmp_path / "clean")["sets"]["test"]["errors"] == 0
    first_word = (tmp_path / "clean/test.ctm").read_text().split()
    assert first_word[0] == "6-1-0"
    assert 2.05 < float(first_word[2]) < 2.25


def test_a_subset_hears_what_its_set_hears(padded):
    job = compose_job(*padded[1])
    runner = make_runner(job)
    train = job.data.sets(runner)["train"]

    def seconds_cut(data):
        dataset = runner.get(data)
        pairs = zip(dataset.utterances, dataset.waveforms(RATE))
        return {utterance.id: round(utterance.seconds - len(waveform) / RATE, 3) for utterance, waveform in pairs}

    cut = seconds_cut(train)
    assert (cut["1-1-2"], cut["3-1-1"]) == (0, 0)
    assert 5.5 < cut["3-1-0"] <= 6
    subset = seconds_cut(Subset(data=train, limit=12))
    assert "1-1-2" in subset
    assert subset.items() <= cut.items()


def test_outside_features_lose_the_same_stretches(padded, tmp_path):
    root, overrides = padded
    for path in root.rglob("*.flac"):
        times = 0.0125 + 0.01 * np.arange(round(100 * soundfile.info(path).duration))
        np.save(tmp_path / f"{path.stem}.npy", times[:, None].astype(np.float32))
    job = compose_job(*overrides, "features=external", f"features.path={tmp_path}", "features.frame_rate=100")
    runner = make_runner(job)
    test = job.data.sets(runner)["test"]
    frames = job.features.frames(runner, test)
    assert [len(x) for x in frames] == [len(x) for x in compose_job(*overrides).features.frames(runner, test)]
    assert [float(frames[take][0]) for take in (0, 1)] == pytest.approx([2.0125, 0.0125], abs=1e-3)


def frames_of_test(overrides, *more):
    """The key of the test set's features, the number of their frames, and the seconds that were cut out."""
    job = compose_job(*overrides, *more)
    runner = make_runner(job)
    test = job.data.sets(runner)["test"]
    step = Extract(features=job.features, data=test)
    frames = runner.get(step)
    return runner.key(step), sum(len(frames[index]) for index in range(len(frames))), silence_cut(runner, test)


def test_the_switch_keeps_all_frames_under_another_key(padded):
    cut_key, cut_frames, cut = frames_of_test(padded[1])
    whole_key, whole_frames, whole = frames_of_test(padded[1], "data.cut_silence=false")
    assert cut_key != whole_key
    assert (whole.seconds, whole.cut_seconds) == (cut.seconds, 0)
    assert (whole_frames - cut_frames) / 100 == pytest.approx(cut.cut_seconds, abs=0.1)


def test_the_switch_changes_no_key_where_nothing_is_cut(padded, toy_corpus):
    overrides = toy_overrides(toy_corpus, padded[0].parent / "store")
    assert frames_of_test(overrides) == frames_of_test(overrides, "data.cut_silence=false")


def test_frames_that_were_cut_by_level_alone_are_not_taken_from_the_store(toy_corpus, tmp_path, monkeypatch):
    root = shutil.copytree(toy_corpus, tmp_path / "corpus")
    for path in root.glob("test/*/*/*.flac"):
        samples, _ = soundfile.read(path)
        both = np.concatenate([samples, np.zeros(RATE), samples / 100, np.zeros(3 * RATE)])
        soundfile.write(path, both + 7e-4 * np.random.default_rng(0).normal(size=len(both)), RATE)
    overrides = toy_overrides(root, tmp_path / "store")
    with monkeypatch.context() as earlier:
        earlier.setattr("tandem.audio.silence.audible_blocks", lambda samples, rate: False)
        earlier.setattr("tandem.steps.dataset.DetectSpeech.version", 0)
        stale_key, stale_frames, _ = frames_of_test(overrides)
    SHORTENED.clear()  # a later release is another process
    key, frames, _ = frames_of_test(overrides)
    assert key != stale_key
    assert frames > 1.4 * stale_frames


def test_the_decoder_is_in_the_key_only_of_a_corpus_that_needs_it(toy_corpus, tmp_path):
    root = shutil.copytree(toy_corpus, tmp_path / "corpus")
    job = compose_job(*toy_overrides(root, tmp_path / "store"))
    runner = make_runner(job)
    plain = job.data.fingerprint(runner)
    path = next(root.rglob("*.flac"))
    soundfile.write(path, np.tile(soundfile.read(path)[0][:, None], 2), RATE)
    stereo = compose_job(*toy_overrides(root, tmp_path / "store")).data.fingerprint(runner)
    assert DECODER_VERSION not in plain
    assert DECODER_VERSION in stereo


def test_each_utterance_is_decoded_once_for_detection_and_features(padded, tmp_path, monkeypatch):
    job = compose_job(*toy_overrides(padded[0], tmp_path / "store"))
    runner = make_runner(job)
    dataset = runner.get(job.data.sets(runner)["test"])
    SHORTENED.clear()
    expected = list(dataset.shortened())
    cuttings = dataset.cuttings()
    assert any(cutting.spans for cutting in cuttings)
    with monkeypatch.context() as patch:
        for module in (cuts, shortened):
            patch.setattr(module, "load_channels", None)
        assert dataset.cuttings() == cuttings
        for (waveform, timeline), (wanted, wanted_timeline) in zip(dataset.shortened(), expected, strict=True):
            assert waveform.equal(wanted)
            assert timeline.cuts.tolist() == wanted_timeline.cuts.tolist()
            assert timeline.lengths.tolist() == wanted_timeline.lengths.tolist()
        os.utime(dataset.cuts()[-1].recording.sources[0].source)
        with pytest.raises(TypeError, match="not callable"):  # a file of the speaker has changed, so it is read anew
            dataset.cuttings()
