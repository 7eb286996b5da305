import json
import shutil

import numpy as np
import pytest
import soundfile
from toy import CHORDS, RATE, run_job, toy_overrides


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TANDEM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def trained(toy_corpus, tmp_path_factory):
    """The folder and the overrides of a run whose system has first passes."""
    folder = tmp_path_factory.mktemp("run")
    overrides = [*toy_overrides(toy_corpus, folder / "store"), "system=sat"]
    run_job(folder, *overrides)
    return folder, overrides


@pytest.fixture
def model(trained):
    return str(trained[0] / "model")


@pytest.fixture(scope="session")
def format_1_model(trained, tmp_path_factory):
    """The same model as format 1 held it: with a graph, but no language model and no calibration."""
    folder = shutil.copytree(trained[0] / "model", tmp_path_factory.mktemp("old") / "model")
    description = json.loads((folder / "model.json").read_text())
    for name in ("language_model", "calibration", "neural"):
        del description["objects"][-1]["arguments"][name]
    del description["checksums"], description["code"]
    (folder / "model.json").write_text(json.dumps(description | {"format": 1}))
    return str(folder)


@pytest.fixture
def say():
    """Writes phones of exactly 0.1 s each, in which a dot is a pause, and returns the file's name."""

    def write(path, phones, text=None, detuned=1.0):
        time = detuned * np.arange(RATE // 10) / RATE
        parts = [sum((np.sin(2 * np.pi * hertz * time) for hertz in CHORDS.get(p, ())), 0 * time) for p in phones]
        samples = 0.1 * np.concatenate(parts)
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, samples + 0.01 * np.random.default_rng(0).normal(size=len(samples)), RATE)
        if text is not None:
            path.with_suffix(".txt").write_text(text, "utf-8")
        return str(path)

    return write


@pytest.fixture
def timed(say, tmp_path):
    """CAD from 0.3 s, and AB from 0.8 s."""
    return say(tmp_path / "a take.wav", "...cad..ab..", "Cad, ab!")
