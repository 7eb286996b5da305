"""The results table that ends a run."""

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

PIPED_WIDTH = 200  # characters; Rich would wrap the table at 80 where there is no terminal


def print_results(runs: Sequence[dict[str, Any]]) -> None:
    """One row for each run's ``results.json``."""
    sets = list(dict.fromkeys(name for run in runs for name in run["sets"]))
    table = Table("system", "data", box=box.SIMPLE_HEAD)
    rate = " or ".join(dict.fromkeys("CER" if run["unit"] == "characters" else "WER" for run in runs))
    for heading in (*(f"{name} {rate} %" for name in sets), "LM weight", "penalty"):
        table.add_column(heading, justify="right")
    for run in runs:
        rates = [f"{run['sets'][name]['wer']:.2f}" if name in run["sets"] else "" for name in sets]
        data = run["data"] + " (synthetic speech)" * run["synthetic"]
        table.add_row(run["system"], data, *rates, f"{run['lm_weight']:.1f}", f"{run['insertion_penalty']:.1f}")
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    console.print(table)
