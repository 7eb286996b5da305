"""Naming the jobs of one system by what differs between their configurations.

A name tells, in this order:

1. the groups' options and the typed values that differ, and the release;
2. any other setting that differs although the options are the same, as when a config file was edited;
3. for jobs that are still alike: their other settings, hardware, files and seeds, and at last their folders.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TypeVar

from tandem.errors import TandemError
from tandem.reports.configuration import BOOKKEEPING, CIRCUMSTANCES, SEED_KEY
from tandem.reports.labels import short_values
from tandem.reports.runs import Job, Run, describe

SHOWN = 3  # settings in a name, besides those that were typed; the rest are counted
KEY_DIGITS = 6  # of a store's key in a name
FOLLOWERS = {"data.train_minutes": "sizes."}
"""A key, and the start of the keys whose values Tandem derives from it."""

Item = TypeVar("Item")


def name_jobs(jobs: Sequence[Job], show_seeds: bool = True) -> None:
    """Set each job's ``variant``. Without ``show_seeds``, a seed is named only where nothing else differs."""
    for namesakes in grouped(jobs, lambda job: job.system):
        for job in namesakes:
            job.variant = {}
        _name_by_command(namesakes, show_seeds)
        for cohort in grouped(namesakes, _options):
            _name_by_settings(cohort, show_seeds)
        _shorten(namesakes)
        for tell_apart in (_name_by_settings, _name_by_circumstances, _name_by_files, _name_by_seeds, _name_by_folder):
            # The line of an unfinished job starts with its folder.
            for alike in grouped((job for job in namesakes if isinstance(job, Run)), lambda job: job.name):
                if len(alike) > 1:
                    tell_apart(alike)


class Renaming:
    """The user's own words for names, for their parts (a system, a key, ``key=value``) and for headings."""

    def __init__(self, pairs: Iterable[Sequence[str]] = ()) -> None:
        self._new = {pair[0]: pair[1] for pair in pairs}
        self._asked: dict[str, None] = {}

    def word(self, old: str) -> str:
        self._asked[old] = None
        return self._new.get(old, old)

    def name(self, system: str, variant: Mapping[str, str]) -> str:
        """``describe``, in the user's words."""
        whole = describe(system, dict(variant))
        words = [self.word(system)]
        for key, value in variant.items():
            part = describe("", {key: value})
            in_new_words = describe("", {self.word(key): value})
            words.append(self.word(part) if part in self._new else in_new_words)
        return self.word(whole) if self.word(whole) != whole else " ".join(filter(None, words))

    def apply(self, jobs: Iterable[Job]) -> None:
        """Set each job's ``title``."""
        for job in jobs:
            job.title = self.word(job.name) if job.name in self._new else self.name(job.system, job.variant)

    def check_all_used(self) -> None:
        if unused := [old for old in self._new if old not in self._asked]:
            names = ", ".join(f"'{name}'" for name in self._asked if name)
            raise TandemError(f"--rename '{unused[0]}': the report has no such name. Choose from {names}.")


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """The ``items`` with the same ``key`` together, in the order in which the keys first occur."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def follows(key: str, leaders: Iterable[str]) -> bool:
    """Whether ``key`` is one of the ``leaders``, lies under one, or is derived from one."""
    return any(
        key == leader or key.startswith((f"{leader}.", FOLLOWERS.get(leader, f"{leader}."))) for leader in leaders
    )


def _name_by_command(jobs: Sequence[Job], show_seeds: bool) -> None:
    @cache
    def differs(key: str) -> bool:
        """What one job has typed, another may have from a file, as a run does that repeats a saved configuration."""
        return len({job.configuration.value(key) for job in jobs}) > 1

    def given(job: Job) -> dict[str, str]:
        configuration = job.configuration
        chosen = {key: configuration.choices[key] for key in ("system", "experiment") if key in configuration.choices}
        return {
            key: value
            for key, value in (chosen | configuration.typed).items()
            if not BOOKKEEPING.match(key)
            and not CIRCUMSTANCES.match(key)
            and (show_seeds or not SEED_KEY.fullmatch(key))
            and (key, value) != ("system", job.system)
            and differs(key)
        }

    _name_by(jobs, given)
    _name_by([job for job in jobs if job.origins], lambda job: {"release": job.origins["release"]})


def _options(job: Job) -> Hashable:
    """Another option of a group, or another release, may change any setting."""
    configuration = job.configuration
    choices = frozenset(pair for pair in configuration.choices.items() if not BOOKKEEPING.match(pair[0]))
    placed = frozenset(pair for pair in configuration.typed.items() if "@" in pair[0])
    return bool(configuration.tree), choices, placed, job.variant.get("release")


def _name_by_settings(jobs: Sequence[Job], show_seeds: bool = False) -> None:
    """Add the settings that differ and that the names do not yet account for."""
    named = {key.lstrip("~") for job in jobs for key in job.variant}
    configurations = [job.configuration for job in jobs if job.configuration.tree]
    keys = dict.fromkeys(key for configuration in configurations for key in configuration.leaves)
    differing = [
        key
        for key in keys
        if len({configuration.leaves.get(key) for configuration in configurations}) > 1
        and any(key in configuration.settings for configuration in configurations)
        and (show_seeds or not SEED_KEY.fullmatch(key))
    ]
    leaders = [key for key in differing if key in FOLLOWERS]
    differing = [key for key in differing if not follows(key, {*named, *leaders} - {key}) and key not in named]

    def count_names(shown: list[str]) -> int:
        return len({(job.name, *map(job.configuration.leaves.get, shown)) for job in jobs})

    shown = differing[:SHOWN]
    for key in differing[SHOWN:]:
        if count_names([*shown, key]) > count_names(shown):
            shown.append(key)
    _name_by(jobs, lambda job: {key: job.configuration.leaves[key] for key in shown if key in job.configuration.leaves})
    if left_out := len(differing) - len(shown):
        for job in jobs:
            job.variant[f"and {left_out} more"] = ""


def _name_by_circumstances(jobs: Sequence[Job]) -> None:
    _name_by(jobs, lambda job: _matching(job.configuration.typed, CIRCUMSTANCES))


def _name_by_seeds(jobs: Sequence[Job]) -> None:
    _name_by(jobs, lambda job: _matching(job.configuration.settings, SEED_KEY))


def _name_by_files(jobs: Sequence[Job]) -> None:
    _name_by(jobs, lambda job: {name: key.rpartition("-")[2][:KEY_DIGITS] for name, key in job.origins.items()})


def _name_by_folder(jobs: Sequence[Job]) -> None:
    """By as few of the last parts of their paths as differ."""
    paths = [job.folder.resolve().parts for job in jobs]
    longest = max(map(len, paths))
    length = next((n for n in range(1, longest) if len({parts[-n:] for parts in paths}) == len(paths)), longest)
    for job, parts in zip(jobs, paths):
        job.variant[f"({Path(*parts[-length:])})"] = ""


def _name_by(jobs: Sequence[Job], values_of: Callable[[Job], Mapping[str, str]]) -> None:
    """Add to each job's name those of its values that not all of the ``jobs`` share."""
    values = [values_of(job) for job in jobs]
    for key in dict.fromkeys(key for own in values for key in own):
        if len({own.get(key) for own in values}) > 1:
            for job, own in zip(jobs, values):
                if key in own:
                    job.variant[key] = own[key]


def _shorten(jobs: Sequence[Job]) -> None:
    for key in {key for job in jobs for key in job.variant}:
        having = [job for job in jobs if key in job.variant]
        short = short_values(job.variant[key] for job in having)
        for job in having:
            job.variant[key] = short[job.variant[key]]


def _matching(values: Mapping[str, str], pattern: re.Pattern[str]) -> dict[str, str]:
    return {key: value for key, value in values.items() if pattern.fullmatch(key)}
