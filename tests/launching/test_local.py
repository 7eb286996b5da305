import os
import signal
from pathlib import Path

import pytest

from tandem import TandemError
from tandem.launching import local
from tandem.launching.local import Demand, has_room
from tandem.launching.machine import GIGABYTE, available_memory

LOCAL = ["-m", "hydra/launcher=local", "hydra.sweep.dir=s"]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_jobs_take_turns_in_little_memory_and_none_fails_in_silence(sweeps, monkeypatch):
    monkeypatch.setattr(local, "usable_cores", lambda: 6)
    monkeypatch.setattr(local, "available_memory", lambda: 3 * GIGABYTE)
    for variable in local.THREAD_VARIABLES:
        monkeypatch.delenv(variable, raising=False)
    with pytest.raises(TandemError, match="2 of 4 jobs failed"):
        sweeps.run(*LOCAL, "name=slow,a,fail,killed")
    first, second = sweeps.results("s/0"), sweeps.results("s/1")
    assert first["time"][1] < second["time"][0]
    assert first["threads"] == "6"
    assert sweeps.failure("s/2") == "The corpus of fail is empty.\n"
    assert "lack of memory" in sweeps.failure("s/3")
    assert "lack of memory" in Path("s/3/tandem.log").read_text()
    (output,) = [text for path in Path("s/.submitit").rglob("*.out") if "is empty" in (text := path.read_text())]
    assert "successful" not in output
    assert "Traceback" not in output


@pytest.mark.parametrize("how", ["ctrl-c", "kill -9"])
def test_jobs_end_with_their_launcher(sweeps, how):
    launcher = sweeps.start(*LOCAL, "name=wait,later", "hydra.launcher.cpus_per_task=1000")
    sweeps.until(Path("s/0/pid").exists)
    if how == "ctrl-c":
        os.killpg(launcher.pid, signal.SIGINT)
    else:
        launcher.kill()
    sweeps.until(lambda: not is_alive(Path("s/0/pid").read_text()))
    assert "Traceback" not in launcher.communicate()[1]
    assert "the sweep's command ended" in sweeps.failure("s/0")
    assert not Path("s/1/tandem.log").exists()
    if how == "ctrl-c":
        assert launcher.returncode == 130
        assert "before this job started" in sweeps.failure("s/1")


def test_a_job_needs_room_in_both_cores_and_memory(monkeypatch):
    machine = Demand(cores=4, memory=8)
    monkeypatch.setattr(local, "available_memory", lambda: 3)
    assert has_room(Demand(2, 3), [Demand(2, 5)], machine)
    assert not has_room(Demand(3, 1), [Demand(2, 1)], machine)
    assert not has_room(Demand(1, 3), [Demand(1, 6)], machine)
    assert not has_room(Demand(1, 4), [Demand(1, 1)], machine)  # the running job has taken more than it asked for
    assert has_room(Demand(99, 99), [], machine)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "5000", "job/memory.stat": "anon 1000\n", "job/step/memory.max": "max"}),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "5000", "memory/job/memory.stat": "total_rss 1000"}),
    ],
)
def test_a_control_groups_limit_counts(tmp_path, membership, files):
    files = {"meminfo": "MemTotal: 99 kB\nMemAvailable:   10 kB\n", **files}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert available_memory(tmp_path, tmp_path) == 10240
    (tmp_path / "self").mkdir()
    (tmp_path / "self/cgroup").write_text(membership)
    assert available_memory(tmp_path, tmp_path) == 4000
