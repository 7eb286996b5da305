"""Charts of finished runs, as SVG."""

import io
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tandem.errors import TandemError
from tandem.evaluation.comparison import error_rate, wer
from tandem.reports.runs import Run
from tandem.reports.seeds import spread
from tandem.reports.tables import Table

STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "tandem", "text.parse_math": False, "font.size": 9}
STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.3}
MARKERS = "osD^v<>"
COLUMNS = 3  # of panels
# In inches.
PANEL_WIDTH = 3.6
PANEL_HEIGHT = 2.8
LEAST_WIDTH = 6
LEGEND_ROW_HEIGHT = 0.2


class Point(NamedTuple):
    """A point of a line in a chart."""

    x: Any
    y: float
    low: float | None = None  # with high, an interval that is drawn as a band
    high: float | None = None
    spread: float | None = None  # over seeds, drawn as a bar on either side


Lines = dict[str, list[Point]]
"""By name."""


def draw(panels: dict[str, Lines], x_label: str, y_label: str = "") -> str:
    """A panel for each title, with one legend for all."""
    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    columns = min(len(panels), COLUMNS)
    rows = math.ceil(len(panels) / COLUMNS)
    width = max(PANEL_WIDTH * columns, LEAST_WIDTH)
    height = PANEL_HEIGHT * rows + LEGEND_ROW_HEIGHT * math.ceil(len(names) / 2)
    text = io.StringIO()
    with matplotlib.rc_context(STYLE):
        figure = Figure((width, height), layout="constrained")
        handles = {}
        for position, (title, lines) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, position, title=title, xlabel=x_label, ylabel=y_label)
            for name, points in lines.items():
                handles[name] = _plot(axes, points, names.index(name))
            if isinstance(points[0].x, int):
                axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=2, frameon=False)
        if any(point.spread is not None for lines in panels.values() for line in lines.values() for point in line):
            figure.suptitle("Means over seeds, with bars of one standard deviation", fontsize="medium")
        figure.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _plot(axes: Any, points: list[Point], index: int) -> Any:
    """Draw the ``index``-th line of the legend, and return its handle."""
    color = f"C{index % 10}"
    x, y, low, high, _ = zip(*points)
    (handle,) = axes.plot(x, y, color=color, marker=MARKERS[index % len(MARKERS)], markersize=3)
    if None not in low:
        axes.fill_between(x, low, high, color=color, alpha=0.08, linewidth=0)
    if means := [(point.x, point.y, point.spread) for point in points if point.spread is not None]:
        axes.errorbar(*zip(*means), fmt="none", color=color, capsize=2, linewidth=0.8)
    return handle


def breakdown_chart(table: Table, label: str) -> str:
    """A line for each row of a ``breakdown_table``, with ``label`` on the x axis."""
    lines = {
        name: [Point(x, cell.value, spread=cell.spread) for x, cell in zip(table.headings[1:], cells)]
        for name, *cells in table.rows
    }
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
            rates = [error_rate(seed.pooled([name])) for seed in run.seeds]
            point = Point(value, *wer(run.pooled([name])), spread(rates))
            panels[f"{run.results['data']} {name}"][line].append(point)
    return draw(panels, key, f"{runs[0].rate} %")


def curves_chart(runs: Sequence[Run], wanted: Sequence[str] | None = None) -> str | None:
    """A panel for each training curve, or each ``wanted`` one, with a line for each step. Shared steps show once."""
    panels: dict[str, Lines] = {name: {} for name in wanted or ()}
    steps_of_runs = [_steps(run) for run in runs]
    seen = set()
    for run, steps in zip(runs, steps_of_runs):
        for keys, records in steps.items():
            if keys in seen:
                continue
            seen.add(keys)
            step_name = records[0]["name"]
            line = step_name if all(keys in other for other in steps_of_runs) else f"{run.name}: {step_name}"
            for name, points in _mean_curves(records).items():
                if len(points) > 1 and (name in wanted if wanted else name != "parameters"):
                    panels.setdefault(name, {})[line] = points
    if missing := [name for name, lines in panels.items() if not lines]:
        raise TandemError(f"No run has the curve {missing[0]}. The HTML report shows all that there are.")
    return draw(panels, "iteration or epoch") if panels else None


def _steps(run: Run) -> dict[frozenset[str], list[dict[str, Any]]]:
    """For each step of a run, its distinct records under the run's seeds, by their store keys."""
    records: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    for seed in run.seeds:
        namesakes: Counter[str] = Counter()
        for step in seed.results["steps"]:
            namesakes[step["name"]] += 1
            records[step["name"], namesakes[step["name"]]][step["key"]] = step
    return {frozenset(by_key): list(by_key.values()) for by_key in records.values()}


def _mean_curves(records: Sequence[dict[str, Any]]) -> Lines:
    """Each curve of one step, averaged at each iteration over the records that reach it."""
    curves: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        for iteration, values in record.get("curves", ()):
            for name, value in values.items():
                curves[name][iteration].append(value)
    return {
        name: [Point(iteration, fmean(values), spread=spread(values)) for iteration, values in curve.items()]
        for name, curve in curves.items()
    }
