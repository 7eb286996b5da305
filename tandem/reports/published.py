"""The papers' own figures, for the runs of their rows."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from tandem.reports.runs import Run
from tandem.reports.tables import Figure

PUBLISHED = json.loads(Path(__file__).with_name("published.json").read_text("utf-8"))
"""For each paper, what its figures measure, and the figure of each row.

Its ``variants`` are the figures for other settings, each with a pattern for the value of some keys. The first that
fits counts. One with a ``measure`` of its own is another task, so a row that it lacks has no figure.
"""


class Published(NamedTuple):
    """A paper's ``figure``, and what it is a ``measure`` of."""

    measure: str
    figure: Figure


def published_figure(run: Run) -> Published | None:
    """The figure of the paper's row that ``run`` repeats, whatever the run's own ``name``."""
    name, _, row = run.configuration.choices.get("system", run.system).partition("/")
    if not (paper := PUBLISHED.get(name)):
        return None
    table = paper
    for variant in paper.get("variants", ()):
        if (row in variant["rows"] or "measure" in variant) and _fits(run, variant["when"]):
            table = paper | variant
            break
    if row not in table["rows"]:
        return None
    return Published(table["measure"], Figure(table["digits"], table["rows"][row]))


def _fits(run: Run, patterns: dict[str, str]) -> bool:
    """A run from Python has no saved configuration, but a value that names a step shows in the run's steps."""
    steps = {step["name"] for step in run.results["steps"]}
    for key, pattern in patterns.items():
        value = run.configuration.value(key)
        if not (pattern in steps if value is None else re.fullmatch(pattern, value)):
            return False
    return True
