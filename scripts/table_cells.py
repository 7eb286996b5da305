"""The tables that `tables.py` writes. Each is described in a page's tables.yaml, in one of four forms.

Rows of a group of runs, under columns that each name a measure::

    group: digits
    rows: [mcond, tandem]                      # or {Label: row, ...}
    baseline: mcond
    digits: 1                                  # decimals, in place of each measure's own
    columns:
      Dev WER %: wer dev                       # see the methods of Cell
      AN4: wer test of an4                     # the same row of another group; empty if that has no such row
      WER / CER: [wer test, cer test]          # several in one cell
      Kaldi: {mcond: 14.1}                     # figures of others, as they are given

The same rows by a condition: `by: snr` and `sets: test,test_clean` in place of `columns`.

The Markdown tables that the rows of a `program` print, under the headings of the first: `printed: 1` in place of
`columns`, or `printed: 2` for the second table of each.

A paper's `claims`: see table_claims.py.
"""

import json
import re
from dataclasses import replace
from functools import reduce

from table_claims import RATIOS, claims_table, gain
from table_runs import RECORD

from tandem.evaluation.comparison import count_speakers, error_rate, wer
from tandem.reports.report import PUBLISHED, breakdown_table
from tandem.reports.runs import Run, recorded_rate
from tandem.reports.tables import Figure, Table

COMMIT_DIGITS = 7
MARKDOWN_TABLE = re.compile(r"(?m)(?:^\|.*\n)+")


class Missing(Exception):
    """A row that has not finished."""


class Runs:
    """The results of a page's rows, by `GROUP/ROW`. It notes what one table reads, for the line under that table.

    Args:
        folder: Holds the folder of each row.
        names: Those of all the page's rows.
    """

    def __init__(self, folder, names):
        self.folder = folder
        self.names = set(names)
        self._runs = {}
        self._provenances = {}
        self._speaker_counts = set()

    def __getitem__(self, name):
        if name not in self._runs:
            if not (self.folder / name / "results.json").exists():
                raise Missing(name)
            self._runs[name] = Run.read(self.folder / name)
            provenance = self._runs[name].results["provenance"]
            if provenance["commit"] is None and (self.folder / name / RECORD).exists():  # a copy without git
                record = self.record(name)
                provenance = provenance | {"commit": record["commit"], "clean": record["clean"]}
            self._provenances[name] = provenance
        return self._runs[name]

    def record(self, name):
        """The row's `row.json`."""
        if not (self.folder / name / RECORD).exists():
            raise Missing(name)
        record = json.loads((self.folder / name / RECORD).read_text("utf-8"))
        self._provenances.setdefault(name, record)
        return record

    def printed(self, name):
        """The standard output of a row that has finished."""
        self.record(name)
        return (self.folder / name / "printed.txt").read_text("utf-8")

    def resampled(self, run, sets):
        """The utterances of the `sets`, which commas separate, for a figure that has an interval."""
        utterances = run.pooled(sets.split(","))
        self._speaker_counts.add(count_speakers(utterances))
        return utterances

    def origin(self):
        """A line with the commits and the hardware of the rows that were read, and what any intervals resample."""
        provenances = self._provenances.values()
        commits = {
            str(own["commit"])[:COMMIT_DIGITS] + ("" if own["clean"] else " with changes") for own in provenances
        }
        machines = {" with ".join(filter(None, [own["cpu"], own["gpu"]])) for own in provenances}
        line = f"Commit {', '.join(sorted(commits))}, on {', '.join(sorted(machines))}."
        if self._speaker_counts == {1}:
            line += " Intervals resample the utterances of one speaker."
        elif self._speaker_counts:
            counts = " or ".join(map(str, sorted(self._speaker_counts)))
            line += f" Intervals resample the {counts} speakers, and their utterances."
        return f"<sub>{line}</sub>\n"


class Cell:
    """The measures of the row `name`. Each takes what follows its name in a column, such as sets or a step's name."""

    def __init__(self, runs, name, baseline):
        self.runs = runs
        self.name = name
        self.baseline = baseline

    @property
    def run(self):
        return self.runs[self.name]

    def wer(self, sets):
        """In the run's own unit, which may be characters."""
        return Figure(2, error_rate(self.run.pooled(sets.split(","))))

    def cer(self, sets):
        return Figure(2, recorded_rate(self.run.results, sets.split(","), "CER"))

    def interval(self, sets):
        return Figure(2, *wer(self.runs.resampled(self.run, sets)))

    def oracle(self, name):
        return Figure(1, self.run.results["sets"][name]["oracle_wer"])

    def errors(self, sets):
        return self._ratio("errors", sets)

    def baseline_ratio(self, sets):
        return self._ratio("baseline_ratio", sets)

    def gain(self, sets):
        """The share of the baseline's errors that the row removes, in percent."""
        return None if self.name == self.baseline else gain("errors", *self._with_baseline(sets))

    def parameters(self, _):
        return self.run.results["parameters"]

    def published(self, _):
        paper, _, row = self.run.results["system"].partition("/")
        figure = PUBLISHED[paper]["rows"].get(row)
        return figure and Figure(PUBLISHED[paper]["digits"], figure)

    def seconds(self, name):
        """The wall time of the steps of this name or, with no name, of all steps, whichever run made them."""
        return round(sum(step["seconds"] for step in self.run.results["steps"] if name in ("", step["name"])))

    def cpu_seconds(self, _):
        """Of the row's process, from start to exit. It leaves out stored steps, so give the group a `fresh_store`."""
        return round(self.runs.record(self.name)["cpu_seconds"])

    def value(self, key):
        """An entry of results.json, such as `sets.test.words`."""
        value = reduce(lambda entries, part: entries[part], key.split("."), self.run.results)
        return Figure(2, value) if isinstance(value, float) else value

    def printed(self, pattern):
        """The first group of a regular expression, in what the row printed."""
        if found := re.search(pattern, self.runs.printed(self.name)):
            return found[1]
        raise Missing(f"{self.name}, which printed no '{pattern}'")

    def _with_baseline(self, sets):
        return [self.runs.resampled(self.runs[name], sets) for name in (self.name, self.baseline)]

    def _ratio(self, measure, sets):
        return 1 if self.name == self.baseline else Figure(3, *RATIOS[measure](*self._with_baseline(sets)))


def cell(column, row, table, runs):
    if isinstance(column, dict):
        return column.get(row)
    if isinstance(column, list):
        parts = [cell(part, row, table, runs) for part in column]
        return " / ".join(str(part) for part in parts if part is not None)
    measured, _, group = column.rpartition(" of ")
    if not any(name.startswith(f"{group}/") for name in runs.names):
        measured, group = column, table["group"]
    if f"{group}/{row}" not in runs.names:
        return None
    measure, _, argument = measured.partition(" ")
    made = getattr(Cell(runs, f"{group}/{row}", f"{group}/{table.get('baseline')}"), measure)(argument)
    return made._replace(digits=table["digits"]) if isinstance(made, Figure) and "digits" in table else made


def printed_table(names, number, runs):
    """Table `number`, counted from 1, of what each of the rows `names` printed, as one table."""
    lines = []
    for name in names:
        tables = MARKDOWN_TABLE.findall(runs.printed(name))
        if len(tables) < number:
            raise Missing(f"{name}, which printed no table {number}")
        own_lines = tables[number - 1].splitlines(keepends=True)
        lines += own_lines[2:] if lines else own_lines
    return "".join(lines)


def make_table(table, runs):
    """Markdown, with a line that says what made the runs. Raises `Missing`."""
    rows = table.get("rows", [])
    labelled = rows if isinstance(rows, dict) else {row: row for row in rows}
    names = [f"{table['group']}/{row}" for row in labelled.values()]
    if "claims" in table:
        markdown = claims_table(table, runs).markdown()
    elif "printed" in table:
        markdown = printed_table(names, table["printed"], runs)
    elif "by" in table:
        made = breakdown_table([runs[name] for name in names], table["sets"].split(","), table["by"])
        markdown = replace(made, rows=[[label, *cells] for label, (_, *cells) in zip(labelled, made.rows)]).markdown()
    else:
        columns = table["columns"]
        cells = [
            [label, *(cell(column, row, table, runs) for column in columns.values())] for label, row in labelled.items()
        ]
        markdown = Table([table.get("title", "System"), *columns], cells).markdown()
    return f"{markdown}\n{runs.origin()}"
