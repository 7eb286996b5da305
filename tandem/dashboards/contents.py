"""What every dashboard is told of a run: how it was set up, and what it ended with."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from hydra.core.hydra_config import HydraConfig

from tandem.config.job import Job
from tandem.pipeline.provenance import COMMAND_VARIABLE, command_line
from tandem.reports.labels import short_value
from tandem.reports.mistakes import Mistaken, confusions, worst_utterances
from tandem.reports.runs import Run
from tandem.reports.tables import Table

log = logging.getLogger(__name__)

CONFUSIONS = 30  # that are logged for each set
SUMMARY_KEYS = ("lm_weight", "insertion_penalty", "states", "parameters")  # of results.json


@dataclass(frozen=True)
class Setup:
    """A run as it starts.

    Args:
        job: The checked configuration.
        config: The same as plain values, without ``logger``, whose arguments may be secrets.
        folder: Where the dashboards keep their files.
        sweep_name: What the jobs of this run's sweep have in common, or None for a single run.
        swept: This run's value of each key that its sweep varies.
    """

    job: Job
    config: dict[str, Any]
    folder: Path
    sweep_name: str | None
    swept: Mapping[str, Any]

    @property
    def name(self) -> str:
        """The job's name and its swept values, such as ``tri sizes.gaussians=800``."""
        words = [self.job.name]
        for key, value in self.swept.items():
            if key not in ("system", "name") or str(value) != self.job.name:
                words.append(f"{key.lstrip('+')}={short_value(value)}")
        return " ".join(words)

    @property
    def experiment(self) -> str | None:
        """The choice from the group ``experiment``."""
        return HydraConfig.get().runtime.choices.get("experiment") if HydraConfig.initialized() else None

    @property
    def command(self) -> str:
        """As the user typed it, also in a job that a launcher started."""
        return printable(os.environ.get(COMMAND_VARIABLE) or command_line())

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """The configuration, with the command and any sweep."""
        described = {**self.config, "command": self.command}
        if self.sweep_name:
            described["sweep"] = self.sweep_name
            described["swept"] = dict(self.swept)
        return printable(described)


class Sound(NamedTuple):
    """The ``samples`` ``[N]`` of an utterance."""

    samples: np.ndarray
    sample_rate: int


@dataclass(frozen=True)
class Outcome:
    """A run that has finished.

    Args:
        values: Its error rates and its other figures, by names such as ``dev/wer``.
        tables: ``conditions``, ``steps``, ``confusions`` and ``worst_utterances``.
        examples: The utterance of each row of ``worst_utterances``.
        sounds: The audio of each of those, or none if it was not asked for.
        model: The folder of the exported model.
    """

    values: dict[str, float]
    tables: dict[str, Table]
    examples: list[Mistaken]
    sounds: list[Sound]
    model: Path

    @classmethod
    def read(cls, job: Job, results: dict[str, Any], folder: Path) -> "Outcome":
        """From the content of ``results.json``, and the transcripts beside it in ``folder``."""
        run = Run.read(folder)
        values = {key: results[key] for key in SUMMARY_KEYS}
        conditions = Table(["set", "condition", "wer", "errors", "words"], [])
        confused = Table(["set", "kind", "reference", "hypothesis", "count"], [])
        examples = []
        for name, scores in results["sets"].items():
            values.update({f"{name}/{key}": value for key, value in scores.items() if isinstance(value, int | float)})
            for row in scores["conditions"] or [{"condition": {}, **scores}]:
                label = ", ".join(f"{key}={value}" for key, value in row["condition"].items())
                conditions.rows.append([name, label, row["wer"], row["errors"], row["words"]])
            mistaken = worst_utterances(run, [name])
            examples += mistaken[: job.logger.examples]
            for pair, count in confusions(mistaken).most_common(CONFUSIONS):
                confused.rows.append([name, pair.kind, pair.spoken, pair.heard, count])
        values["seconds"] = sum(step["seconds"] for step in results["steps"])
        tables = {
            "conditions": conditions,
            "steps": Table(["step", "seconds"], [[step["name"], step["seconds"]] for step in results["steps"]]),
            "confusions": confused,
            "worst_utterances": _examples_table(examples),
        }
        sounds = _sounds(job, examples) if job.logger.audio else []
        return cls(values, tables, examples, sounds, (folder / "model").absolute())


def printable(value: Any) -> Any:
    """``value`` with escapes for the bytes of a path that is not UTF-8, which no logger takes."""
    if isinstance(value, dict):
        return {key: printable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [printable(item) for item in value]
    if isinstance(value, str | Path):
        return str(value).encode(errors="backslashreplace").decode()
    return value


def _examples_table(examples: list[Mistaken]) -> Table:
    table = Table(["set", "utterance", "speaker", "errors", "words", "marked", "reference", "hypothesis"], [])
    for example in examples:
        scored = example.scored
        counts = [scored.errors, scored.words]
        texts = [example.marked, example.reference, example.hypothesis]
        table.rows.append([example.set, scored.id, scored.speaker, *counts, *texts])
    return table


def _sounds(job: Job, examples: list[Mistaken]) -> list[Sound]:
    """The audio as the system heard it: at its sample rate, with any noise that was mixed in."""
    from tandem.pipeline.runner import make_runner
    from tandem.steps.data import Split

    runner = make_runner(job)
    rate = job.data.sample_rate
    sounds = {}
    for name in dict.fromkeys(example.set for example in examples):
        dataset = runner.get(Split(corpus=job.data, set=name))
        waveforms = dataset.waveforms(rate)
        wanted = {example.scored.id for example in examples if example.set == name}
        for index, utterance in enumerate(dataset.utterances):
            if utterance.id in wanted:
                sounds[name, utterance.id] = Sound(waveforms[index].numpy(), rate)
    return [sounds[example.set, example.scored.id] for example in examples]
