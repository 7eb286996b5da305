"""How many cores this process may really use, and how it shares them."""

import math
import os
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
WAITING_VARIABLES = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT")
SPINS = 1000  # enough to bridge the gap between two operations of a network, so that a quiet machine loses nothing


def usable_cores() -> int:
    """Count the cores of the affinity mask, or fewer if a container or a cluster's job has a CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota()))


def cpu_quota(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> float:
    """The tightest quota, in cores, of this process's control group and those above it. Infinite if there is none.

    Args:
        root: Where the groups are mounted, in version 1 or 2.
        membership: Lists the process's groups, as ``number:controllers:path``.
    """
    quotas = [math.inf]
    for line in _text(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        path = Path(group.lstrip("/"))
        quotas += [_quota_of(root / controllers / level) for level in (path, *path.parents)]
    return min(quotas)


def keep_to_quota() -> None:
    """Before torch is imported, hold its threads to the quota, unless the user has set their number.

    torch counts the cores that it can see. Under a quota, that many threads spend it on waiting for each other.
    """
    if math.isfinite(cpu_quota()) and not any(variable in os.environ for variable in THREAD_VARIABLES):
        os.environ["OMP_NUM_THREADS"] = str(usable_cores())


def spin_briefly() -> None:
    """Before torch is imported, make its idle threads sleep soon, unless the user has said how they wait.

    GNU OpenMP's spin for milliseconds. Beside another busy process, that takes the core from the thread they wait for.
    """
    if not any(variable in os.environ for variable in WAITING_VARIABLES):
        os.environ["GOMP_SPINCOUNT"] = str(SPINS)


def _quota_of(group: Path) -> float:
    """One control group's quota over its period, from the file of version 2 or else those of version 1."""
    limits = _text(group / "cpu.max") or f"{_text(group / 'cpu.cfs_quota_us')} {_text(group / 'cpu.cfs_period_us')}"
    numbers = limits.split()
    if len(numbers) != 2 or not all(number.isdecimal() for number in numbers):  # "max" and -1 mean no quota
        return math.inf
    return int(numbers[0]) / int(numbers[1])


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
