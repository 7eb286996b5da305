"""Charts of the error rate against one key of the configuration, against two, or against a condition."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from tandem.errors import TandemError
from tandem.evaluation.comparison import error_rate, wer
from tandem.reports.charts import Cells, Chart, Dots, Level, Lines, Point, Size, draw_heat_maps, draw_lines
from tandem.reports.configuration import SEED_KEY
from tandem.reports.labels import short_values
from tandem.reports.names import Renaming, follows, grouped
from tandem.reports.report import breakdown_table
from tandem.reports.runs import Run
from tandem.reports.seeds import spread

AXIS_LABELS = {"snr": "SNR in dB"}


@dataclass(frozen=True)
class SweepCharts:
    """Draws the error rates of ``runs``.

    Args:
        runs: Single runs, or means over seeds.
        sets: Each gets its own panels. A chart against a condition pools them.
        baseline: The run that the user chose to compare with, if any. It is drawn as a level, unless it is one
            point of a line.
        renaming: The user's words for lines, titles and axes.
        size: That of a panel, or None for the usual one.
    """

    runs: Sequence[Run]
    sets: Sequence[str]
    baseline: Run | None
    renaming: Renaming
    size: Size | None = None

    def against(self, keys: Sequence[str]) -> Chart:
        """Lines for one key or one label of the conditions, and heat maps for two keys."""
        if len(keys) == 1 and any(keys[0] in scored.condition for scored in self.runs[0].pooled(self.sets)):
            return self.against_condition(keys[0])
        series, levels = self._series(keys)
        swept = [run for runs in series.values() for run in runs]
        positions = {key: dict(zip(swept, self._positions(swept, key))) for key in keys}
        if len(keys) == 1:
            return self._lines(keys[0], series, levels, positions[keys[0]])
        return self._heat_maps(keys, series, levels, positions)

    def against_condition(self, label: str) -> Chart:
        """A line for each run, over the values of a label of the conditions, such as ``snr``."""
        table = breakdown_table(self.runs, self.sets, label)
        lines: Lines = {
            name: [Point(x, cell.value, spread=cell.spread) for x, cell in zip(table.headings[1:], cells)]
            for name, *cells in table.rows
        }
        title = self._title(self.runs[0], " + ".join(self.sets))
        return draw_lines({title: lines}, self.renaming.word(AXIS_LABELS.get(label, label)), self._rate, self.size)

    @property
    def _rate(self) -> str:
        return self.renaming.word(f"{self.runs[0].rate} %")

    def _title(self, run: Run, set_name: str) -> str:
        return self.renaming.word(f"{run.results['data']} {set_name}")

    def _lines(self, key: str, series: dict[str, list[Run]], levels: list[Run], position: dict[Run, Any]) -> Chart:
        panels: dict[str, Lines] = defaultdict(dict)
        for set_name in self.sets:
            for name, runs in series.items():
                for of_corpus in grouped(runs, lambda run: run.results["data"]):
                    points = [_point(position[run], run, set_name) for run in of_corpus]
                    are_numbers = not isinstance(points[0].x, str)
                    if are_numbers:
                        points.sort(key=lambda point: point.x)
                    is_line = are_numbers and len({_other_settings(run, [key]) for run in of_corpus}) == 1
                    is_line = is_line and len({point.x for point in points}) == len(points)
                    panels[self._title(of_corpus[0], set_name)][name] = points if is_line else Dots(points)
            for run in levels:
                panels[self._title(run, set_name)][run.name] = Level(error_rate(run.pooled([set_name])))
        return draw_lines(panels, self.renaming.word(key), self._rate, self.size)

    def _heat_maps(
        self, keys: Sequence[str], series: dict[str, list[Run]], levels: list[Run], positions: dict[str, dict[Run, Any]]
    ) -> Chart:
        panels: dict[str, Cells] = defaultdict(dict)
        notes = {}
        for name, runs in series.items():
            for set_name in self.sets:
                for run in runs:
                    title = f"{name}: {self._title(run, set_name)}"
                    cell = positions[keys[0]][run], positions[keys[1]][run]
                    rate = error_rate(run.pooled([set_name]))
                    if panels[title].setdefault(cell, rate) != rate:
                        raise TandemError(
                            f"{run.folder}: another run has the same {keys[0]} and {keys[1]}, and another result. "
                            "Leave one of them out."
                        )
                    if levels:
                        rates = (f"{level.name}: {error_rate(level.pooled([set_name])):.1f}" for level in levels)
                        notes[title] = f"({', '.join(rates)})"
        labels = self.renaming.word(keys[0]), self.renaming.word(keys[1]), self._rate
        return draw_heat_maps(panels, labels, notes, self.size)

    def _series(self, keys: Sequence[str]) -> tuple[dict[str, list[Run]], list[Run]]:
        """The runs of each line or heat map, by its name, and the runs that are levels."""
        is_of_systems = bool({"system", "name"} & set(keys))

        def identity(run: Run) -> Hashable:
            return None if is_of_systems else run.system, _other_settings(run, keys)

        def common_name(runs: Sequence[Run]) -> str:
            shared = {
                key: value
                for key, value in runs[0].variant.items()
                if not follows(key, keys) and all(run.variant.get(key) == value for run in runs)
            }
            return runs[0].labelled(self.renaming.name("" if is_of_systems else runs[0].system, shared) or "systems")

        alike = grouped(self.runs, identity)
        series: dict[str, list[Run]] = defaultdict(list)
        for runs in alike:
            series[common_name(runs)] += runs
        levels = []
        for name, runs in list(series.items()):
            is_unmoved = not all(_depends_on(run, key) for run in runs for key in keys)
            if (runs == [self.baseline] and len(self.runs) > 1) or (is_unmoved and len(runs) == 1):
                levels += series.pop(name)
        if not series:
            raise TandemError(
                f"{levels[0].folder}: its system does not read {' and '.join(keys)}. "
                "Give the folder of a sweep over that, and check the spelling."
            )
        if all(len(runs) == 1 for runs in series.values()):  # as in a search, where all keys change at once
            singles = [run for runs in series.values() for run in runs]
            series = {common_name(runs): runs for runs in grouped(singles, lambda run: is_of_systems or run.system)}
        return series, levels

    def _positions(self, runs: Sequence[Run], key: str) -> list[Any]:
        """Each run's value of ``key``: numbers if all are, and short texts otherwise."""
        values = [run.system if key in ("system", "name") else run.configuration.value(key) for run in runs]
        texts = [value for value in values if value is not None]
        if len(texts) < len(runs):
            raise TandemError(f"{runs[values.index(None)].folder}: has no {key}. Give the folder of a sweep over it.")
        if all(map(_is_number, texts)):
            return [float(text) for text in texts]
        short = short_values(texts)
        return [self.renaming.word(short[text]) for text in texts]


def swept_keys(runs: Sequence[Run]) -> list[str]:
    """The keys that name the ``runs``, if they are one or two and all their values are numbers."""
    keys = list(dict.fromkeys(key for run in runs for key in run.variant))
    are_numbers = all(_is_number(run.configuration.value(key)) for key in keys for run in runs if run.variant)
    return keys if len(keys) <= 2 and are_numbers else []


def _depends_on(run: Run, key: str) -> bool:
    configuration = run.configuration
    if key in ("system", "name") or key in configuration.choices:
        return True
    return configuration.value(key) is not None and (configuration.reads(key) or key not in configuration.leaves)


def _other_settings(run: Run, keys: Sequence[str]) -> Hashable:
    settings = run.configuration.settings.items()
    return frozenset(
        (key, value) for key, value in settings if not follows(key, keys) and not _is_hidden_seed(run, key)
    )


def _is_hidden_seed(run: Run, key: str) -> bool:
    """Whether ``key`` is a seed that the run's name leaves out, as that of a mean does."""
    return bool(SEED_KEY.fullmatch(key)) and key not in run.variant


def _point(x: Any, run: Run, set_name: str) -> Point:
    rates = [error_rate(seed.pooled([set_name])) for seed in run.seeds]
    return Point(x, *wer(run.pooled([set_name])), spread(rates))


def _is_number(text: str | None) -> bool:
    try:
        return math.isfinite(float(text or ""))
    except ValueError:
        return False
