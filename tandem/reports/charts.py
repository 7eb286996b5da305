"""Drawing panels of lines, or of heat maps, as SVG, PDF or PNG."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tandem.reports.labels import short_value, short_values

STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "tandem", "text.parse_math": False, "font.size": 9}
STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.3}
STYLE |= {"axes.titlesize": "medium", "pdf.fonttype": 42}  # publishers refuse the default, Type 3 fonts
NO_METADATA: dict[str, Any] = {
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "pdf": dict.fromkeys(["CreationDate", "Creator", "Producer"]),
    "png": {"Software": None},
}
"""So that the same runs give the same bytes."""
PNG_DPI = 300
MARKERS = "osD^v<>"
DASHES = ("--", ":", "-.")
COLOURS = 10  # of matplotlib's cycle
COLOUR_MAP = "viridis_r"  # few errors are bright
COLUMNS = 3  # of panels
MOST_TICKS = 8  # an axis with no more values than this has a tick at each
MOST_CELLS = 12  # along a side of a heat map; more values, as a search draws them, are shown as dots
LOG_RATIO = 50  # an axis whose values span this factor is logarithmic
# In inches.
PANEL_SIZE = (3.6, 2.8)
SINGLE_PANEL_SIZE = (5.0, 3.2)
LINE_HEIGHT = 0.19
CHARACTER_WIDTH = 0.075
LEGEND_KEY_WIDTH = 0.6

Size = tuple[float, float]
"""The width and the height of a panel, in inches."""


class Point(NamedTuple):
    """A point of a line in a chart."""

    x: Any
    y: float
    low: float | None = None  # with high, an interval
    high: float | None = None
    spread: float | None = None  # over seeds, drawn as a bar on either side


class Level(NamedTuple):
    """A value that holds along the whole x axis, such as a baseline's."""

    y: float


class Dots(list[Point]):
    """Points that no line joins."""


Lines = dict[str, list[Point] | Level]
"""By name."""

Cells = dict[tuple[Any, Any], float]
"""The values of a heat map, by x and y."""


@dataclass(frozen=True)
class Chart:
    """A drawing that can be saved in any of the formats."""

    figure: Figure

    def render(self, form: str) -> bytes:
        """As ``svg``, ``pdf`` or ``png``. The page grows to hold any text that sticks out."""
        content = io.BytesIO()
        with matplotlib.rc_context(STYLE):
            self.figure.savefig(content, format=form, dpi=PNG_DPI, bbox_inches="tight", metadata=NO_METADATA[form])
        saved = content.getvalue()
        return saved[saved.index(b"<svg") :] if form == "svg" else saved


def draw_lines(panels: Mapping[str, Lines], x_label: str, y_label: str = "", size: Size | None = None) -> Chart:
    """A panel for each title, with one legend for all."""
    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    with matplotlib.rc_context(STYLE):
        figure, all_axes = _panels(list(panels), x_label, y_label, size)
        handles = {}
        has_seeds = False
        for axes, lines in zip(all_axes, panels.values()):
            points = [point for line in lines.values() if not isinstance(line, Level) for point in line]
            has_seeds = has_seeds or any(point.spread is not None for point in points)
            for name, line in lines.items():
                handles[name] = _plot(axes, line, names.index(name))
            _tick(axes, "x", [point.x for point in points])
        _add_legend(figure, handles, "Means over seeds, with bars of one standard deviation" if has_seeds else None)
    return Chart(figure)


def draw_heat_maps(
    panels: Mapping[str, Cells], labels: tuple[str, str, str], levels: Mapping[str, str], size: Size | None = None
) -> Chart:
    """A panel for each title, all on one scale of colours.

    Args:
        panels: The cells of each panel, by its title.
        labels: Those of the x axis, the y axis and the colours.
        levels: For some titles, a line that goes under the title, such as a baseline's value.
        size: That of a panel, or None for the usual one.
    """
    x_label, y_label, colour_label = labels
    values = [value for cells in panels.values() for value in cells.values()]
    scale = Normalize(np.nanmin(values), np.nanmax(values))
    with matplotlib.rc_context(STYLE):
        figure, all_axes = _panels(list(panels), x_label, y_label, size)
        for axes, (title, cells) in zip(all_axes, panels.items()):
            coloured = _plot_cells(axes, cells, scale)
            if title in levels:
                axes.set_title(f"{axes.get_title()}\n{_wrapped(levels[title], _panel_width(axes))}")
        figure.colorbar(coloured, ax=all_axes, label=colour_label)
    return Chart(figure)


def _panels(titles: Sequence[str], x_label: str, y_label: str, size: Size | None) -> tuple[Figure, list[Any]]:
    width, height = size or (PANEL_SIZE if len(titles) > 1 else SINGLE_PANEL_SIZE)
    rows = math.ceil(len(titles) / COLUMNS)
    columns = math.ceil(len(titles) / rows)
    figure = Figure((width * columns, height * rows), layout="constrained")
    labels = {"xlabel": _wrapped(x_label, width), "ylabel": _wrapped(y_label, height)}
    all_axes = [
        figure.add_subplot(rows, columns, position, title=_wrapped(title, width), **labels)
        for position, title in enumerate(titles, 1)
    ]
    return figure, all_axes


def _panel_width(axes: Any) -> float:
    return axes.figure.get_figwidth() / axes.get_gridspec().ncols


def _plot(axes: Any, line: list[Point] | Level, index: int) -> Any:
    """Draw the ``index``-th line of the legend, and return its handle."""
    colour = f"C{index % COLOURS}"
    if isinstance(line, Level):
        return axes.axhline(line.y, color=colour, linestyle=DASHES[index % len(DASHES)], linewidth=1.2)
    x, y, low, high, _ = zip(*line)
    joined = not isinstance(line, Dots)
    marker = MARKERS[index % len(MARKERS)]
    (handle,) = axes.plot(x, y, color=colour, marker=marker, markersize=3.5, linestyle="-" if joined else "")
    if None not in low and joined and len(line) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.08, linewidth=0)
    elif None not in low:
        axes.vlines(x, low, high, color=colour, alpha=0.15, linewidth=4)
    if means := [(point.x, point.y, point.spread) for point in line if point.spread is not None]:
        axes.errorbar(*zip(*means), fmt="none", color=colour, capsize=2, linewidth=0.8)
    return handle


def _plot_cells(axes: Any, cells: Cells, scale: Normalize) -> Any:
    """Draw a heat map with each cell's value written in it, and return what has the colours."""
    xs, ys = (_in_order(values) for values in zip(*cells))
    if max(len(xs), len(ys)) > MOST_CELLS:
        dots = axes.scatter(*zip(*cells), c=list(cells.values()), cmap=COLOUR_MAP, norm=scale, edgecolors="0.3")
        _tick(axes, "x", xs)
        _tick(axes, "y", ys)
        return dots
    grid = np.array([[cells.get((x, y), np.nan) for x in xs] for y in ys])
    edges = (np.arange(len(side) + 1) - 0.5 for side in (xs, ys))
    mesh = axes.pcolormesh(*edges, np.ma.masked_invalid(grid), cmap=COLOUR_MAP, norm=scale)
    font_size = "medium" if len(xs) <= MOST_CELLS // 2 else "xx-small"
    for (x, y), value in cells.items():
        colour = "white" if scale(value) > 0.5 else "black"
        axes.text(xs.index(x), ys.index(y), f"{value:.1f}", ha="center", va="center", color=colour, size=font_size)
    axes.set_xticks(range(len(xs)), _labels(xs))
    axes.set_yticks(range(len(ys)), _labels(ys))
    axes.grid(False)
    _slant_if_crowded(axes, _labels(xs))
    return mesh


def _tick(axes: Any, side: str, values: Sequence[Any]) -> None:
    """Give the ``x`` or ``y`` axis a scale and short labels that suit its ``values``."""
    axis = getattr(axes, f"{side}axis")
    distinct = _in_order(values)
    if not distinct or isinstance(distinct[0], str):
        if side == "x":
            _slant_if_crowded(axes, distinct)
        return
    are_iterations = all(isinstance(value, int) for value in distinct)
    if are_iterations:
        axis.set_major_locator(MaxNLocator("auto", integer=True))
        return
    if distinct[0] > 0 and distinct[-1] / distinct[0] >= LOG_RATIO:
        axes.set(**{f"{side}scale": "log"})
        axis.set_major_formatter(FuncFormatter(lambda value, _: short_value(f"{value:g}")))
        axis.set_minor_locator(matplotlib.ticker.NullLocator())
    positions = axis.get_transform().transform(np.array(distinct))
    are_apart = len(distinct) < 2 or np.diff(positions).min() >= np.ptp(positions) / MOST_TICKS
    if len(distinct) <= MOST_TICKS and are_apart:
        axis.set_ticks(distinct, _labels(distinct))


def _slant_if_crowded(axes: Any, labels: Sequence[str]) -> None:
    if labels and (max(map(len, labels)) + 2) * len(labels) * CHARACTER_WIDTH > _panel_width(axes):
        for label in axes.get_xticklabels():
            label.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")
        extra = max(map(len, labels)) * CHARACTER_WIDTH * math.sin(math.radians(35))
        axes.figure.set_figheight(axes.figure.get_figheight() + extra / axes.get_gridspec().ncols)


def _add_legend(figure: Figure, handles: Mapping[str, Any], title: str | None) -> None:
    """Put it under the panels, in as many columns as fit, and make the figure taller by as much."""
    width = figure.get_figwidth()
    names = [_wrapped(name, width - LEGEND_KEY_WIDTH) for name in handles]
    longest = max(len(line) for name in names for line in name.split("\n"))
    columns = max(1, min(len(names), int(width / (longest * CHARACTER_WIDTH + LEGEND_KEY_WIDTH))))
    title = title and _wrapped(title, width)
    lines = math.ceil(sum(name.count("\n") + 1 for name in names) / columns) + (title.count("\n") + 1 if title else 0)
    figure.set_figheight(figure.get_figheight() + LINE_HEIGHT * lines)
    legend = figure.legend(
        list(handles.values()),
        ["x"] * len(names),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        title=title,
    )
    for text, name in zip(legend.get_texts(), names):  # given at once, a name that starts with _ may be left out
        text.set_text(name)


def _in_order(values: Sequence[Any]) -> list[Any]:
    """Each value once: numbers by size, and texts as they come."""
    distinct = list(dict.fromkeys(values))
    return distinct if not distinct or isinstance(distinct[0], str) else sorted(distinct)


def _labels(values: Sequence[Any]) -> list[str]:
    texts = [value if isinstance(value, str) else str(value).removesuffix(".0") for value in values]
    short = short_values(texts)
    return [short[text] for text in texts]


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, max(int(inches / CHARACTER_WIDTH), 1), break_on_hyphens=False)
