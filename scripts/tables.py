"""Run the published experiments, and write their tables and figures into the pages.

    python scripts/tables.py DATA                  # every page
    python scripts/tables.py DATA xie2014 base     # some of them

DATA holds an4/, librispeech/, fsdd/, noise/, text/, languages/ and timit-sample/. Each experiments/*/tables.yaml lists
the `runs` of a page in groups, and the `tables` that the page shows of them (see table_cells.py):

    page: docs/results.md
    runs:
      an4:
        overrides: data=an4 data.root=$DATA/an4    # of `tandem`, before each row's own
        fresh_store: true                          # optional: share no steps, so that CPU times are whole
        rows: {tri: system=tri}
      scored:
        program: tandem score $RUNS/an4/tri/model  # or python, or any other command, before each row's arguments
        rows: {digits: data=digits data.root=$DATA/fsdd -o $OUT}

$OUT is the row's folder, $RUNS that of the page's rows, and $STORE the store. A row starts after any earlier row whose
folder it names. Tables read no `model/`, so the folders can be copied without it.

A table replaces what lies between `<!-- table: NAME -->` and `<!-- end -->`. A table with a run that is missing stays
as it is. The table of experiments/README.md joins the pages' claims.
"""

import argparse
import re
import shlex
import signal
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import yaml
from table_cells import Missing, Runs, make_table
from table_claims import recorded_claims
from table_runs import ROOT, Launcher, rows_of

from tandem.cli.report import report
from tandem.pipeline.provenance import checkout_state

CLAIMS = "claims"  # the name of the table that each paper gives to experiments/README.md


def read_specs():
    return {
        path.parent.name: yaml.safe_load(path.read_text("utf-8"))
        for path in sorted(ROOT.glob("experiments/*/tables.yaml"))
    }


def region(name):
    return re.compile(rf"(?s)(<!-- table: {re.escape(name)} -->\n)(.*?)(<!-- end -->)")


def replace_region(page, name, content):
    text, count = region(name).subn(lambda found: f"{found[1]}\n{content}\n{found[3]}", page.read_text("utf-8"))
    if count != 1:
        sys.exit(f"{page}: has {count} places for the table {name}. Give it one.")
    page.write_text(text, "utf-8")


def read_region(page, name):
    return region(name).search(page.read_text("utf-8"))[2]


def fill(spec, folder, root=ROOT, recorded=False):
    """Write a page's tables and figures from the runs in `folder`. Returns what was left as it is, and why.

    With `recorded`, claims that lack a run are written from the figures in the page's other tables.
    """
    page = root / spec["page"]
    rows = rows_of(spec, folder)
    left = []
    without_runs = []
    for name, table in spec["tables"].items():
        try:
            replace_region(root / table.get("page", spec["page"]), name, make_table(table, Runs(folder, rows)))
        except Missing as run:
            if recorded and "recorded" in table:
                without_runs.append(name)
            else:
                left.append(f"{spec['page']}: the table {name} lacks the run {run}")
    for name in without_runs:  # last, since they read the others
        replace_region(page, name, recorded_claims(spec["tables"][name], partial(read_region, page)))
    for name, figure in spec.get("figures", {}).items():
        try:
            folders = [str(Runs(folder, rows)[run].folder) for run in figure["runs"]]
            report([*folders, *shlex.split(figure["options"]), "-o", str(page.parent / name)])
        except Missing as run:
            left.append(f"{spec['page']}: the figure {name} lacks the run {run}")
    return left


def joined_claims(specs, root=ROOT):
    """The claims of all papers as one table, each under a link to the page that gives its commit and CPU."""
    rows = []
    for spec in (spec for spec in specs.values() if CLAIMS in spec["tables"]):
        content = read_region(root / spec["page"], CLAIMS)
        heading, rule, *claims = (line for line in content.splitlines() if line.startswith("|"))
        papers = [f"[{spec['paper']}]({spec['page'].removeprefix('experiments/')})", *[""] * len(claims)]
        rows += [f"| {paper} {claim}".replace("|  |", "| |") for paper, claim in zip(papers, claims)]
    return "\n".join([f"| Paper {heading}", f"| --- {rule}", *rows, ""])


def in_order(rows, patterns):
    """Those of the `rows`, by `PAGE/GROUP/ROW`, that match any of the `patterns`: first those that match the first."""
    chosen = {}
    for rank, pattern in enumerate(patterns):
        matching = [name for name in rows if re.search(pattern, name)]
        if not matching:
            sys.exit(f"--only {pattern}: matches no PAGE/GROUP/ROW. See --list.")
        for name in matching:
            chosen.setdefault(name, replace(rows[name], rank=rank))
    return chosen


def parse(pages):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, fromfile_prefix_chars="@"
    )
    add = parser.add_argument
    add("data", type=Path)
    add("pages", nargs="*", help=f"of {', '.join(pages)} (default: all)")
    add("--runs", type=Path, default=ROOT / "runs/published", help="the folder of the runs")
    add("--store", type=Path, default=ROOT / "store")
    add(
        "--only", action="append", metavar="PATTERN",
        help="run only each PAGE/GROUP/ROW that matches; if repeated, earlier patterns' rows have priority",
    )  # fmt: skip
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="an override for every run; may be repeated")
    add("--threads", type=int, default=1, help="of each run (default: 1, so that their seconds can be compared)")
    add("--jobs", type=int, default=2, help="runs that work at a time (default: 2)")
    add("--processes", type=int, help="the most runs at a time, with those that wait for a step (default: jobs + 1)")
    add("--commit", help="the commit that this tree is an unchanged copy of, if it has no .git")
    add("--list", action="store_true", help="print the rows that would run, in order, and stop")
    add("--no-run", action="store_true", help="use the runs that are there, of whatever commit")
    add("--recorded", action="store_true", help="write claims that lack a run from the figures on their page")
    add("--no-write", action="store_true", help="leave the pages as they are")
    options = parser.parse_intermixed_args()
    if unknown := set(options.pages) - set(pages):
        parser.error(f"there is no page {', '.join(unknown)}")
    if options.commit and (ROOT / ".git").exists():
        parser.error("--commit is for a copy without .git. Leave it out")
    return options


def main():
    specs = read_specs()
    options = parse(specs)
    chosen = {name: specs[name] for name in options.pages or specs}
    runs = options.runs.resolve()
    rows = {f"{page}/{name}": row for page, spec in chosen.items() for name, row in rows_of(spec, runs / page).items()}
    launcher = Launcher(
        data=options.data.resolve(),
        store=options.store.resolve(),
        state={"commit": options.commit, "clean": True} if options.commit else checkout_state(ROOT),
        overrides=options.set,
        threads=options.threads,
    )
    due = {name: row for name, row in in_order(rows, options.only or [""]).items() if not launcher.has_run(row)}
    if options.list:
        print("\n".join(due))
        return
    if not options.no_run:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped. The same command goes on from here."))
        launcher.run(due.values(), options.jobs, options.processes or options.jobs + 1)
    if not options.no_write:
        left = [reason for name, spec in chosen.items() for reason in fill(spec, runs / name, ROOT, options.recorded)]
        replace_region(ROOT / "experiments/README.md", CLAIMS, joined_claims(specs))
        sys.exit("\n".join(left) or None)


if __name__ == "__main__":
    main()
