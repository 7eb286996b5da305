"""Jobs as their folders hold them: the runs that finished, and why the others did not."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from tandem.errors import TandemError
from tandem.evaluation.comparison import Scored
from tandem.evaluation.scorer import Scorer
from tandem.reports.configuration import Configuration

RESULTS_FORMAT = 2  # it only adds keys to format 1
RATES = ("WER", "CER")
SIDES = ("ref", "hyp")
FAILURE_FILE = "failure.txt"
NOT_ENDED = "It has not ended: it is queued or running, or it was killed."
FILE_READERS = {"train": "training set", "lexicon": "lexicon", "lm": "language model"}
"""The steps whose keys cover the content of the user's files and no seed of training, and what they hold."""


@dataclass(eq=False)
class Job:
    """The folder of a job, whether it finished or not."""

    folder: Path
    configuration: Configuration
    system: str
    """The job's ``name``, which is by default that of its system."""
    variant: dict[str, str] = field(default_factory=dict, kw_only=True)
    """What tells this job from others of its system: short values, by key."""
    title: str | None = field(default=None, kw_only=True)
    """A name that the user has given it."""

    @property
    def name(self) -> str:
        return self.title or describe(self.system, self.variant)

    @property
    def origins(self) -> dict[str, str]:
        """What else than the configuration decides the results, as far as it is known."""
        return {}


@dataclass(eq=False)
class Unfinished(Job):
    """A job that failed, or has not ended."""

    reason: str

    @classmethod
    def read(cls, folder: Path, reason: str | None = None) -> "Unfinished":
        configuration = Configuration()
        with suppress(OSError, ValueError):  # the reason matters more than the name
            configuration = Configuration.read(folder)
        if reason is None and (folder / FAILURE_FILE).is_file():
            reason = (folder / FAILURE_FILE).read_text("utf-8-sig", "replace").strip() or "It failed."
        system = configuration.value("name") or configuration.value("system") or "job"
        return cls(folder, configuration, system, reason or NOT_ENDED)


@dataclass(eq=False)
class Run(Job):
    """A finished job, or the mean of several that differ only by seed."""

    results: dict[str, Any]
    """The content of ``results.json``."""
    sets: dict[str, list[Scored]]
    """The content of ``utterances.json``."""
    averaged: Sequence["Run"] = ()
    """If this is a mean over seeds, their runs. ``sets`` then has the mean errors, and the rest is the first run's."""

    @classmethod
    def read(cls, folder: Path) -> "Run":
        try:
            results = json.loads((folder / "results.json").read_text("utf-8"))
            if results["format"] not in range(1, RESULTS_FORMAT + 1):
                raise TandemError(f"{folder}: was written by a later release. Upgrade Tandem.")
            sets = json.loads((folder / "utterances.json").read_text("utf-8"))
            scored = {name: [Scored(*row) for row in rows] for name, rows in sets.items()}
            return cls(folder, Configuration.read(folder), results["system"], results, scored)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise TandemError(f"{folder}: is not a finished run ({error}). Run it again.") from None

    @property
    def name(self) -> str:
        return self.labelled(super().name)

    def labelled(self, name: str) -> str:
        """``name``, with a warning if the speech is synthetic."""
        return f"{name} (synthetic speech)" if self.results["synthetic"] else name

    @property
    def origins(self) -> dict[str, str]:
        """The release, and the store's keys of the training set, the lexicon and the language model."""
        origins = {"release": str(self.results.get("tandem"))}
        for step in self.results.get("steps", ()):
            if step["name"] in FILE_READERS:
                origins.setdefault(FILE_READERS[step["name"]], step["key"])
        return origins

    @property
    def seeds(self) -> Sequence["Run"]:
        """The runs that this one stands for: those that it is the mean of, or itself."""
        return self.averaged or [self]

    @property
    def rate(self) -> str:
        return "CER" if self.results.get("unit") == "characters" else "WER"

    @property
    def other_rate(self) -> str:
        """The one of ``RATES`` that is not in the run's unit."""
        return "WER" if self.rate == "CER" else "CER"

    def other_error_rate(self, sets: Sequence[str]) -> float | None:
        """The ``other_rate`` on the pooled ``sets``. A CER that was not recorded is counted from the transcripts."""
        recorded = recorded_rate(self.results, sets, self.other_rate)
        has_transcripts = all((self.folder / f"{name}.{side}.trn").is_file() for name in sets for side in SIDES)
        if recorded is not None or self.rate == "CER" or not has_transcripts:
            return recorded
        pairs = (pair for name in sets for pair in zip(*(self.transcripts(name, side) for side in SIDES)))
        counts = [Scorer().character_errors(reference, hypothesis) for reference, hypothesis in pairs]
        return 100 * sum(count.errors for count in counts) / max(sum(count.characters for count in counts), 1)

    def pooled(self, sets: Sequence[str]) -> list[Scored]:
        """The utterances of all the ``sets``, in one list."""
        if missing := [name for name in sets if name not in self.sets]:
            raise TandemError(f"{self.folder}: did not score {', '.join(missing)}. Choose from {', '.join(self.sets)}.")
        return [utterance for name in sets for utterance in self.sets[name]]

    def references(self, name: str) -> tuple[str, ...]:
        """The reference of each utterance of a set, in any letter case. Empty if the folder has no transcripts."""
        if not (self.folder / f"{name}.ref.trn").is_file():
            return ()
        return tuple(" ".join(words).casefold() for words in self.transcripts(name, "ref"))

    def scored_the_same(self, other: "Run", name: str) -> bool:
        """Whether a set has the same ids and references in both runs.

        Counts of words would not tell: among a reference's alternatives, the hypothesis chooses.
        """
        same_ids = [scored.id for scored in self.pooled([name])] == [scored.id for scored in other.pooled([name])]
        return same_ids and all(mine == theirs for mine, theirs in zip(self.references(name), other.references(name)))

    def transcripts(self, name: str, side: str) -> list[list[str]]:
        """The words of each utterance of a set; ``side`` is ``ref`` or ``hyp``."""
        lines = (self.folder / f"{name}.{side}.trn").read_text("utf-8").split("\n")
        return [line.removesuffix(f"({scored.id})").split() for line, scored in zip(lines, self.sets[name])]


class Jobs(NamedTuple):
    """Jobs, by whether they have results."""

    finished: list[Run]
    unfinished: list[Unfinished]


def recorded_rate(results: dict[str, Any], sets: Sequence[str], rate: str) -> float | None:
    """One of ``RATES`` on the pooled ``sets``, in percent. None if the content of ``results.json`` lacks it."""
    if (rate == "CER") == (results.get("unit") == "characters"):
        rate_key, errors_key, total_key = "wer", "errors", "words"
    elif rate == "CER":
        rate_key, errors_key, total_key = "cer", "character_errors", "characters"
    else:
        rate_key, errors_key, total_key = "word_wer", "word_errors", "word_count"
    scores = [results["sets"].get(name, {}) for name in sets]
    if not all(rate_key in of_set for of_set in scores):
        return None
    if len(scores) == 1:
        return scores[0][rate_key]
    return 100 * sum(of_set[errors_key] for of_set in scores) / max(sum(of_set[total_key] for of_set in scores), 1)


def describe(system: str, variant: dict[str, str]) -> str:
    """A name such as ``tri sizes.gaussians=800``. An entry of ``variant`` that has no value stands alone."""
    return " ".join([system, *(f"{key}={value}" if value else key for key, value in variant.items())]).strip()


def read_jobs(folders: Iterable[Path]) -> Jobs:
    """The job in each of the ``folders``. One whose results cannot be read counts as unfinished."""
    jobs = Jobs([], [])
    for folder in folders:
        has_results = (folder / "results.json").is_file()
        if has_results:
            try:
                jobs.finished.append(Run.read(folder))
            except TandemError as error:
                jobs.unfinished.append(Unfinished.read(folder, "It " + str(error).removeprefix(f"{folder}: ")))
                continue
        if not has_results or (folder / FAILURE_FILE).is_file():
            jobs.unfinished.append(Unfinished.read(folder))
    return jobs


def find_jobs(folders: Sequence[Path]) -> Jobs:
    """The jobs in or below each folder, each once, with a sweep's jobs in their order."""
    found: dict[Path, Path] = {}
    for folder in folders:
        below = list(_job_folders(folder))
        if not below:
            raise TandemError(f"{folder}: holds no results.json. Give the folder of a run or of a sweep.")
        for path in sorted(below, key=lambda path: [part.zfill(9) for part in path.parts]):
            found.setdefault(path.resolve(), path)
    return read_jobs(found.values())


def _job_folders(root: Path) -> Iterator[Path]:
    for folder, folders, files in os.walk(root):
        folders[:] = [name for name in folders if not name.startswith(".")]  # output that is not whole yet is hidden
        if "results.json" in files or FAILURE_FILE in files or Path(folder, ".hydra", "config.yaml").is_file():
            yield Path(folder)
