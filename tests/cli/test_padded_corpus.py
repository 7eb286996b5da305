"""A corpus with surplus silence, in runs and in `tandem score`."""

import shutil

import numpy as np
import pytest
import soundfile
from toy import RATE, results_in, run_job, toy_overrides

from tandem.cli.score import score
from tandem.config.compose import compose_job
from tandem.pipeline.runner import make_runner
from tandem.steps.data import Subset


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
