"""``tandem report``."""

import argparse
import glob
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from tandem.errors import TandemError
from tandem.export.output_folder import OutputFolder

if TYPE_CHECKING:
    from tandem.reports.charts import Chart
    from tandem.reports.comparison import Comparison

TABLES = (".md", ".tex", ".csv")
FIGURES = (".svg", ".pdf", ".png")
FORMATS = (*TABLES, ".html", *FIGURES)
PANEL_INCHES = (1.5, 30)  # the least and the most of a side


def report(arguments: list[str]) -> None:
    options = _parse(arguments)
    from tandem.reports.comparison import Comparison
    from tandem.reports.configuration import SEED_KEY
    from tandem.reports.names import Renaming
    from tandem.reports.report import unfinished_lines

    outputs = {
        path: OutputFolder(path.parent, kind=f"report {path.name}", overwrite=options.overwrite)
        for path in options.output
    }
    comparison = Comparison.of(
        options.runs,
        sets=options.sets,
        baseline=options.baseline,
        renaming=Renaming(options.rename),
        each_seed=options.each_seed or any(map(SEED_KEY.fullmatch, options.against)),
    )
    chart = cache(lambda: _chart(comparison, options))
    suffixes = [path.suffix for path in outputs] or [".md"]
    contents = {suffix: _render(suffix, comparison, chart, options) for suffix in dict.fromkeys(suffixes)}
    comparison.renaming.check_all_used()
    if not outputs:
        print(contents[".md"].decode(), end="")
        return
    for path, folder in outputs.items():
        if not path.is_file() or path.read_bytes() != contents[path.suffix]:
            folder.check([glob.escape(path.name)])
    for path, folder in outputs.items():
        with folder.writing() as scratch:
            (scratch / path.name).write_bytes(contents[path.suffix])
    for line in unfinished_lines(comparison.unfinished):
        print(line, file=sys.stderr)


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "tandem report", description="Compare finished runs, as a table, a page or a figure, and list failed ones."
    )
    add = parser.add_argument
    add("runs", nargs="+", type=Path, help="folders of runs or of sweeps")
    add(
        "-o", "--output", type=Path, action="append", default=[],
        help=f"a file that ends in {', '.join(FORMATS)}; may be repeated (default: print Markdown)",
    )  # fmt: skip
    add("--overwrite", action="store_true", help="replace files that Tandem did not write, or that were changed since")
    add("--sets", type=_words, help="the sets to pool, separated by commas (default: test, or else dev)")
    add("--baseline", metavar="RUN", help="the name, system or folder of the run to compare with (default: the first)")
    add("--each-seed", action="store_true", help="show runs that differ only by seed one by one")
    add(
        "--rename", nargs=2, metavar=("OLD", "NEW"), action="append", default=[],
        help="show a row, a system, a key, a key=value, a heading or a label under another name; may be repeated",
    )  # fmt: skip
    add = parser.add_argument_group("tables").add_argument
    add("--by", metavar="LABEL", help="tabulate by speaker or by a condition instead, such as snr")
    add("--columns", type=_words, default=[], metavar="STARTS", help="keep the columns whose headings start so")
    add = parser.add_argument_group("figures").add_argument
    add(
        "--against", type=_words, default=[], metavar="KEYS",
        help="plot the error rate against a swept key or a condition, or against two keys as a heat map",
    )  # fmt: skip
    add("--curves", type=_words, metavar="NAMES", help="plot only these training curves")
    add("--panel-size", nargs=2, type=float, metavar=("WIDTH", "HEIGHT"), help="the size of each panel, in inches")
    options = parser.parse_args(arguments)
    if unknown := [path for path in options.output if path.suffix not in FORMATS]:
        parser.error(f"{unknown[0]}: its name must end in one of {', '.join(FORMATS)}")
    if len(set(options.against)) != len(options.against) or len(options.against) > 2:
        parser.error("--against takes one key, or two different ones")
    least, most = PANEL_INCHES
    if options.panel_size and not all(least <= inches <= most for inches in options.panel_size):
        parser.error(f"--panel-size takes inches, from {least} to {most}")
    return options


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _render(suffix: str, comparison: "Comparison", chart: Callable[[], "Chart"], options: argparse.Namespace) -> bytes:
    from tandem.reports.report import unfinished_lines
    from tandem.reports.tables import markdown_text

    if suffix in FIGURES:
        return chart().render(suffix[1:])
    if suffix == ".html":
        from tandem.reports.page import html_page

        return html_page(comparison, options.against, options.columns).encode(errors="backslashreplace")
    table = comparison.table(options.by, options.columns)
    notes = unfinished_lines(comparison.unfinished)
    if suffix == ".csv":
        return table.csv().encode(errors="backslashreplace")
    if suffix == ".tex":
        return (table.latex() + "".join(f"% {note}\n" for note in notes)).encode()
    listed = "".join(f"- {markdown_text(note)}\n" for note in notes[1:])
    return (table.markdown() + (f"\n{notes[0]}\n\n{listed}" if notes else "")).encode()


def _chart(comparison: "Comparison", options: argparse.Namespace) -> "Chart":
    from tandem.reports.curves import curves_chart
    from tandem.reports.sweeps import SweepCharts

    size = options.panel_size
    if options.against:
        charts = SweepCharts(comparison.runs, comparison.sets, comparison.chosen_baseline, comparison.renaming, size)
        return charts.against(options.against)
    if chart := curves_chart(comparison.runs, options.curves, comparison.renaming, size):
        return chart
    raise TandemError("These runs have no training curves. Plot a sweep with --against.")
