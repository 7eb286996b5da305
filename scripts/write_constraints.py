"""Print constraints.txt: the installed version of every package that Tandem and its tests need.

Run it with Python 3.11 or later, in an environment in which `make test` has passed:

    .venv/bin/python scripts/write_constraints.py > constraints.txt
"""

import platform
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import tomllib
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

HEADER = """\
# The versions that Tandem is tested with: pip install -c constraints.txt .
# They bind only the Python and the platform that they were tested on. scripts/write_constraints.py writes this file.
"""


def needed_packages(requirements: Iterable[str]) -> set[str]:
    """The names in ``requirements``, and those of all that they need in turn on this machine."""
    seen: set[tuple[str, str]] = set()
    waiting = [(line, "") for line in requirements]
    while waiting:
        line, asking_extra = waiting.pop()
        requirement = Requirement(line)
        name = canonicalize_name(requirement.name)
        if name == "tandem-asr" or (requirement.marker and not requirement.marker.evaluate({"extra": asking_extra})):
            continue
        for extra in ("", *requirement.extras):
            if (name, extra) not in seen:
                seen.add((name, extra))
                waiting += [(needed, extra) for needed in metadata.requires(name) or ()]
    return {name for name, _ in seen}


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    python = ".".join(platform.python_version_tuple()[:2])
    tested = {"python_version": python, "sys_platform": sys.platform, "platform_machine": platform.machine()}
    marker = " and ".join(f'{key} == "{value}"' for key, value in tested.items())
    print(HEADER, end="")
    for name in sorted(needed_packages(project["dependencies"] + extras)):
        print(f"{name}=={Version(metadata.version(name)).public} ; {marker}")


if __name__ == "__main__":
    main()
