"""Finished runs, as their folders hold them."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from tandem.errors import TandemError
from tandem.evaluation.comparison import Scored

RESULTS_FORMAT = 2  # it only adds keys to format 1
UNTELLING = re.compile(r"(system|experiment|store|decode\.sets|data\.root)$|(logger|trainer|hydra)\b")
"""Overrides that do not make another variant of a system."""


@dataclass
class Run:
    """A finished run, or the mean of several that differ only by seed."""

    folder: Path
    results: dict[str, Any]
    """The content of ``results.json``."""
    sets: dict[str, list[Scored]]
    """The content of ``utterances.json``."""
    overrides: dict[str, str]
    """The values on its command line, by key."""
    variant: str = ""
    """The overrides that tell this run from others of its system."""
    averaged: Sequence["Run"] = ()
    """If this is a mean over seeds, their runs. ``sets`` then has the mean errors, and the rest is the first run's."""

    @classmethod
    def read(cls, folder: Path) -> "Run":
        try:
            results = json.loads((folder / "results.json").read_text("utf-8"))
            sets = json.loads((folder / "utterances.json").read_text("utf-8"))
            if results["format"] not in range(1, RESULTS_FORMAT + 1):
                raise TandemError(f"{folder}: was written by a later release. Upgrade Tandem.")
            path = folder / ".hydra" / "overrides.yaml"
            overrides = yaml.safe_load(path.read_text("utf-8")) if path.is_file() else []
            given = [override.partition("=") for override in overrides]
            scored = {name: [Scored(*row) for row in rows] for name, rows in sets.items()}
            return cls(folder, results, scored, {key.lstrip("+"): value for key, _, value in given})
        except (OSError, ValueError, KeyError, TypeError, AttributeError, yaml.YAMLError) as error:
            raise TandemError(f"{folder}: is not a finished run ({error}). Run it again.") from None

    @property
    def name(self) -> str:
        return f"{self.results['system']} {self.variant}".strip() + " (synthetic speech)" * self.results["synthetic"]

    @property
    def seeds(self) -> Sequence["Run"]:
        """The runs that this one stands for: those that it is the mean of, or itself."""
        return self.averaged or [self]

    @property
    def rate(self) -> str:
        return "CER" if self.results.get("unit") == "characters" else "WER"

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


def find_runs(folders: Sequence[Path]) -> list[Run]:
    """The runs in or below each folder, with a sweep's jobs in their order."""
    runs = []
    for folder in folders:
        paths = sorted(folder.rglob("results.json"), key=lambda path: [part.zfill(9) for part in path.parts])
        if not paths:
            raise TandemError(f"{folder}: holds no results.json. Give the folder of a run or of a sweep.")
        runs += [Run.read(path.parent) for path in paths]
    name_variants(runs)
    return runs


def name_variants(runs: Sequence[Run]) -> None:
    """Set each run's ``variant``."""
    for run in runs:
        of_same_system = [other.overrides for other in runs if other.results["system"] == run.results["system"]]
        telling = [key for key in run.overrides if not UNTELLING.match(key)]
        differing = [key for key in telling if len({overrides.get(key) for overrides in of_same_system}) > 1]
        run.variant = " ".join(f"{key}={run.overrides[key]}" for key in differing)
