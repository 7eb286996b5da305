"""The report as one HTML page, which loads nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from tandem.evaluation.comparison import Scored
from tandem.evaluation.wer import align_words
from tandem.reports.charts import breakdown_chart, curves_chart
from tandem.reports.report import breakdown_table, summary_table
from tandem.reports.runs import Run

WORST = 5  # utterances shown for each run


def html_page(runs: Sequence[Run], baseline: Run, sets: Sequence[str]) -> str:
    """The tables, charts and worst utterances of ``runs`` on the pooled ``sets``, compared with ``baseline``."""
    labels = dict.fromkeys(label for utterance in baseline.pooled(sets) for label in utterance.condition)
    breakdowns = {label: breakdown_table(runs, sets, label) for label in (*labels, "speaker")}
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        runs=[(seed, _worst(seed, sets)) for run in runs for seed in run.seeds],
        averaged=any(run.averaged for run in runs),
        baseline=baseline,
        sets=sets,
        summary=summary_table(runs, baseline, sets),
        breakdowns=breakdowns,
        snr_chart=breakdown_chart(breakdowns["snr"], "SNR in dB") if "snr" in breakdowns else None,
        curves=curves_chart(runs),
    )


def _worst(run: Run, sets: Sequence[str]) -> list[Any]:
    """The utterances with the most errors, each with its aligned words."""
    utterances: list[tuple[Scored, list[str], list[str]]] = []
    for name in sets:
        utterances += zip(run.sets[name], run.transcripts(name, "ref"), run.transcripts(name, "hyp"))
    utterances.sort(key=lambda utterance: -utterance[0].errors)
    return [
        (scored, align_words(reference, hypothesis))
        for scored, reference, hypothesis in utterances[:WORST]
        if scored.errors
    ]
