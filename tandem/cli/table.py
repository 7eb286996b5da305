"""The tables that end a run and a sweep."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table

from tandem.reports.names import name_jobs
from tandem.reports.report import unfinished_lines
from tandem.reports.runs import RATES, describe, read_jobs, recorded_rate
from tandem.reports.seeds import group_by_seed, spread
from tandem.reports.tables import Figure

PIPED_WIDTH = 1000  # characters; Rich would wrap the table at 80 where there is no terminal


def print_results(runs: Sequence[dict[str, Any]]) -> None:
    """One row for each run's ``results.json``."""
    sets = _sets(runs)
    table = _empty_table(["system", "data"], sets)
    for run in runs:
        table.add_row(run["system"], *_cells([run], sets))
    _console().print(table)


def print_sweep(job_folders: Sequence[Path]) -> None:
    """A row for each job that finished, named by what differs, then the other jobs with their reasons.

    Jobs that differ only by seed stand together, above their mean and its standard deviation.
    """
    finished, unfinished = read_jobs(job_folders)
    name_jobs([*finished, *unfinished])
    if finished:
        means = group_by_seed(finished)
        name_jobs([*means, *map(replace, unfinished)], show_seeds=False)
        sets = _sets([run.results for run in finished])
        table = _empty_table(["job", "system", "data"], sets)
        for mean in means:
            for run in mean.averaged or [next(run for run in finished if run.folder == mean.folder)]:
                table.add_row(run.folder.name, describe(run.system, run.variant), *_cells([run.results], sets))
            if mean.averaged:
                name = f"{describe(mean.system, mean.variant)}, mean of {len(mean.averaged)} seeds"
                table.add_row("", name, *_cells([run.results for run in mean.averaged], sets))
        _console().print(table)
    for line in unfinished_lines(unfinished):
        print(line, flush=True)


def _sets(runs: Sequence[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run["sets"]))


def _empty_table(texts: Sequence[str], sets: Sequence[str]) -> Table:
    """In a narrow terminal the columns of ``texts`` fold, so that nothing is cut off."""
    table = Table(*(Column(heading, overflow="fold") for heading in texts), box=box.SIMPLE_HEAD)
    for heading in (*(f"{name} {rate} %" for name in sets for rate in RATES), "LM weight", "penalty"):
        table.add_column(heading, justify="right", overflow="fold")
    return table


def _cells(seeds: Sequence[dict[str, Any]], sets: Sequence[str]) -> list[str]:
    """The corpus, the error rates and the search weights of one run, or of the mean of several."""
    first = seeds[0]
    cells = [f"{first['data']} (synthetic speech)" if first["synthetic"] else first["data"]]
    for name, rate in product(sets, RATES):
        rates = [value for run in seeds if (value := recorded_rate(run, [name], rate)) is not None]
        cells.append(str(Figure(2, fmean(rates), spread=spread(rates))) if rates else "")
    return cells + [f"{fmean(run[key] for run in seeds):.1f}" for key in ("lm_weight", "insertion_penalty")]


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    return console
