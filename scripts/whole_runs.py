"""Timing a whole command on this tree and on another commit, for ``benchmark.py --commit``."""

import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
MAIN = "import sys; del sys.path[0]; import tandem.__main__"  # `-m` would take the current folder's code
POLL_SECONDS = 0.05
NOTABLE_SHARE = 0.02  # of a run; shorter steps get no row


class Run(NamedTuple):
    seconds: float
    peak_gigabytes: float
    own_gigabytes: float
    store_gigabytes: float
    results: dict


def exported(commit):
    """The folder of the commit's files. It stays, and with it the kernels that its first run compiles."""
    full_name = subprocess.check_output(["git", "rev-parse", "--verify", f"{commit}^{{commit}}"], cwd=ROOT, text=True)
    folder = ROOT / "build/commits" / full_name.strip()
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", full_name.strip()], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def own_gigabytes(process):
    """A process's memory on Linux without its mapped files, whose pages the system can take back."""
    found = re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1e6 if found else 0.0


def measure(overrides, source=ROOT):
    """Run the code in ``source`` from an empty store."""
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "store")
        folder = Path(scratch, "run")
        line = [sys.executable, "-c", MAIN, *overrides, "logger=none"]
        line += [f"store={store}", f"hydra.run.dir={folder}"]
        start = time.perf_counter()
        job = subprocess.Popen(line, stdout=sys.stderr, env=os.environ | {"PYTHONPATH": str(source)})
        most_own = 0.0
        while not os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            most_own = max(most_own, own_gigabytes(job.pid))
            time.sleep(POLL_SECONDS)
        _, status, usage = os.wait4(job.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"The run of {source} failed.")
        stored = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
        results = json.loads((folder / "results.json").read_text())
        return Run(seconds, usage.ru_maxrss / 1e6, most_own, stored / 1e9, results)


def compare(overrides, commit, repeats):
    """Run both in turn ``repeats`` times, and print each one's quickest run."""
    sources = {commit: exported(commit), "this tree": ROOT}
    rounds = [[measure(overrides, source) for source in sources.values()] for _ in range(repeats)]
    quickest = {name: min(runs, key=lambda run: run.seconds) for name, runs in zip(sources, zip(*rounds))}
    print_runs(quickest)
    old, new = quickest.values()
    print(f"\nThis tree is {old.seconds / new.seconds:.2f} times as fast.")


def print_runs(runs):
    """A table with a column for each of ``runs``, by its title."""

    def row(title, values, digits):
        print(f"| {title} | {' | '.join(f'{value:.{digits}f}' for value in values)} |")

    print(f"| | {' | '.join(runs)} |\n|---|{'---:|' * len(runs)}")
    runs = list(runs.values())
    row("Seconds", [run.seconds for run in runs], 1)
    row("Peak memory, GB", [run.peak_gigabytes for run in runs], 2)
    row("Without mapped files", [run.own_gigabytes for run in runs], 2)
    row("Store, GB", [run.store_gigabytes for run in runs], 2)
    for name in runs[0].results["sets"]:
        row(f"WER % on {name}", [run.results["sets"][name]["wer"] for run in runs], 2)
    by_step = [Counter() for _ in runs]
    for seconds, run in zip(by_step, runs):
        for step in run.results["steps"]:
            seconds[step["name"]] += step["seconds"]
    for name in dict.fromkeys(name for seconds in by_step for name in seconds):
        if any(seconds[name] >= NOTABLE_SHARE * run.seconds for seconds, run in zip(by_step, runs)):
            row(f"Seconds of `{name}`", [seconds[name] for seconds in by_step], 1)
