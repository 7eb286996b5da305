"""What a search needs beyond a grid: values with which to try its space, and a mend of Optuna's grid sampler."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hydra.core.override_parser.types import Override


def probes(overrides: Sequence[Override]) -> list[list[str]]:
    """The overrides of a few jobs that between them have each choice of a search, and the ends of each range."""
    values = [_values_to_try(override) for override in overrides]
    first = [options[0] for options in values]
    jobs = [first]
    for index, options in enumerate(values):
        jobs += [[*first[:index], option, *first[index + 1 :]] for option in options[1:]]
    last = [options[-1] for options in values]
    return jobs if last in jobs else [*jobs, last]


@contextmanager
def ignoring_optunas_stop() -> Iterator[None]:
    """Optuna's grid sampler stops its study at the last trial, which raises an error under Hydra's sweeper.

    The sweeper catches that only if the trial went well. It counts the trials itself, and needs no stop.
    """
    optuna: Any = sys.modules.get("optuna")
    if optuna is None:
        yield
        return
    stop = optuna.Study.stop
    optuna.Study.stop = lambda study: None
    try:
        yield
    finally:
        optuna.Study.stop = stop


def _values_to_try(override: Override) -> list[str]:
    if not override.is_sweep_override():
        return [override.input_line or ""]
    values: list[Any]
    if override.is_choice_sweep():
        values = list(override.sweep_string_iterator())
    else:
        span: Any = override.value()
        values = [span.start, span.end if override.is_interval_sweep() else span.stop]
    return [f"{override.get_key_element()}={value}" for value in values]
