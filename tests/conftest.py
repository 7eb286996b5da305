import gc
import importlib.util
import os
import subprocess
from pathlib import Path

import pytest
import torch
from hypothesis import settings
from toy import write_corpus

from tandem.search.engine_choice import choose_engine

gc.set_threshold(50_000)  # as the command does: going through torch's objects is slow

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

collect_ignore = ["simulated_gpu"]  # its device changes torch for the whole process: `make test-gpu`

HAS_K2 = importlib.util.find_spec("k2") is not None


# These files start first, so that no worker is left alone with one of them at the end.
SLOWEST_FILES = ("test_gains.py", "test_an4.py", "test_released.py", "test_distributed.py", "test_pretrained.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)


@pytest.fixture(autouse=True)
def _seeded_and_offline(monkeypatch):
    torch.manual_seed(0)
    monkeypatch.setenv("WANDB_MODE", "offline")


@pytest.fixture(scope="session")
def speech():
    """The folder of real speech."""
    if not os.environ.get("TANDEM_TEST_DATA"):
        pytest.skip("needs real speech: set TANDEM_TEST_DATA to the folder that holds an4/")
    return Path(os.environ["TANDEM_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def kaldi():
    """Runs a shell command that has Kaldi's programs in a folder, and returns what it printed."""
    programs = Path(os.environ.get("TANDEM_TEST_KALDI") or Path(__file__).parents[1] / ".venv-kaldi").resolve() / "bin"
    if not (programs / "gmm-latgen-faster").exists():
        pytest.skip("needs Kaldi: run scripts/install_kaldi.sh .venv-kaldi, which takes it from conda-forge")
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}

    def run(command, folder):
        shell = ["bash", "-eo", "pipefail", "-c", command]
        result = subprocess.run(shell, cwd=folder, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


@pytest.fixture(scope="session")
def k2_engine():
    if not HAS_K2:
        pytest.skip("needs k2: `make test` runs this in the second environment")
    return choose_engine("k2")


@pytest.fixture(params=["native", "k2"])
def engine(request):
    return request.getfixturevalue("k2_engine") if request.param == "k2" else choose_engine("native")


@pytest.fixture(scope="session")
def toy_corpus(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("toy"))
