"""The report as one HTML page, which loads nothing else."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from tandem.reports.charts import Chart
from tandem.reports.comparison import Comparison
from tandem.reports.curves import curves_chart
from tandem.reports.mistakes import confusions, worst_utterances
from tandem.reports.report import unfinished_table
from tandem.reports.runs import Run
from tandem.reports.sweeps import SweepCharts, swept_keys

WORST = 5  # utterances shown for each run
CONFUSIONS = 12  # shown for each run
TABLE_CHARACTERS = 110  # that fit across the page beside the names of the runs


def html_page(comparison: Comparison, against: Sequence[str] = (), columns: Sequence[str] = ()) -> str:
    """The tables, charts and worst utterances of the ``comparison``.

    Args:
        comparison: The runs that the page compares.
        against: The keys that the error rate is drawn against. Without any, those of a sweep over numbers.
        columns: Those of the first table, or none for all.
    """
    runs = comparison.runs
    sets = comparison.sets
    charts = SweepCharts(runs, sets, comparison.chosen_baseline, comparison.renaming)
    labels = dict.fromkeys(label for utterance in comparison.baseline.pooled(sets) for label in utterance.condition)
    keys = against or swept_keys(runs)
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        runs=[_mistakes(seed, sets) for run in runs for seed in run.seeds],
        averaged=any(run.averaged for run in runs),
        baseline=comparison.baseline,
        sets=sets,
        summaries=comparison.table(columns=columns).in_parts(TABLE_CHARACTERS),
        unfinished=unfinished_table(comparison.unfinished),
        sweep_chart=_svg(charts.against(keys)) if keys and list(keys) != ["snr"] else None,
        snr_chart=_svg(charts.against_condition("snr")) if "snr" in labels else None,
        breakdowns=[part for by in (*labels, "speaker") for part in comparison.table(by).in_parts(TABLE_CHARACTERS)],
        curves=_svg(curves_chart(runs, None, comparison.renaming)),
    )


def _mistakes(run: Run, sets: Sequence[str]) -> dict[str, object]:
    mistaken = worst_utterances(run, sets)
    return {"run": run, "worst": mistaken[:WORST], "confusions": confusions(mistaken).most_common(CONFUSIONS)}


def _svg(chart: Chart | None) -> str | None:
    return chart.render("svg").decode() if chart else None
