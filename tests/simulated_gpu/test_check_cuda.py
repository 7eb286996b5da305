"""The logic of `make test-cuda`, with the simulated device for its GPU."""

import importlib.util
import sys
from pathlib import Path

import pytest
import torch
from simulated_gpu.device import DEVICE, watching
from toy import toy_overrides

from tandem.models.gmm import Gmm

SCRIPT = Path(__file__).parents[2] / "scripts/check_cuda.py"
spec = importlib.util.spec_from_file_location("check_cuda", SCRIPT)
check_cuda = sys.modules["check_cuda"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(check_cuda)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("check")


def failures(folder, corpus, names=None, accelerator="auto"):
    rows = [row for row in check_cuda.rows() if names is None or row.name in names]
    assert names is None or len(rows) == len(names)
    with watching() as usage:
        gpu = check_cuda.Gpu(accelerator, activity=lambda: usage.operations)
        return check_cuda.check(check_cuda.Bench(folder, gpu, corpus), rows)


def test_a_right_device_passes_with_both_rates(folder, toy_corpus, capsys):
    assert failures(folder, toy_overrides(toy_corpus, folder), ["GMM training"]) == []
    *_, cpu_rate, gpu_rate, _, difference, _, verdict = capsys.readouterr().out.split()
    assert min(int(rate.replace(",", "")) for rate in (cpu_rate, gpu_rate)) > 0
    assert float(difference) < 1e-4
    assert verdict == "ok"


def test_hopeless_states_which_only_the_cpu_floors_are_no_difference(folder, toy_corpus):
    assert failures(folder, toy_overrides(toy_corpus, folder), ["SGMM scoring", "PLDA scoring"]) == []


@pytest.mark.parametrize("factor", [1.05, torch.nan, None])
def test_a_device_that_is_wrong_or_raises_fails_its_row_alone(folder, toy_corpus, monkeypatch, factor):
    score = Gmm.score
    monkeypatch.setattr(Gmm, "score", lambda gmm, *rest: score(gmm, *rest) * (factor if gmm.device == DEVICE else 1))
    assert failures(folder, toy_overrides(toy_corpus, folder), ["MFCC", "GMM scoring"]) == ["GMM scoring"]


def test_a_row_that_stays_on_the_cpu_fails(folder, toy_corpus, capsys):
    assert failures(folder, toy_overrides(toy_corpus, folder), ["MFCC"], accelerator="cpu") == ["MFCC"]
    assert "did not use the GPU" in capsys.readouterr().out


def test_without_a_gpu_it_says_so_and_fails(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(SystemExit, match="finds no GPU, so nothing was tested"):
        check_cuda.main([])


@pytest.mark.exhaustive
def test_every_row_passes(tmp_path, toy_corpus):
    assert failures(tmp_path, toy_overrides(toy_corpus, tmp_path)) == []
