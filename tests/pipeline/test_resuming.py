"""A job that is stopped again and again ends as one that never was."""

import errno
import shutil
import subprocess
import sys
import time

import pytest
from toy import SMALL_TDNN, model_bytes, run_job, toy_overrides

from tandem.config.compose import compose_job
from tandem.formats import archive
from tandem.pipeline.run import run
from tandem.store.checkpoints import Checkpoints


@pytest.fixture(scope="module")
def start(toy_corpus, tmp_path_factory):
    """A store with the stages that all these systems begin with."""
    folder = tmp_path_factory.mktemp("start")
    run_job(folder, *toy_overrides(toy_corpus, folder / "store"), "system=lda_stc")
    return folder / "store"


@pytest.mark.parametrize(
    "overrides",
    [
        "system=tandem sizes.dropout=0.2 sizes.epochs=3 model.iterations=7",
        f"system=tandem net=tdnn {SMALL_TDNN} model.iterations=4",
        "system=lda_stc model=plda",
        "system=lda_stc model=sgmm",
        "system=liu2014/lat_bn sizes.epochs=2 net.pretrain_epochs=2 model.iterations=2 net.after=[8]",
    ],
)
def test_a_disk_that_fills_up_at_every_other_checkpoint(start, toy_corpus, tmp_path, monkeypatch, overrides):
    def save(self, state):
        saves.append(self.record["name"])
        if len(saves) % 2 == 0:
            archive.save("half written", self.folder / "99")
            raise OSError(errno.ENOSPC, "No space left on device")
        real(self, state)

    job, saves, real, results = (
        compose_job(*toy_overrides(toy_corpus, start), *overrides.split()),
        [],
        Checkpoints.save,
        {},
    )
    for name in ("unbroken", "broken"):
        store = shutil.copytree(start, tmp_path / name / "store")
        while name not in results:
            assert len(saves) < 100, "the job does not go on from where it stopped"
            try:
                results[name] = run(job.replace(store=store), tmp_path / name)
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
        monkeypatch.setattr(Checkpoints, "save", save)
    assert len(saves) > 8
    assert model_bytes(tmp_path / "broken") == model_bytes(tmp_path / "unbroken")
    first, second = (
        {step["key"]: step["curves"] for step in own["steps"] if step["curves"]} for own in results.values()
    )
    assert first == second
    assert not list(store.glob("*.progress"))


def test_kill_9_in_network_training_and_in_em(start, toy_corpus, tmp_path):
    overrides = [*toy_overrides(toy_corpus, "unused"), "model.iterations=60", "trainer.threads=1"]
    killed, unbroken = (f"store={shutil.copytree(start, tmp_path / name)}" for name in ("store", "other"))
    line = [sys.executable, "-m", "tandem", *overrides, killed, f"hydra.run.dir={tmp_path / 'killed'}"]
    for kind in ("network", "train"):
        with subprocess.Popen(line, stdout=subprocess.DEVNULL) as job:
            while not list((tmp_path / "store").glob(f"{kind}-*.progress/[1-9]*")):
                assert job.poll() is None
                time.sleep(0.02)
            job.kill()
    assert "network: continuing" in (tmp_path / "killed/tandem.log").read_text()
    run_job(tmp_path / "killed", *overrides, killed)
    run_job(tmp_path / "unbroken", *overrides, unbroken)
    assert model_bytes(tmp_path / "killed") == model_bytes(tmp_path / "unbroken")
    assert (tmp_path / "killed/test.hyp.trn").read_text() == (tmp_path / "unbroken/test.hyp.trn").read_text()
