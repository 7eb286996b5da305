"""The main job on real speech."""

import pytest
from toy import command, results_in, some_exhaustive

TARGETS = {"mono": 14.0, "tri": 11.5, "sat": 6.0, "hybrid": 7.0, "tandem": 6.5}  # the networks must beat `lda_stc`


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return tmp_path_factory.mktemp("an4")


@pytest.mark.parametrize("system", some_exhaustive(list(TARGETS), always=["tandem"]))
def test_an4_end_to_end(speech, workspace, system):
    command("data=an4", f"data.root={speech / 'an4'}", f"system={system}", f"hydra.run.dir={system}", cwd=workspace)
    test = results_in(workspace / system)["sets"]["test"]
    assert test["words"] == 773
    assert test["wer"] <= TARGETS[system]
    assert "GO (an409-fcaw-b)\n" in (workspace / system / "test.ref.trn").read_text()
