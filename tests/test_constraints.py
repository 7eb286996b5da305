"""constraints.txt, against pyproject.toml."""

from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

tomllib = pytest.importorskip("tomllib", reason="needs Python 3.11")

ROOT = Path(__file__).parents[1]
PINS = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
TESTED = {"python_version": "3.11", "sys_platform": "linux", "platform_machine": "x86_64"}


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in PINS}
    for requirement in map(Requirement, project["dependencies"] + extras):
        if requirement.name != project["name"]:
            assert versions[canonicalize_name(requirement.name)] in requirement.specifier, requirement


def test_the_pins_bind_only_where_they_were_tested():
    assert all(pin.marker.evaluate(TESTED) for pin in PINS)
    for other in ({"python_version": "3.10"}, {"sys_platform": "darwin"}, {"platform_machine": "aarch64"}):
        assert not any(pin.marker.evaluate(TESTED | other) for pin in PINS)
