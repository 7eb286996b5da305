"""Charts of finished runs, as SVG."""

import io
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tandem.errors import TandemError
from tandem.evaluation.comparison import wer
from tandem.evaluation.runs import Run
from tandem.evaluation.tables import Table

STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "tandem", "text.parse_math": False, "font.size": 9}
STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.3}
MARKERS = "osD^v<>"
COLUMNS = 3

Lines = dict[str, list[tuple[Any, ...]]]
"""By name, points of x and y, and perhaps the ends of y's interval."""


def draw(panels: dict[str, Lines], x_label: str, y_label: str = "") -> str:
    """A panel for each title, with one legend for all."""
    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    columns, rows = min(len(panels), COLUMNS), -(-len(panels) // COLUMNS)
    with matplotlib.rc_context(STYLE):
        figure = Figure((max(3.6 * columns, 6), 2.8 * rows + 0.2 * -(-len(names) // 2)), layout="constrained")
        handles = {}
        for place, (title, lines) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, place, title=title, xlabel=x_label, ylabel=y_label)
            for name, points in lines.items():
                (x, y, *interval), index = zip(*points), names.index(name)
                style: Any = {"color": f"C{index % 10}", "marker": MARKERS[index % len(MARKERS)], "markersize": 3}
                (handles[name],) = axes.plot(x, y, **style)
                if interval:
                    axes.fill_between(x, interval[0], interval[1], color=style["color"], alpha=0.08, linewidth=0)
            if isinstance(x[0], int):
                axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=2, frameon=False)
        figure.savefig(
            text := io.StringIO(), format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def breakdown_chart(table: Table, label: str) -> str:
    lines = {row[0]: [(x, cell.value) for x, cell in zip(table.headings[1:], row[1:])] for row in table.rows}
    return draw({table.headings[0]: lines}, label)


def sweep_chart(runs: Sequence[Run], key: str, sets: Sequence[str]) -> str:
    """The error rate against the override ``key``, with a line for each system and a panel for each set."""
    if lacking := [run for run in runs if key not in run.overrides]:
        raise TandemError(f"{lacking[0].folder}: was run without {key}=. Give the folder of a sweep over it.")
    try:
        values: list[Any] = [float(run.overrides[key]) for run in runs]
    except ValueError:
        values = [run.overrides[key] for run in runs]
    panels: dict[str, Lines] = defaultdict(lambda: defaultdict(list))
    for value, run in sorted(zip(values, runs), key=lambda pair: pair[0]):
        for name in sets:
            line = " ".join(part for part in run.name.split(" ") if not part.startswith(f"{key}="))
            panels[f"{run.results['data']} {name}"][line].append((value, *wer(run.pooled([name]))))
    return draw(panels, key, f"{runs[0].rate} %")


def curves_chart(runs: Sequence[Run], wanted: Sequence[str] | None = None) -> str | None:
    """A panel for each training curve, or each ``wanted`` one, with a line for each step. Shared steps show once."""
    panels: dict[str, Lines] = {name: {} for name in wanted or ()}
    seen = set()
    for run, step in [(own, step) for own in runs for step in own.results["steps"]]:
        if step["key"] not in seen:
            seen.add(step["key"])
            sharing = sum(any(own["key"] == step["key"] for own in other.results["steps"]) for other in runs)
            line = step["name"] if sharing == len(runs) else f"{run.name}: {step['name']}"
            for name in dict.fromkeys(name for _, values in step.get("curves", ()) for name in values):
                points = [(iteration, values[name]) for iteration, values in step["curves"] if name in values]
                if len(points) > 1 and (name in wanted if wanted else name != "parameters"):
                    panels.setdefault(name, {})[line] = points
    if missing := [name for name, lines in panels.items() if not lines]:
        raise TandemError(f"No run has the curve {missing[0]}. The HTML report shows all that there are.")
    return draw(panels, "iteration or epoch") if panels else None
