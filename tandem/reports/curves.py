"""The chart of the runs' training curves."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from tandem.errors import TandemError
from tandem.reports.charts import Chart, Lines, Point, Size, draw_lines
from tandem.reports.names import Renaming
from tandem.reports.runs import Run
from tandem.reports.seeds import spread


def curves_chart(
    runs: Sequence[Run], wanted: Sequence[str] | None, renaming: Renaming, size: Size | None = None
) -> Chart | None:
    """A panel for each training curve, or each ``wanted`` one, with a line for each step. Shared steps show once."""
    panels: dict[str, Lines] = {name: {} for name in wanted or ()}
    steps_of_runs = [_steps(run) for run in runs]
    seen = set()
    for run, steps in zip(runs, steps_of_runs):
        for keys, records in steps.items():
            if keys in seen:
                continue
            seen.add(keys)
            is_shared = all(keys in other for other in steps_of_runs)
            for name, points in _mean_curves(records).items():
                if len(points) > 1 and (name in wanted if wanted else name != "parameters"):
                    step_name = renaming.word(records[0]["name"])
                    panels.setdefault(name, {})[step_name if is_shared else f"{run.name}: {step_name}"] = points
    if missing := [name for name, lines in panels.items() if not lines]:
        raise TandemError(f"No run has the curve {missing[0]}. The HTML report shows all that there are.")
    titled = {renaming.word(name): lines for name, lines in panels.items()}
    return draw_lines(titled, renaming.word("iteration or epoch"), size=size) if panels else None


def _steps(run: Run) -> dict[frozenset[str], list[dict[str, Any]]]:
    """For each step of a run, its distinct records under the run's seeds, by their store keys."""
    records: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    for seed in run.seeds:
        namesakes: Counter[str] = Counter()
        for step in seed.results["steps"]:
            namesakes[step["name"]] += 1
            records[step["name"], namesakes[step["name"]]][step["key"]] = step
    return {frozenset(by_key): list(by_key.values()) for by_key in records.values()}


def _mean_curves(records: Sequence[dict[str, Any]]) -> dict[str, list[Point]]:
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
