"""Timing whole runs, from audio to scored sets, for ``benchmark.py run``."""

import json
import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from measuring import (
    ONE_THREAD,
    ROOT,
    SCRIPTS,
    TANDEM,
    THIS_TREE,
    Cost,
    cost_of,
    export_corpus,
    print_header,
    print_row,
    read_table,
    source_of,
    word_error_rate,
)

NOTABLE_SHARE = 0.02  # of a run; shorter steps get no row


class Run(NamedTuple):
    """A run's ``cost``, the ``wers`` of its sets, and the seconds of its ``steps``."""

    cost: Cost
    wers: dict[str, float]
    steps: dict[str, float]
    store_gigabytes: float | None = None


def measure(overrides, source=ROOT, kept=None):
    """Run the Tandem in ``source`` from an empty store. The folder ``kept`` then gets run/ and store/."""
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "store")
        folder = Path(scratch, "run")
        command = [*TANDEM, *overrides, "logger=none", f"store={store}", f"hydra.run.dir={folder}"]
        cost = cost_of(command, {"PYTHONPATH": str(source)})
        stored_bytes = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
        results = json.loads((folder / "results.json").read_text())
        if kept:
            kept.mkdir(parents=True, exist_ok=True)
            for made in (store, folder):
                shutil.rmtree(kept / made.name, ignore_errors=True)
                shutil.move(made, kept)
    steps = Counter()
    for step in results["steps"]:
        steps[step["name"]] += step["seconds"]
    return Run(cost, {name: scores["wer"] for name, scores in results["sets"].items()}, steps, stored_bytes / 1e9)


def measure_kaldi(overrides, environment, settings):
    """Run Kaldi's recipe on the corpus of ``overrides``. Writing the corpus out as WAV files is not timed."""
    if not (environment / "bin/gmm-latgen-faster").exists():
        sys.exit(f"{environment} lacks Kaldi's programs. scripts/make_peer_envs.sh installs them.")
    with tempfile.TemporaryDirectory() as scratch:
        corpus = Path(scratch, "corpus")
        work = Path(scratch, "work")
        export_corpus(overrides, corpus)
        path = os.pathsep.join([str(environment.resolve() / "bin"), os.environ["PATH"]])
        command = [sys.executable, SCRIPTS / "kaldi_recipe.py", corpus, work, *settings]
        cost = cost_of(command, {"PATH": path, **ONE_THREAD})
        wers = {
            name: word_error_rate(read_table(corpus / name / "text"), read_table(work / f"{name}.hyp"))
            for name in ("dev", "test")
        }
        return Run(cost._replace(own_gigabytes=None), wers, json.loads((work / "seconds.json").read_text()))


def compare_runs(options):
    """Run the versions of Tandem in turn, and print each one's quickest run beside Kaldi's."""
    sources = {options.against: source_of(options.against)} if options.against else {}
    sources[THIS_TREE] = ROOT
    runs = {}
    if options.kaldi:
        runs["Kaldi"] = measure_kaldi(options.overrides, options.kaldi, options.kaldi_option)
    if not options.kaldi_only:
        kept = {name: options.keep and options.keep / ("ours" if name == THIS_TREE else "against") for name in sources}
        rounds = [
            [measure(options.overrides, source, kept[name]) for name, source in sources.items()]
            for _ in range(options.repeats)
        ]
        runs |= {name: min(own, key=lambda run: run.cost.seconds) for name, own in zip(sources, zip(*rounds))}
    print_runs(runs)
    ours = runs.pop(THIS_TREE, None)
    for name, run in runs.items() if ours else ():
        ratio = run.cost.seconds / ours.cost.seconds
        cpu_ratio = run.cost.cpu_seconds / ours.cost.cpu_seconds
        print(f"\n{THIS_TREE} is {ratio:.2f} times as fast as {name}, and {cpu_ratio:.2f} times in CPU time.")


def print_runs(runs):
    """A table with a column for each of ``runs``, by its title."""
    print_header(runs)
    runs = list(runs.values())
    print_row("Seconds", [run.cost.seconds for run in runs], 1)
    print_row("CPU seconds", [run.cost.cpu_seconds for run in runs], 1)
    print_row("Largest process, GB", [run.cost.peak_gigabytes for run in runs], 2)
    print_row("Without mapped files", [run.cost.own_gigabytes for run in runs], 2)
    print_row("Store, GB", [run.store_gigabytes for run in runs], 2)
    for name in dict.fromkeys(name for run in runs for name in run.wers):
        print_row(f"WER % on {name}", [run.wers.get(name) for run in runs], 2)
    for name in dict.fromkeys(name for run in runs for name in run.steps):
        if any(run.steps.get(name, 0) >= NOTABLE_SHARE * run.cost.seconds for run in runs):
            print_row(f"Seconds of `{name}`", [run.steps.get(name) for run in runs], 1)
