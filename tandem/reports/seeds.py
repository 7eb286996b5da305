"""Runs that differ only by seed, taken together."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from tandem.evaluation.comparison import Scored
from tandem.reports.configuration import SEED_KEY
from tandem.reports.runs import Run

DEFAULT_SEED = "0"


def group_by_seed(runs: Sequence[Run]) -> list[Run]:
    """Replace the runs that differ only by seed with their mean, in the place of the first.

    A seed counts once in a mean: a second run with the same one starts another group. Runs that scored different
    utterances, as under another seed of generated data, stay apart.
    """
    groups: dict[Hashable, list[Run]] = defaultdict(list)
    repeats: Counter[Hashable] = Counter()
    for run in runs:
        settings = run.configuration.settings.items()
        seeds = frozenset((key, value) for key, value in settings if SEED_KEY.fullmatch(key) and value != DEFAULT_SEED)
        setup = _setup(run)
        repeats[setup, seeds] += 1
        groups[setup, repeats[setup, seeds]].append(run)
    return [_mean(group) if len(group) > 1 else replace(group[0]) for group in groups.values()]


def spread(values: Sequence[float]) -> float | None:
    """The sample standard deviation of one value for each seed; None for a single seed."""
    return float(np.std(values, ddof=1)) if len(values) > 1 else None


def _setup(run: Run) -> Hashable:
    """Everything about a run but its seeds and its errors."""
    settings = frozenset(pair for pair in run.configuration.settings.items() if not SEED_KEY.fullmatch(pair[0]))
    utterances = frozenset(
        (name, tuple(scored.id for scored in rows), run.references(name)) for name, rows in run.sets.items()
    )
    return run.system, run.results["data"], settings, frozenset(run.origins.items()), utterances


def _mean(runs: list[Run]) -> Run:
    first = runs[0]
    sets = {name: [_mean_errors(same) for same in zip(*(run.sets[name] for run in runs))] for name in first.sets}
    return replace(first, sets=sets, averaged=runs)


def _mean_errors(results: Sequence[Scored]) -> Scored:
    words = fmean(result.words for result in results)
    return results[0]._replace(words=words, errors=fmean(result.errors for result in results))
