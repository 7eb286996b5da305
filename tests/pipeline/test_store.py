import logging
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import pytest

from tandem import TandemError
from tandem.cli.store import store as store_command
from tandem.pipeline.runner import StoreRunner
from tandem.steps.base import FilePath, Step
from tandem.store.store import Store
from tandem.store.upkeep import prune, running, verify

built = []


class Add(Step):
    kind: ClassVar[str] = "test_add"
    unkeyed: ClassVar[frozenset[str]] = frozenset({"pause"})
    amount: int
    to: Step | None = None
    file: FilePath | None = None
    pause: float = 0.0

    def fingerprint(self, runner):
        return self.file and runner.store.content([self.file])

    def build(self, runner):
        built.append(self.amount)
        time.sleep(self.pause)
        if self.amount < 0:
            raise ValueError("negative")
        runner.report(1, {"amount": self.amount})
        logging.getLogger("tandem.test").warning(f"adding {self.amount}")
        return self.amount + (runner.get(self.to) if self.to else 0)


@pytest.fixture
def get(tmp_path):
    built.clear()
    return lambda step, curve=None: StoreRunner(Store(tmp_path / "store"), None, None, "", curve).get(step)


def test_only_what_changed_is_built_again(get, monkeypatch):
    assert get(Add(amount=1, to=Add(amount=2))) == get(Add(amount=1, to=Add(amount=2), pause=0.01)) == 3
    assert get(Add(amount=5, to=Add(amount=2))) == 7
    assert get(Add(amount=1, to=Add(amount=3))) == 4
    monkeypatch.setattr(Add, "version", 2)
    get(Add(amount=2))
    assert built == [2, 1, 5, 3, 1, 2]  # inputs first


def test_a_file_counts_by_its_content(get, tmp_path):
    (path := tmp_path / "input").write_text("one")
    get(Add(amount=1, file=path))
    path.touch()
    get(Add(amount=1, file=path))
    assert built == [1]
    before = path.stat()
    time.sleep(0.02)
    path.write_text("two")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    get(Add(amount=1, file=path))
    assert built == [1, 1]


def test_a_failure_leaves_nothing_and_a_damaged_entry_is_rebuilt(get, tmp_path):
    with pytest.raises(ValueError, match="negative"):
        get(Add(amount=1, to=Add(amount=-1)))
    assert not list(tmp_path.glob("store/test_add*"))
    get(Add(amount=4))
    next(tmp_path.glob("store/*/model.json")).write_text("{")
    assert get(Add(amount=4)) == 4
    assert built == [-1, 4, 4]


def test_changed_bytes_of_the_same_size_are_noticed(get, tmp_path):
    get(Add(amount=4))
    time.sleep(0.02)
    (path := next(tmp_path.glob("store/*/model.json"))).touch()
    assert (get(Add(amount=4)), built) == (4, [4])
    path.write_text(path.read_text().replace("4", "5"))
    assert (get(Add(amount=4)), built) == (4, [4, 4])

    before = path.stat()  # as a failing disk would: the time stays
    path.write_text(path.read_text().replace("4", "5"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [entry.folder for entry in verify(tmp_path / "store")] == [path.parent]
    assert get(Add(amount=4)) == 4


def test_pruning_keeps_what_existing_runs_use_and_waits_for_running_jobs(tmp_path, capsys):
    root, shared = tmp_path / "store", Add(amount=1)
    for name, amount in (("kept", 2), ("deleted", 3)):
        (tmp_path / name).mkdir()
        with running(store := Store(root), tmp_path / name):
            StoreRunner(store, None, None, "").get(Add(amount=amount, to=shared))
            with pytest.raises(TandemError, match="a job is using this store"):
                prune(root)
    (root / "my notes").mkdir()
    assert prune(root) == []
    (tmp_path / "deleted").rmdir()
    store_command(["prune", str(root), "--dry-run"])
    assert [entry.runs for entry in prune(root)] == [0]
    built.clear()
    StoreRunner(Store(root), None, None, "").get(Add(amount=2, to=shared))
    assert built == []
    store_command(["list", str(root)])
    output = capsys.readouterr().out
    assert "1 entries, 0.0 MB, unused" in output
    assert "3 entries, 0.0 MB, in all" in output
    with pytest.raises(TandemError, match="is not a store"):
        prune(tmp_path)


def test_the_lock_of_a_killed_job_blocks_nobody(tmp_path):
    code = "Store(Path(sys.argv[1])).ensure('key', lambda folder: (print(flush=True), time.sleep(60)))"
    imports = "import sys, time; from pathlib import Path; from tandem.store.store import Store; "
    with subprocess.Popen([sys.executable, "-c", imports + code, tmp_path], stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(Store(tmp_path).ensure, "key", lambda folder: {"by": "the second"})
            time.sleep(0.2)
            assert not waiting.done()
            job.kill()
            assert waiting.result(10)["by"] == "the second"


def test_a_stored_step_gives_its_curves_and_warnings_again(get, caplog):
    get(Add(amount=1, to=Add(amount=2)))
    caplog.clear()
    points = []
    get(Add(amount=1, to=Add(amount=2)), lambda *point: points.append(point))
    assert points == [("test_add", 1, {"amount": 2}), ("test_add", 1, {"amount": 1})]
    assert caplog.messages == ["adding 2", "adding 1"]


def test_jobs_that_need_one_step_compute_it_once(get):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(get, [Add(amount=1, pause=0.2) for _ in range(3)])) == [1] * 3
    assert built == [1]
