"""Running the rows of a tables.yaml, several at a time, for `tables.py`.

A row's folder gets `output.txt` (the log), `printed.txt` (standard output) and, if the row succeeds, `row.json`.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from tandem.pipeline.provenance import cpu_model

ROOT = Path(__file__).resolve().parent.parent
RECORD = "row.json"
PROGRAMS = {"python": [sys.executable], "tandem": [sys.executable, "-m", "tandem"]}
THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
WAITING = "Waiting for another job"  # what a run logs while another makes a step that it needs
POLL_SECONDS = 0.25
LOWEST_PRIORITY = 19  # as a niceness
NICENESS_STEP = 3  # halves a process's share of a busy core


@dataclass
class Row:
    """A row of a group in a tables.yaml.

    Args:
        folder: Where its results go: PAGE/GROUP/ROW under the folder of the runs.
        words: Its overrides or, in a group with a `program`, its whole command. They may hold `$DATA` and the like.
        is_program: Whether the `words` are a whole command.
        fresh_store: Whether it shares no step with other runs, so that its CPU time is that of all its steps.
        rank: 0 for the most important rows, which get more of a busy core.
    """

    folder: Path
    words: list[str]
    is_program: bool = False
    fresh_store: bool = False
    rank: int = 0

    def needs(self, other):
        """Whether the command reads the folder of the `other` row, as `$RUNS/GROUP/ROW`."""
        path = f"$RUNS/{other.folder.parent.name}/{other.folder.name}/"
        return other.folder.parents[1] == self.folder.parents[1] and any(path in f"{word}/" for word in self.words)


def rows_of(spec, folder):
    """The rows of a page by `GROUP/ROW`, with their folders under `folder`."""
    return {
        f"{name}/{row}": Row(
            folder=folder / name / row,
            words=shlex.split(f"{group.get('program') or group['overrides']} {words}"),
            is_program="program" in group,
            fresh_store=group.get("fresh_store", False),
        )
        for name, group in spec["runs"].items()
        for row, words in group["rows"].items()
    }


@dataclass
class Launcher:
    """How all rows are run.

    Args:
        data: The folder that `$DATA` stands for.
        store: The store that they share.
        state: The `commit` of the code, and whether it is `clean`.
        overrides: Are added to each run, but not to a `program`.
        threads: Of each row.
    """

    data: Path
    store: Path
    state: dict
    overrides: list[str]
    threads: int = 1

    def has_run(self, row):
        """Whether the row has finished with this code, and nothing has been changed since."""
        if not self.state["clean"] or not (row.folder / RECORD).exists():
            return False
        record = json.loads((row.folder / RECORD).read_text("utf-8"))
        return record["words"] == row.words and all(record[key] == value for key, value in self.state.items())

    def command(self, row):
        store = row.folder / "store" if row.fresh_store else self.store
        paths = {"$DATA": self.data, "$STORE": store, "$RUNS": row.folder.parents[1], "$OUT": row.folder}
        words = row.words
        for name, path in paths.items():
            words = [word.replace(name, str(path)) for word in words]
        if row.is_program:
            return [*PROGRAMS.get(words[0], words[:1]), *words[1:]]
        settings = [f"trainer.threads={self.threads}", "logger=none", f"store={store}", "overwrite=true"]
        return [*PROGRAMS["tandem"], *words, *settings, *self.overrides, f"hydra.run.dir={row.folder}"]

    def start(self, row):
        row.folder.mkdir(parents=True, exist_ok=True)
        _forget(row)
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(self.threads))
        niceness = ["nice", "-n", str(min(NICENESS_STEP * row.rank, LOWEST_PRIORITY))]
        with open(row.folder / "printed.txt", "w") as printed, open(row.folder / "output.txt", "w") as log:
            return subprocess.Popen(
                [*niceness, *self.command(row)], stdout=printed, stderr=log, cwd=ROOT, env=environment
            )

    def has_ended(self, row, process):
        """If the row's `process` has ended, record that and say so."""
        pid, status, usage = os.wait4(process.pid, os.WNOHANG)
        if not pid:
            return False
        process.returncode = os.waitstatus_to_exitcode(status)
        shutil.rmtree(row.folder / "store", ignore_errors=True)
        if process.returncode:
            _forget(row)
            print(f"{row.folder}: failed; see its output.txt", flush=True)
            return True
        cpu_seconds = usage.ru_utime + usage.ru_stime
        record = {**self.state, "words": row.words, "cpu": cpu_model(), "gpu": None, "cpu_seconds": cpu_seconds}
        (row.folder / RECORD).write_text(json.dumps(record), "utf-8")
        print(f"{row.folder}: done, in {cpu_seconds:.0f} CPU s", flush=True)
        return True

    def run(self, rows, jobs, processes):
        """Run the `rows` in their order, `jobs` at a time. Those that wait for a step count only among `processes`."""
        queue = list(rows)
        running = []
        try:
            while queue or running:
                running = [(row, process) for row, process in running if not self.has_ended(row, process)]
                started = [row for row, _ in running]
                working = sum(not _is_waiting(row) for row in started)
                ready = (row for row in queue if not any(map(row.needs, started + queue[: queue.index(row)])))
                if working < jobs and len(running) < processes and (row := next(ready, None)):
                    queue.remove(row)
                    running.append((row, self.start(row)))
                else:
                    time.sleep(POLL_SECONDS)
        finally:
            for _, process in running:
                process.terminate()


def _forget(row):
    """So that no table shows an earlier run in the row's place, and a fresh store is empty."""
    for name in (RECORD, "results.json"):
        (row.folder / name).unlink(missing_ok=True)
    shutil.rmtree(row.folder / "store", ignore_errors=True)


def _is_waiting(row):
    logs = [(row.folder / name).read_bytes().splitlines()[-1:] for name in ("output.txt", "printed.txt")]
    return any(WAITING.encode() in line for lines in logs for line in lines)
