"""Tables that compare finished runs."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path

from tandem.errors import TandemError
from tandem.evaluation.comparison import Scored, baseline_ratio, error_ratio, p_value, wer
from tandem.evaluation.runs import Run
from tandem.evaluation.tables import Figure, Table

PUBLISHED = json.loads(Path(__file__).with_name("published.json").read_text("utf-8"))
"""For each paper, what its figures measure, and the figure of each row."""


def summary_table(runs: Sequence[Run], baseline: Run, sets: Sequence[str]) -> Table:
    """Each run on the pooled ``sets``, with 95% intervals, and beside it its paper's figure if it has one."""
    theirs = baseline.pooled(sets)
    rows = []
    for run in runs:
        own, (paper, _, row) = run.pooled(sets), run.results["system"].partition("/")
        if [(u.id, u.words) for u in own] != [(u.id, u.words) for u in theirs]:
            raise TandemError(f"{run.folder} and {baseline.folder} scored different utterances. Report them apart.")
        cells = {"System": run.name, "Back-end parameters": run.results["parameters"]}
        if "dev" in run.sets and list(sets) != ["dev"]:
            cells[f"dev {run.rate} %"] = Figure(2, run.results["sets"]["dev"]["wer"])
        cells[f"{' + '.join(sets)} {run.rate} %"] = Figure(2, *wer(own))
        cells["Errors / baseline's"] = Figure(3, *error_ratio(own, theirs))
        cells["p"] = None if run is baseline else Figure(4, p_value(own, theirs))
        if len({str(utterance.condition) for utterance in theirs}) > 1:
            cells["Baseline ratio"] = Figure(3, *baseline_ratio(own, theirs))
        if (published := PUBLISHED.get(paper)) and row in published["rows"]:
            cells[f"Published: {published['measure']}"] = Figure(published["digits"], published["rows"][row])
        rows.append(cells)
    headings = list(dict.fromkeys(heading for cells in rows for heading in cells))
    return Table(headings, [[cells.get(heading) for heading in headings] for cells in rows])


def breakdown_table(runs: Sequence[Run], sets: Sequence[str], label: str) -> Table:
    """The error rate for each ``speaker``, or for each value of a label of the conditions, such as ``snr``."""

    def value_of(utterance: Scored) -> str:
        return utterance.speaker if label == "speaker" else utterance.condition.get(label, "")

    values = list({value_of(utterance) for run in runs for utterance in run.pooled(sets)})
    if values == [""]:
        raise TandemError(f"{runs[0].folder}: no utterance of {', '.join(sets)} has a '{label}'. Try --by speaker.")
    values.sort(key=lambda v: (-float(v) if label != "speaker" and re.fullmatch(r"-?\d+(\.\d*)?", v) else -math.inf, v))
    rows = []
    for run in runs:
        counts = {value: [0, 0] for value in values}
        for utterance in run.pooled(sets):
            counts[value_of(utterance)][0] += utterance.errors
            counts[value_of(utterance)][1] += utterance.words
        rows.append(
            [run.name, *(Figure(1, 100 * errors / words if words else math.nan) for errors, words in counts.values())]
        )
    return Table([f"{runs[0].rate} % by {label}", *values], rows)
