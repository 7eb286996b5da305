import json
import shlex
import subprocess
import sys

import pytest
import torch

from tandem.pipeline import provenance as module
from tandem.pipeline.provenance import checkout_state, provenance


def repository(root, name):
    (root / "tandem").mkdir(parents=True)
    (root / "tandem/__init__.py").write_text("")
    (root / "pyproject.toml").write_text(f'[project]\nname = "{name}"\n')
    git = ["git", "-C", str(root), "-c", "user.name=a", "-c", "user.email=a@example.com", "-c", "commit.gpgsign=false"]
    for arguments in (["init", "-b", "main"], ["add", "."], ["commit", "-m", "Start"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return (root / ".git/refs/heads/main").read_text().strip()


@pytest.mark.parametrize(("changed", "clean"), [("notes", True), ("tandem/new.py", False), ("pyproject.toml", False)])
def test_a_checkout_gives_its_commit_and_whether_it_is_clean(tmp_path, monkeypatch, changed, clean):
    commit = repository(tmp_path / "ours", "tandem-asr")
    repository(tmp_path / "other", "other")
    monkeypatch.setenv("GIT_DIR", str(tmp_path / "other/.git"))
    (tmp_path / "ours" / changed).write_text("changed")
    assert checkout_state(tmp_path / "ours") == {"commit": commit, "clean": clean}


def test_another_projects_commit_is_never_taken(tmp_path):
    repository(tmp_path, "thesis")
    (tmp_path / "venv/site-packages").mkdir(parents=True)
    for root in (tmp_path, tmp_path / "venv/site-packages"):
        assert checkout_state(root) == {"commit": None, "clean": None}


def test_a_wheel_gives_its_stamp_and_the_command_survives_any_file_name(tmp_path, monkeypatch):
    (tmp_path / module.STAMP).write_text('{"commit": "abc", "clean": true}')
    monkeypatch.setattr(module, "PACKAGE", tmp_path)
    monkeypatch.delenv(module.COMMAND_VARIABLE, raising=False)
    monkeypatch.setattr(sys, "argv", ["/env/bin/tandem", "data.root=a b", "name=caf\udce9"])
    found = json.loads(json.dumps(provenance("cpu"), ensure_ascii=False).encode())
    assert (found["commit"], found["clean"], found["device"], found["gpu"]) == ("abc", True, "cpu", None)
    assert torch.__version__.startswith(found["packages"]["torch"])
    assert shlex.split(found["command"]) == ["tandem", "data.root=a b", r"name=caf\xe9"]
