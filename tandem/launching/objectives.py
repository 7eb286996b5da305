"""The figure that a job hands to a sweeper."""

from collections.abc import Sequence
from typing import Any

from tandem.config.job import Job
from tandem.errors import TandemError


def objective_value(names: Sequence[str], results: dict[str, Any]) -> float | list[float] | None:
    """The value of one objective, or a list for several. None if the run lacks one of them.

    Args:
        names: The job's ``objective``.
        results: The content of its ``results.json``.
    """
    values = [value for name in names if (value := _figure(name, results)) is not None]
    if len(values) < len(names):
        return None
    return values if len(values) > 1 else values[0]


def check_objective(job: Job, directions: int) -> None:
    """Refuse a trial that could not give a search with that many ``directions`` what it minimises."""
    if len(job.objective) != directions:
        raise TandemError(
            f"objective names {len(job.objective)} figures, but hydra.sweeper.direction has {directions}. "
            "Give a direction for each, as in 'hydra.sweeper.direction=[minimize,minimize]'."
        )
    for name in job.objective:
        set_name, slash, _ = name.partition("/")
        if slash and job.decode.sets is not None and set_name not in job.decode.sets:
            raise TandemError(f"The search minimises {name}, but decode.sets lacks {set_name}. Add it.")


def _figure(name: str, results: dict[str, Any]) -> float | None:
    set_name, slash, figure = name.partition("/")
    if not slash:
        return results[name]
    return results["sets"].get(set_name, {}).get(figure)
