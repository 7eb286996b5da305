"""The tables that `tables.py` writes. Each is described in a page's tables.yaml, in one of three forms.

Rows of a group of runs, under columns that each name a measure::

    group: digits
    rows: [mcond, tandem]
    baseline: mcond
    columns:
      Dev WER %: wer dev                       # see MEASURES
      AN4: wer test of an4                     # the same row of another group
      Kaldi: {mcond: 14.1}                     # figures of others, as they are given

The same rows by a condition: `by: snr` and `sets: test,test_clean` in place of `columns`.

A paper's claims::

    group: digits
    claims:
      Fewer errors than mcond: {system: tandem, baseline: mcond, published: 43}    # and `measure`, `sets`
"""

from dataclasses import replace

from tandem.evaluation.comparison import baseline_ratio, error_rate, error_ratio, wer
from tandem.reports.report import PUBLISHED, breakdown_table
from tandem.reports.runs import Run
from tandem.reports.tables import Figure, Table

RATIOS = {"errors": error_ratio, "baseline_ratio": baseline_ratio}
COMMIT_DIGITS = 7


class Missing(Exception):
    """A run that has not finished."""


class Runs(dict):
    """The runs of a page by `GROUP/ROW`, read when they are first asked for."""

    def __init__(self, folder):
        self.folder = folder

    def __missing__(self, name):
        if not (self.folder / name / "results.json").exists():
            raise Missing(name)
        self[name] = Run.read(self.folder / name)
        return self[name]

    def origin(self):
        """A sentence with the commits and the CPUs of those that were read."""
        provenances = [run.results["provenance"] for run in self.values()]
        commits = {
            str(own["commit"])[:COMMIT_DIGITS] + ("" if own["clean"] else " with changes") for own in provenances
        }
        cpus = {own["gpu"] or own["cpu"] for own in provenances}
        return f"<sub>Commit {', '.join(sorted(commits))}, on {', '.join(sorted(cpus))}.</sub>\n"


def published(run):
    paper, _, row = run.results["system"].partition("/")
    figure = PUBLISHED[paper]["rows"].get(row)
    return figure and Figure(PUBLISHED[paper]["digits"], figure)


def seconds(run, name):
    return round(sum(step["seconds"] for step in run.results["steps"] if step["name"] == name))


# Each takes a run, the baseline's run, and what follows its name in a column: sets, or the name of a step.
MEASURES = {
    "wer": lambda run, baseline, sets: Figure(2, error_rate(run.pooled(sets.split(",")))),
    "interval": lambda run, baseline, sets: Figure(2, *wer(run.pooled(sets.split(",")))),
    "oracle": lambda run, baseline, name: Figure(1, run.results["sets"][name]["oracle_wer"]),
    "errors": lambda run, baseline, sets: ratio("errors", run, baseline, sets),
    "baseline_ratio": lambda run, baseline, sets: ratio("baseline_ratio", run, baseline, sets),
    "parameters": lambda run, baseline, _: run.results["parameters"],
    "published": lambda run, baseline, _: published(run),
    "seconds": lambda run, baseline, name: seconds(run, name),
}


def ratio(measure, run, baseline, sets):
    if run is baseline:
        return 1
    return Figure(3, *RATIOS[measure](run.pooled(sets.split(",")), baseline.pooled(sets.split(","))))


def cell(column, row, table, runs):
    if isinstance(column, dict):
        return column.get(row)
    measured, _, group = column.partition(" of ")
    measure, _, argument = measured.partition(" ")
    group = group or table["group"]
    baseline = runs[f"{group}/{table['baseline']}"] if measure in RATIOS else None
    return MEASURES[measure](runs[f"{group}/{row}"], baseline, argument)


def gain(claim, group, runs):
    """In percent: the share of the baseline's errors, or of its parameters, that the system does without."""
    system, baseline = (runs[f"{group}/{claim[side]}"] for side in ("system", "baseline"))
    measure = claim.get("measure", "errors")
    if measure == "parameters":
        return Figure(1, 100 * (1 - system.results["parameters"] / baseline.results["parameters"]))
    _, value, low, high, _ = ratio(measure, system, baseline, claim.get("sets", "test"))
    return Figure(1, 100 * (1 - value), 100 * (1 - high), 100 * (1 - low))


def verdict(ours, papers):
    """A claim holds if our gain is clear of zero, and the paper's is not clear above ours."""
    low, high = (ours.value, ours.value) if ours.low is None else (ours.low, ours.high)
    if low <= 0:
        return "No"
    return "Yes" if high >= papers else "In part"


def make_table(table, runs):
    """Markdown, with a line that says what made the runs. Raises `Missing`."""
    group = table["group"]
    if "claims" in table:
        rows = []
        for text, claim in table["claims"].items():
            ours = gain(claim, group, runs)
            rows.append([text, claim["published"], ours, verdict(ours, claim["published"])])
        made = Table(["Claim", "Paper's gain, %", "Ours, with 95% interval", "Holds"], rows)
    elif "by" in table:
        chosen = [runs[f"{group}/{row}"] for row in table["rows"]]
        made = breakdown_table(chosen, table["sets"].split(","), table["by"])
        made = replace(made, rows=[[row, *cells] for row, (_, *cells) in zip(table["rows"], made.rows)])
    else:
        columns = table["columns"]
        rows = [[row, *(cell(column, row, table, runs) for column in columns.values())] for row in table["rows"]]
        made = Table([table.get("title", "System"), *columns], rows)
    return f"{made.markdown()}\n{runs.origin()}"
