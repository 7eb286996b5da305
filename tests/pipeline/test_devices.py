"""What can be shown of other devices without one, and `tandem doctor`."""

import importlib.util
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from fitting import fitting

from tandem.cli.doctor import doctor
from tandem.errors import TandemError
from tandem.frames.examples import FrameWindows
from tandem.frames.ragged import Ragged
from tandem.models.gmm import Gmm
from tandem.nets.mlp import Mlp
from tandem.search.engine_choice import choose_engine
from tandem.training.datamodule import FrameDataModule
from tandem.training.network import pretrain
from tandem.training.progress import Progress
from tandem.training.resuming import ResumePoint
from tandem.training.sequence import ExtendedBaumWelch


def verdicts(capsys):
    with pytest.raises(SystemExit) as ended:
        doctor(["--device", "cpu"])
    lines = capsys.readouterr().out.partition("\n\n")[2].splitlines()
    return ended.value.code, {line[8:30].strip(): line[:8].strip() for line in lines}


@pytest.mark.k2
def test_doctor_passes_a_sound_machine(capsys):
    status, found = verdicts(capsys)
    assert not status
    assert found["GMM on cpu"] == found["native search"] == found["MP3 and other formats"] == "ok"
    assert found["neural language models"] == ("ok" if importlib.util.find_spec("transformers") else "absent")
    assert found.get("k2 on cpu") == ("ok" if importlib.util.find_spec("k2") else None)


def test_doctor_names_wrong_results_and_broken_libraries_and_goes_on(capsys, monkeypatch):
    score = Gmm.score
    monkeypatch.setattr(Gmm, "score", lambda *arguments: 1.01 * score(*arguments))
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.delitem(sys.modules, "tandem.audio.containers", raising=False)  # another test may have imported it
    status, found = verdicts(capsys)
    assert status
    assert {name for name, verdict in found.items() if verdict == "FAILED"} == {"GMM on cpu", "MP3 and other formats"}


def test_doctor_fails_a_transformers_that_cannot_use_this_torch(capsys, monkeypatch):
    monkeypatch.setattr("transformers.is_torch_available", lambda: False)
    status, found = verdicts(capsys)
    assert (status, found["neural language models"]) == (True, "FAILED")


@pytest.mark.parametrize(("k2", "cause"), [("with_cuda = False", "no CUDA"), ("raise OSError('libfoo')", "libfoo")])
def test_a_k2_that_cannot_use_the_gpu_is_passed_over_or_refused(tmp_path, monkeypatch, caplog, k2, cause):
    (tmp_path / "k2.py").write_text(k2)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "k2", None)  # so that the stand-in is forgotten afterwards
    del sys.modules["k2"]
    assert choose_engine("auto", "cuda").name == "native"
    assert cause in caplog.text
    with pytest.raises(TandemError, match=cause):
        choose_engine("k2", "cuda")


def test_apples_gpu_is_refused():
    with pytest.raises(TandemError, match="float64"):
        choose_engine("auto", "mps")


def test_sequence_training_moves_a_restored_model_to_its_device():
    lattices = SimpleNamespace(accumulate=lambda model, _: model.device, measure=lambda model, _: model.device)
    device = torch.device("meta")
    assert ExtendedBaumWelch(lattices, [], lattices, [], 1.0, 2.0, device).measure(Gmm.blank(2, 3)) == (device, device)


def test_a_checkpoint_with_a_gpus_random_state_resumes_on_the_cpu(tmp_path):
    from tandem.formats import archive

    class Saving(Progress):
        def save(self, state):
            archive.save(state, tmp_path / str(state["epoch"]), exact=True)

    frames = np.random.default_rng(0).normal(size=(200, 4)).astype(np.float32)
    windows = FrameWindows(Ragged.of([frames]), np.zeros(200, int), np.zeros(1, int))
    unbroken, resumed = (Mlp(4, 2, 0, [6], activation="sigmoid") for _ in range(2))
    pretrain(unbroken, FrameDataModule(windows, windows, 50, 0), 2, fitting(progress=Saving()))
    point = ResumePoint.of(archive.load(tmp_path / "1"), "network")
    point.generators["device"] = torch.zeros(16, dtype=torch.uint8)  # CUDA's is a seed and an offset
    pretrain(resumed, FrameDataModule(windows, windows, 50, 0), 2, fitting(), point)
    torch.testing.assert_close(resumed.weights, unbroken.weights)
