"""What a report compares: its rows, their names, the baseline and the sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tandem.errors import TandemError, some
from tandem.reports.names import Renaming, name_jobs
from tandem.reports.report import breakdown_table, summary_table, unfinished_lines
from tandem.reports.runs import Run, Unfinished, find_jobs
from tandem.reports.seeds import group_by_seed
from tandem.reports.tables import Table

SHOWN_NAMES = 20  # in a message


@dataclass(frozen=True)
class Comparison:
    """The jobs of a report.

    Args:
        runs: One for each row: a run, or a mean over seeds.
        unfinished: The jobs that have no results.
        sets: The sets that are pooled.
        chosen_baseline: The row that the user chose to compare with, if any.
        renaming: The user's words, which the ``runs`` already go by.
    """

    runs: list[Run]
    unfinished: list[Unfinished]
    sets: list[str]
    chosen_baseline: Run | None
    renaming: Renaming

    @classmethod
    def of(
        cls, folders: Sequence[Path], sets: list[str] | None, baseline: str | None, renaming: Renaming, each_seed: bool
    ) -> "Comparison":
        """Compare the jobs in or below the ``folders``.

        Args:
            folders: Those of runs or of sweeps.
            sets: The sets to pool. Without any, ``test`` if all runs have scored it, or else ``dev``.
            baseline: The name, the system or the folder of the run to compare with, or None for the first run.
            renaming: The user's words for the rows.
            each_seed: Whether runs that differ only by seed stay apart.
        """
        finished, unfinished = find_jobs(folders)
        name_jobs([*finished, *unfinished])
        if not finished:
            raise TandemError("\n".join(["No run has finished.", *unfinished_lines(unfinished)]))
        runs = finished
        if not each_seed:
            runs = group_by_seed(finished)
            name_jobs([*runs, *map(replace, unfinished)], show_seeds=False)
        plain_names = {run: {run.name, *(seed.name for seed in finished if _is_part(seed, run))} for run in runs}
        renaming.apply([*runs, *(seed for run in runs for seed in run.averaged), *unfinished])
        chosen = None if baseline is None else _find(baseline, plain_names)
        default_set = "test" if all("test" in run.sets for run in runs) else "dev"
        return cls(runs, unfinished, sets or [default_set], chosen, renaming)

    @property
    def baseline(self) -> Run:
        return self.chosen_baseline or self.runs[0]

    def table(self, by: str | None = None, columns: Sequence[str] = ()) -> Table:
        """The summary, or the error rates ``by`` speaker or by a label of the conditions.

        With ``columns``, it has the first column and those whose headings start with one of these, in their order.
        """
        table = breakdown_table(self.runs, self.sets, by) if by else summary_table(self.runs, self.baseline, self.sets)
        if columns:
            chosen = [index for start in columns for index in _columns_starting(start, table.headings)]
            table = table.with_columns(list(dict.fromkeys([0, *chosen])))
        return Table([self.renaming.word(heading) for heading in table.headings], table.rows)


def _is_part(seed: Run, run: Run) -> bool:
    return any(seed.folder == other.folder for other in run.seeds)


def _find(wanted: str, plain_names: dict[Run, set[str]]) -> Run:
    """The first run that has this name, before or after renaming, or else this system, or else this folder."""
    runs = list(plain_names)
    found = [run for run in runs if wanted in {run.name, run.title, *plain_names[run]}]
    found += [run for run in runs if run.system == wanted]
    found += [run for run in runs if any(seed.folder.resolve() == Path(wanted).resolve() for seed in run.seeds)]
    if not found:
        names = some([f"'{run.name}'" for run in runs], SHOWN_NAMES)
        raise TandemError(f"No run is of the system {wanted}. Add its folder, or choose the baseline from {names}.")
    return found[0]


def _columns_starting(start: str, headings: Sequence[str]) -> list[int]:
    """A whole heading, such as ``p``, means that column alone."""
    folded = [heading.casefold() for heading in headings]
    start = start.strip().casefold()
    if start in folded:
        return [folded.index(start)]
    if found := [index for index, heading in enumerate(folded) if heading.startswith(start)]:
        return found
    raise TandemError(f"--columns: no heading starts with '{start}'. Choose from {', '.join(headings[1:])}.")
