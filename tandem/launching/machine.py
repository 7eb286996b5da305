"""What the jobs on one machine share: its memory, and a row of numbered places."""

import math
import re
from pathlib import Path

SLOT_VARIABLE = "TANDEM_SLOT"  # no two local jobs that run at once have the same number in it
GIGABYTE = 1 << 30
# The files of a control group in its versions 2 and 1: the limit, and the line of memory.stat with what is not cache.
GROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def available_memory(proc: Path = Path("/proc"), groups: Path = Path("/sys/fs/cgroup")) -> float:
    """The bytes that are free or only cache, within any limit of a container or a cluster's job.

    It is infinite on a system that does not say, as macOS.
    """
    amounts = [1024 * _number(proc / "meminfo", "MemAvailable:", math.inf)]
    for line in _text(proc / "self/cgroup").splitlines():
        _, controller, group = line.split(":", 2)
        if controller in GROUP_FILES:
            limit, used = GROUP_FILES[controller]
            path = Path(group.lstrip("/"))
            for folder in (groups / controller / level for level in (path, *path.parents)):
                amounts.append(_number(folder / limit, "", math.inf) - _number(folder / "memory.stat", used, 0))
    return min(amounts)


def _number(path: Path, label: str, default: float) -> float:
    found = re.search(rf"(?m)^{label}\s*(\d+)", _text(path))
    return int(found[1]) if found else default


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
