"""The figure that a job hands to a sweeper."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tandem.config.job import Job
from tandem.errors import TandemError
from tandem.evaluation.wer import Errors, count_errors, tokens
from tandem.reports.runs import Run


def objective_value(names: Sequence[str], results: dict[str, Any], folder: Path) -> float | list[float] | None:
    """The value of one objective, or a list for several. None if the run lacks one of them.

    Args:
        names: The job's ``objective``.
        results: The content of its ``results.json``.
        folder: Holds its transcripts.
    """
    values = [value for name in names if (value := _figure(name, results, folder)) is not None]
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
        if slash and job.decode.sets and set_name not in job.decode.sets:
            raise TandemError(f"The search minimises {name}, but decode.sets lacks {set_name}. Add it.")


def _figure(name: str, results: dict[str, Any], folder: Path) -> float | None:
    set_name, slash, figure = name.partition("/")
    if not slash:
        return results[name]
    scores = results["sets"].get(set_name)
    if scores is None:
        return None
    if figure == "cer":
        return scores["wer"] if results["unit"] == "characters" else _character_error_rate(folder, set_name)
    return scores.get(figure)


def _character_error_rate(folder: Path, set_name: str) -> float:
    """In percent, from the transcripts of a run that scored words."""
    run = Run.read(folder)
    total = Errors()
    for reference, hypothesis in zip(run.transcripts(set_name, "ref"), run.transcripts(set_name, "hyp")):
        total += count_errors(tokens(reference, "characters"), tokens(hypothesis, "characters"))
    return round(total.wer, 2)
