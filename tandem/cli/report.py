"""``tandem report``."""

import argparse
from pathlib import Path

from tandem.errors import TandemError

FORMATS = {".md": "markdown", ".tex": "latex", ".csv": "csv", ".html": "html", ".svg": "svg"}


def report(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "tandem report", description="Compare finished runs, as a table, a page or a chart."
    )
    parser.add_argument("runs", nargs="+", type=Path, help="folders of runs or of sweeps")
    parser.add_argument(
        "-o", "--output", type=Path, action="append", default=[],
        help=f"a file that ends in {', '.join(FORMATS)}; may be repeated (default: print Markdown)",
    )  # fmt: skip
    parser.add_argument("--sets", help="the sets to pool, separated by commas (default: test, or else dev)")
    parser.add_argument("--baseline", metavar="SYSTEM", help="the system to compare with (default: the first)")
    parser.add_argument("--by", metavar="LABEL", help="tabulate by speaker or by a condition instead, such as snr")
    parser.add_argument("--against", metavar="KEY", help="for .svg: plot each set's error rate against a swept key")
    parser.add_argument("--curves", metavar="NAMES", help="for .svg: plot only these training curves")
    parser.add_argument("--each-seed", action="store_true", help="show runs that differ only by seed one by one")
    options = parser.parse_args(arguments)
    if unknown := [path for path in options.output if path.suffix not in FORMATS]:
        parser.error(f"{unknown[0]}: its name must end in one of {', '.join(FORMATS)}")
    from tandem.reports.report import breakdown_table, summary_table
    from tandem.reports.runs import find_runs
    from tandem.reports.seeds import SEED_KEY, group_by_seed

    runs = find_runs(options.runs)
    if not options.each_seed and not SEED_KEY.fullmatch(options.against or ""):
        runs = group_by_seed(runs)
    default_set = "test" if all("test" in run.sets for run in runs) else "dev"
    sets = (options.sets or default_set).split(",")
    baselines = [
        run
        for run in runs
        if options.baseline in (None, run.name, run.results["system"], *(seed.name for seed in run.seeds))
    ]
    if not baselines:
        raise TandemError(f"No run is of the system {options.baseline}. Add its folder, or choose another baseline.")

    def render(form: str) -> str:
        if form == "html":
            from tandem.reports.page import html_page

            return html_page(runs, baselines[0], sets)
        if form == "svg":
            from tandem.reports.charts import curves_chart, sweep_chart

            if options.against:
                return sweep_chart(runs, options.against, sets)
            if chart := curves_chart(runs, options.curves and options.curves.split(",")):
                return chart
            raise TandemError("These runs have no training curves. Plot a sweep with --against.")
        table = breakdown_table(runs, sets, options.by) if options.by else summary_table(runs, baselines[0], sets)
        return getattr(table, form)()

    for path in options.output:
        path.write_bytes(render(FORMATS[path.suffix]).encode())
    if not options.output:
        print(render("markdown"), end="")
