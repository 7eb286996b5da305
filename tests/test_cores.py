import math
import os

import pytest

from tandem.runtime import cores


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/job/step", {"job/cpu.max": "200000 100000\n", "job/step/cpu.max": "800000 100000\n"}, 2),
        ("0::/job", {"other/cpu.max": "100000 100000\n"}, math.inf),
        # A container of version 1 sees its own group at the top, whatever path it is told.
        ("3:cpu,cpuacct:/a/b", {"cpu,cpuacct/cpu.cfs_quota_us": "300\n", "cpu,cpuacct/cpu.cfs_period_us": "100\n"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100\n"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_tightest_quota_counts(tmp_path, membership, files, quota):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path, tmp_path / "membership") == quota


@pytest.mark.parametrize(
    ("quota", "environment", "threads"),
    [(2.5, {}, "3"), (64, {}, "8"), (2, {"OMP_NUM_THREADS": "5"}, "5"), (math.inf, {}, None)],
)
def test_threads_keep_to_quota_and_mask_unless_the_user_chose(monkeypatch, quota, environment, threads):
    monkeypatch.setattr(os, "environ", dict(environment))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    cores.keep_to_quota()
    assert os.environ.get("OMP_NUM_THREADS") == threads


@pytest.mark.parametrize(
    ("environment", "spins"), [({}, "1000"), ({"GOMP_SPINCOUNT": "7"}, "7"), ({"OMP_WAIT_POLICY": "active"}, None)]
)
def test_idle_threads_spin_briefly_unless_the_user_chose(monkeypatch, environment, spins):
    monkeypatch.setattr(os, "environ", dict(environment))
    cores.spin_briefly()
    assert os.environ.get("GOMP_SPINCOUNT") == spins
