import importlib
import json
import linecache
import logging
import sys

import pytest
import torch

from tandem import TandemError
from tandem.formats import archive
from tandem.formats.user_code import code_digest, code_hashes
from tandem.transforms.linear import Projection

PLUGIN = """
import dataclasses
import torch
import tandem
import own_helpers
from torch import relu as activation

SCALE = 2
SHAPE = {"offset": 1}
CALLS = []

@dataclasses.dataclass
class Options:
    width: int = 3

class Base(tandem.Transform):
    def shift(self, frames):
        return frames + SHAPE["offset"]

@tandem.persistent
class Own(Base):
    power = 1

    def __init__(self):
        super().__init__()

    @torch.no_grad()
    def forward(self, frames):
        from own_late import late

        CALLS.append(Options())
        return late(own_helpers.used(activation(SCALE * self.shift(frames) ** self.power)))

def unused():
    return 1
"""
FILES = {
    "own_plugin": PLUGIN,
    "own_helpers": "def used(x):\n    return x - 1\n\ndef spare(x):\n    return x / 7\n",
    "own_late": "def late(x):\n    return x * 5\n",
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Gives the plugin's class as a new process would, after replacing a piece of its files' text."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(old="", new=""):
        assert any(old in text for text in FILES.values())
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        linecache.clearcache()
        return importlib.import_module("own_plugin").Own

    yield load
    for name in FILES:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE * self", "SCALE + self"),
        ("SCALE = 2", "SCALE = 3"),
        ('"offset": 1', '"offset": 2'),
        ("frames + SHAPE", "frames - SHAPE"),
        ("power = 1", "power = 2"),
        ("width: int = 3", "width: int = 4"),
        ("import relu as", "import tanh as"),
        ("x - 1", "x + 1"),
        ("x * 5", "x * 6"),
    ],
)
def test_any_code_that_runs_counts(imported, old, new):
    assert code_digest(imported()) != code_digest(imported(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("import dataclasses", "# A comment.\n\nimport dataclasses"),
        ("def shift(self, frames):", 'def shift(self, frames: int) -> int:\n        """Adds."""'),
        ("frames + SHAPE", "(\n frames\n) + SHAPE"),
        ("return 1", "return 2"),
        ("x / 7", "x / 8"),
    ],
)
def test_comments_layout_and_other_code_do_not(imported, old, new):
    assert code_digest(imported()) == code_digest(imported(old, new))


def test_running_the_code_does_not_change_its_hash(imported):
    own = imported()
    before = code_hashes(own)
    own()(torch.zeros(2, 2))
    assert before.source
    assert code_hashes(own) == before


def test_a_file_that_is_edited_after_its_import_is_not_taken_for_what_runs(imported):
    running = imported()
    edited = imported("SCALE * self", "SCALE + self")
    assert code_digest(running) != code_digest(edited)


def test_a_class_without_a_file_is_known_by_its_bytecode():
    def defined(body):
        names = {"__name__": "__main__"}
        exec(f"class Cell:\n    def forward(self, x):\n        return {body}", names)
        return code_digest(names["Cell"])

    assert defined("x + 1") == defined("x + 1  # again") != defined("x - 1")


def test_libraries_and_tandem_have_no_hash():
    assert [code_digest(code) for code in (Projection, torch.nn.Linear, torch.relu, json.loads)] == [None] * 4


def test_a_model_refuses_an_edited_class(imported, tmp_path, monkeypatch, caplog):
    archive.save(imported()(), tmp_path / "model", sealed=True)
    imported("import dataclasses", "# A comment.\nimport dataclasses")
    with caplog.at_level(logging.WARNING):
        archive.load(tmp_path / "model")
        assert not caplog.text
        imported("SCALE = 2", "SCALE = 3")
        archive.load(tmp_path / "model")
        assert "a constant that own_plugin.Own reads has changed" in caplog.text
    imported("x - 1", "x + 1")
    with pytest.raises(TandemError, match=r"the code of own_plugin\.Own has changed"):
        archive.load(tmp_path / "model")
    monkeypatch.setenv("TANDEM_ACCEPT_CHANGED_CODE", "1")
    assert type(archive.load(tmp_path / "model")).__name__ == "Own"
