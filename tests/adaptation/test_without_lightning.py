"""Using a model imports neither Lightning nor the code that trains, though `best` learns from each speaker."""

import subprocess
import sys

import pytest
from toy import SMALL_TDNN, run_job, toy_overrides

from tandem import Recognizer
from tandem.adaptation.self_training import SelfTraining

LIST_TRAINING_MODULES = """
import sys
print([name for name in sys.modules if "lightning" in name or name.startswith("tandem.training")])
"""

EVERY_CLASS_AND_SELF_TRAINING = """
import importlib, torch
import tandem.cli.transcribe
from tandem.adaptation.self_training import SelfTraining
from tandem.formats.class_names import MODULES
from tandem.nets.state_bigram import StateBigram
from tandem.nets.tdnn import Tdnn

for module in MODULES.values():
    # Only a store holds the classes of training, and a user's LightningModule needs its library.
    if not module.startswith("tandem.training") and "lightning" not in module:
        importlib.import_module(module)
states = torch.arange(600) // 6 % 4
adapter = SelfTraining(
    Tdnn(4, 4, context=1, stride=3, layers=1, width=8, inner=4).eval(), "log_posteriors", {}, tempo=0.1, epochs=1,
    learning_rate=0.01, least_frames=1, mmi=0.5, bigram=StateBigram.counted(states.numpy(), 4, 3),
)
print(adapter.for_speaker([(torch.randn(600, 4), states[:, None].float())]).adapted)
"""

TRANSCRIBE = """
import sys
from tandem.cli.transcribe import transcribe
transcribe(sys.argv[1:])
"""


def printed_by(program, *arguments):
    command = [sys.executable, "-c", program + LIST_TRAINING_MODULES, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def test_the_classes_of_any_model_and_self_training():
    assert printed_by(EVERY_CLASS_AND_SELF_TRAINING) == ["True", "[]"]


@pytest.mark.exhaustive
def test_transcribing_with_best(toy_corpus, tmp_path):
    small = [*SMALL_TDNN.split(), "steps.bands.input.bands=20", "sizes.second_epochs=1"]
    adapting = ["steps.self_trained.least_frames=200", "steps.second_self_trained.least_frames=200"]
    run_job(tmp_path, *toy_overrides(toy_corpus, tmp_path / "store"), "system=best", *small, *adapting)
    assert any(isinstance(part, SelfTraining) for part in Recognizer.load(tmp_path / "model").stream.modules())
    files = sorted(toy_corpus.glob("test/6/1/*.flac"))
    *lines, imported = printed_by(TRANSCRIBE, tmp_path / "model", *files, "--one-speaker")
    hypotheses = (tmp_path / "test.hyp.trn").read_text().splitlines()
    assert [line.split("\t")[1] for line in lines] == [line.rpartition(" (")[0] for line in hypotheses]
    assert imported == "[]"
