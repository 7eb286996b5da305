"""Run the published experiments, and write their tables and figures into the pages.

    python scripts/tables.py DATA                  # every page
    python scripts/tables.py DATA xie2014 base     # some of them

DATA holds an4/, librispeech/, fsdd/, noise/ and text/. Each experiments/*/tables.yaml lists the runs of a page, and
what the page shows of them. A table replaces what lies between `<!-- table: NAME -->` and `<!-- end -->`. A table with
a run that is missing stays as it is. The table of experiments/README.md joins the pages' claims.
"""

import argparse
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import yaml
from table_cells import Missing, Runs, make_table

from tandem.cli.report import report
from tandem.pipeline.provenance import checkout_state
from tandem.reports.runs import Run

ROOT = Path(__file__).resolve().parent.parent
CLAIMS = "claims"  # the name of the table that each paper gives to experiments/README.md


def read_specs():
    return {
        path.parent.name: yaml.safe_load(path.read_text("utf-8"))
        for path in sorted(ROOT.glob("experiments/*/tables.yaml"))
    }


def commands(spec, data):
    """The overrides of each run of a page, by `GROUP/ROW`."""
    return {
        f"{name}/{row}": [word.replace("$DATA", str(data)) for word in shlex.split(f"{group['overrides']} {overrides}")]
        for name, group in spec["runs"].items()
        for row, overrides in group["rows"].items()
    }


def is_current(folder):
    """Whether the folder holds a finished run of this commit, and nothing has been changed since."""
    if not (folder / "results.json").exists():
        return False
    provenance = Run.read(folder).results["provenance"]
    return provenance["clean"] and checkout_state(ROOT) == {"commit": provenance["commit"], "clean": True}


def launch(folder, overrides, store):
    """Run on one thread, so that the seconds of all rows can be compared."""
    folder.mkdir(parents=True, exist_ok=True)
    line = [sys.executable, "-m", "tandem", *overrides, "trainer.threads=1", "logger=none"]
    line += [f"store={store}", f"hydra.run.dir={folder}"]
    with open(folder / "output.txt", "w") as output:
        status = subprocess.run(line, stdout=output, stderr=output, cwd=ROOT).returncode
    print(f"{folder}: {'failed; see its output.txt' if status else 'done'}", flush=True)
    if status:  # so that no table shows an earlier run in its place
        (folder / "results.json").unlink(missing_ok=True)


def region(name):
    return re.compile(rf"(?s)(<!-- table: {re.escape(name)} -->\n)(.*?)(<!-- end -->)")


def replace_region(page, name, content):
    text, count = region(name).subn(lambda found: f"{found[1]}\n{content}\n{found[3]}", page.read_text("utf-8"))
    if count != 1:
        sys.exit(f"{page}: has {count} places for the table {name}. Give it one.")
    page.write_text(text, "utf-8")


def fill(spec, folder, root=ROOT):
    """Write a page's tables and figures from the runs in `folder`. Returns what was left as it is, and why."""
    page = root / spec["page"]
    left = []
    for name, table in spec["tables"].items():
        try:
            replace_region(root / table.get("page", spec["page"]), name, make_table(table, Runs(folder)))
        except Missing as run:
            left.append(f"{spec['page']}: the table {name} lacks the run {run}")
    for name, figure in spec.get("figures", {}).items():
        try:
            folders = [str(Runs(folder)[run].folder) for run in figure["runs"]]
            report([*folders, *shlex.split(figure["options"]), "-o", str(page.parent / name)])
        except Missing as run:
            left.append(f"{spec['page']}: the figure {name} lacks the run {run}")
    return left


def joined_claims(specs, root=ROOT):
    """The claims of all papers as one table, each under a link to the page that gives its commit and CPU."""
    rows = []
    for spec in (spec for spec in specs.values() if CLAIMS in spec["tables"]):
        content = region(CLAIMS).search((root / spec["page"]).read_text("utf-8"))[2]
        heading, rule, *claims = (line for line in content.splitlines() if line.startswith("|"))
        papers = [f"[{spec['paper']}]({spec['page'].removeprefix('experiments/')})", *[""] * len(claims)]
        rows += [f"| {paper} {claim}".replace("|  |", "| |") for paper, claim in zip(papers, claims)]
    return "\n".join([f"| Paper {heading}", f"| --- {rule}", *rows, ""])


def main():
    specs = read_specs()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("pages", nargs="*", help=f"of {', '.join(specs)} (default: all)")
    parser.add_argument("--runs", type=Path, default=ROOT / "runs/published", help="the folder of the runs")
    parser.add_argument("--store", type=Path, default=ROOT / "store")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time (default: 2)")
    parser.add_argument("--only", default="", metavar="PATTERN", help="run only each PAGE/GROUP/ROW that matches")
    parser.add_argument("--no-run", action="store_true", help="use the runs that are there, of whatever commit")
    options = parser.parse_args()
    if unknown := set(options.pages) - set(specs):
        parser.error(f"there is no page {', '.join(unknown)}")
    chosen = {name: specs[name] for name in options.pages or specs}
    runs = options.runs.resolve()
    wanted = {
        f"{name}/{run}": overrides
        for name, spec in chosen.items()
        for run, overrides in commands(spec, options.data.resolve()).items()
    }
    due = [run for run in wanted if not options.no_run and re.search(options.only, run) and not is_current(runs / run)]
    with ThreadPoolExecutor(options.jobs) as pool:
        list(pool.map(lambda run: launch(runs / run, wanted[run], options.store.resolve()), due))
    left = [reason for name, spec in chosen.items() for reason in fill(spec, runs / name)]
    replace_region(ROOT / "experiments/README.md", CLAIMS, joined_claims(specs))
    sys.exit("\n".join(left) or None)


if __name__ == "__main__":
    main()
