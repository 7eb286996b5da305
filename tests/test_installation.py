"""One pass through each library that Tandem leans on, for `make test-newest` and for the oldest dependencies.

The other tests cover all of this with the pinned versions.
"""

import pytest
import soundfile
from small_encoders import save_small_encoder
from toy import RATE, command, results_in, toy_overrides

from tandem import Recognizer, __version__
from tandem.cli.doctor import doctor
from tandem.cli.report import report

pytestmark = pytest.mark.exhaustive

SMALL_NETWORK = ["net.batch_seconds=4", "net.epochs=10", "net.learning_rate=0.01", "net.bottleneck=16", "sizes.dim=12"]


@pytest.fixture(scope="module")
def run(toy_corpus, tmp_path_factory):
    """The folder of a run of the command, which fine-tunes a small Whisper with Lightning and reports to wandb."""
    folder = tmp_path_factory.mktemp("installation")
    save_small_encoder(folder / "whisper")
    overrides = [*toy_overrides(toy_corpus, "store", batch_size=False), *SMALL_NETWORK, "encoder.name=whisper"]
    overrides += ["logger=[wandb,tensorboard]", "system=pretrained/tandem", "hydra.run.dir=run"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WANDB_MODE", "offline")
        command(*[override for override in overrides if override != "logger=none"], cwd=folder)
    return folder / "run"


def test_the_help_and_the_version(tmp_path):
    assert "transcribe" in command("--help", cwd=tmp_path).stdout
    assert command("--version", cwd=tmp_path).stdout == f"tandem {__version__}\n"


def test_the_doctor_finds_nothing_wrong(capsys):
    with pytest.raises(SystemExit) as ending:
        doctor(["--device", "cpu"])
    assert not ending.value.code, capsys.readouterr().out


def test_a_run_learns_and_is_reported(run, tmp_path):
    assert results_in(run)["sets"]["test"]["wer"] < 20
    assert list(run.rglob("*.wandb"))
    assert list(run.rglob("events.out.tfevents.*"))
    report([str(run), "-o", str(tmp_path / "page.html")])
    assert "<svg" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(("suffix", "subtype"), [("mp3", "MPEG_LAYER_III"), ("ogg", "OPUS")])
def test_its_model_transcribes_lossy_audio(run, toy_corpus, tmp_path, suffix, subtype):
    original = toy_corpus / "test/6/1/6-1-0.flac"
    soundfile.write(tmp_path / f"a.{suffix}", soundfile.read(original)[0], RATE, subtype)
    recognizer = Recognizer.load(run / "model")
    words = recognizer.transcribe(original)
    assert words
    assert words in recognizer.transcribe(tmp_path / f"a.{suffix}")  # the silence that MP3 adds may pass for a word
