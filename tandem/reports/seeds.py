"""Runs that differ only by seed, taken together."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from tandem.evaluation.comparison import Scored
from tandem.reports.runs import UNTELLING, Run, name_variants

SEED_KEY = re.compile(r"(.*\.)?seed")
DEFAULT_SEED = "0"


def group_by_seed(runs: Sequence[Run]) -> list[Run]:
    """Replace the runs that differ only by seed with their mean, in the place of the first.

    A seed counts once in a mean: a second run with the same one starts another group. Runs that scored different
    utterances, as under another seed of generated data, stay apart.
    """
    groups: dict[Any, list[Run]] = defaultdict(list)
    repeats: Counter[Any] = Counter()
    for run in runs:
        seeds = {key: value for key, value in run.overrides.items() if SEED_KEY.fullmatch(key)}
        chosen_seeds = frozenset(pair for pair in seeds.items() if pair[1] != DEFAULT_SEED)
        setup = _setup(run)
        repeats[setup, chosen_seeds] += 1
        groups[setup, repeats[setup, chosen_seeds]].append(run)
    means = [_mean(group) if len(group) > 1 else replace(group[0]) for group in groups.values()]
    name_variants(means)
    return means


def spread(values: Sequence[float]) -> float | None:
    """The sample standard deviation of one value for each seed; None for a single seed."""
    return float(np.std(values, ddof=1)) if len(values) > 1 else None


def _setup(run: Run) -> Any:
    """Everything about a run but its seeds and its errors."""
    overrides = frozenset(
        (key, value)
        for key, value in run.overrides.items()
        if not SEED_KEY.fullmatch(key) and (key == "experiment" or not UNTELLING.match(key))
    )
    utterances = frozenset(
        (name, tuple(scored.id for scored in rows), run.references(name)) for name, rows in run.sets.items()
    )
    return run.results["system"], run.results["data"], overrides, utterances


def _mean(runs: list[Run]) -> Run:
    first = runs[0]
    return replace(
        first,
        sets={name: [_mean_errors(same) for same in zip(*(run.sets[name] for run in runs))] for name in first.sets},
        overrides={key: value for key, value in first.overrides.items() if not SEED_KEY.fullmatch(key)},
        averaged=runs,
    )


def _mean_errors(results: Sequence[Scored]) -> Scored:
    words = fmean(result.words for result in results)
    return results[0]._replace(words=words, errors=fmean(result.errors for result in results))
