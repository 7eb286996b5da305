"""Tables that compare finished runs."""

import math
import re
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from tandem.errors import TandemError
from tandem.evaluation.comparison import Scored, baseline_ratio, count_speakers, error_rate, error_ratio, p_value, wer
from tandem.reports.published import PUBLISHED as PUBLISHED
from tandem.reports.published import published_figure
from tandem.reports.runs import Run, Unfinished
from tandem.reports.seeds import spread
from tandem.reports.tables import Figure, Table


def summary_table(runs: Sequence[Run], baseline: Run, sets: Sequence[str]) -> Table:
    """Each run on the pooled ``sets``, with 95% intervals, and beside it its paper's figure if it has one.

    A mean over seeds also gets their number, and the standard deviation of their error rates.
    """
    baseline_scored = baseline.pooled(sets)
    rows = []
    for run in runs:
        scored = run.pooled(sets)
        if not all(run.scored_the_same(baseline, name) for name in sets):
            raise TandemError(
                f"{run.folder} and {baseline.folder} scored different utterances or transcripts. Report them apart."
            )
        cells: dict[str, Any] = {"System": run.name}
        if any(other.averaged for other in runs):
            cells["Seeds"] = len(run.seeds)
        cells["Back-end parameters"] = round(fmean(seed.results["parameters"] for seed in run.seeds))
        shows_dev = "dev" in run.sets and list(sets) != ["dev"]
        if shows_dev:
            dev_rates = [seed.results["sets"]["dev"]["wer"] for seed in run.seeds]
            cells[f"dev {run.rate} %"] = Figure(2, fmean(dev_rates), spread=spread(dev_rates))
        rates = [error_rate(seed.pooled(sets)) for seed in run.seeds]
        cells[f"{' + '.join(sets)} {run.rate} %"] = Figure(2, *wer(scored), spread(rates))
        others = [rate for seed in run.seeds if (rate := seed.other_error_rate(sets)) is not None]
        if others:
            cells[f"{' + '.join(sets)} {run.other_rate} %"] = Figure(2, fmean(others), spread=spread(others))
        if shows_dev and "dev" in baseline.sets and run.scored_the_same(baseline, "dev"):
            cells["Ratio on dev"] = Figure(3, error_ratio(run.sets["dev"], baseline.sets["dev"]).value)
        cells["Errors / baseline's"] = Figure(3, *error_ratio(scored, baseline_scored))
        cells["p"] = None if run is baseline else Figure(4, p_value(scored, baseline_scored))
        cells["Speakers"] = count_speakers(scored)
        if len({str(utterance.condition) for utterance in baseline_scored}) > 1:
            cells["Baseline ratio"] = Figure(3, *baseline_ratio(scored, baseline_scored))
        if published := published_figure(run):
            cells[f"Published: {published.measure}"] = published.figure
        rows.append(cells)
    headings = list(dict.fromkeys(heading for cells in rows for heading in cells))
    return Table(headings, [[cells.get(heading) for heading in headings] for cells in rows])


def breakdown_table(runs: Sequence[Run], sets: Sequence[str], label: str) -> Table:
    """The error rate for each ``speaker``, or for each value of a label of the conditions, such as ``snr``."""

    def value_of(utterance: Scored) -> str:
        return utterance.speaker if label == "speaker" else utterance.condition.get(label, "")

    def highest_first(value: str) -> tuple[float, str]:
        """Names such as ``clean`` come before all numbers."""
        is_number = label != "speaker" and re.fullmatch(r"-?\d+(\.\d*)?", value)
        return -float(value) if is_number else -math.inf, value

    values = list({value_of(utterance) for run in runs for utterance in run.pooled(sets)})
    if values == [""]:
        raise TandemError(f"{runs[0].folder}: no utterance of {', '.join(sets)} has a '{label}'. Try --by speaker.")
    values.sort(key=highest_first)

    def rates_of(run: Run) -> list[float]:
        by_value: dict[str, list[Scored]] = {value: [] for value in values}
        for utterance in run.pooled(sets):
            by_value[value_of(utterance)].append(utterance)
        return [error_rate(utterances) for utterances in by_value.values()]

    rows = []
    for run in runs:
        columns = zip(*map(rates_of, run.seeds))
        rows.append([run.name, *(Figure(1, fmean(rates), spread=spread(rates)) for rates in columns)])
    return Table([f"{runs[0].rate} % by {label}", *values], rows)


def unfinished_table(jobs: Sequence[Unfinished]) -> Table:
    """The jobs that have no results, with their reasons."""
    return Table(["Folder", "System", "Reason"], [[str(job.folder), job.name, job.reason] for job in jobs])


def unfinished_lines(jobs: Sequence[Unfinished]) -> list[str]:
    """The same as plain text: a heading, and a line for each job. None if there are no such ``jobs``."""
    if not jobs:
        return []
    heading = "1 job has no results:" if len(jobs) == 1 else f"{len(jobs)} jobs have no results:"
    return [heading, *(f"{folder} ({name}): {reason}" for folder, name, reason in unfinished_table(jobs).texts()[1:])]
