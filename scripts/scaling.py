"""How time and memory grow with the training data, at a fixed model size.

    python scripts/scaling.py --times 10 data=an4 data.root=DIR -- system=tandem sizes.states=500 sizes.gaussians=6000

The overrides before `--` name a corpus. Its training set is repeated under new ids and speakers, and the overrides
after `--` are run on that and on the original, each from an empty store. Memory is the peak resident set, which counts
mapped pages of stored frames although the system can take them back.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from lhotse import CutSet
from lhotse.utils import fastcopy

from tandem.cli.config import compose_job
from tandem.pipeline.run import make_runner
from tandem.steps.data import Split


def copy_of(cut, number):
    (said,) = cut.supervisions
    renamed = partial(fastcopy, id=f"{cut.id}-{number}", speaker=f"{said.speaker}-{number}")
    return cut.with_id(f"{cut.id}-{number}").map_supervisions(renamed)


def measure(folder, overrides):
    """Seconds, peak megabytes, and the seconds of each step."""
    line = [sys.executable, "-m", "tandem", "data=lhotse", f"data.root={folder}", "logger=none", *overrides]
    start = time.perf_counter()
    job = subprocess.Popen([*line, f"store={folder / 'store'}", f"hydra.run.dir={folder / 'run'}"], stdout=sys.stderr)
    _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit("The run failed.")
    steps = json.loads((folder / "run/results.json").read_text())["steps"]
    return time.perf_counter() - start, usage.ru_maxrss / 1024, steps


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="+")
    parser.add_argument("--times", type=int, default=10)
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options = parser.parse_args(sys.argv[1:split])
    overrides = sys.argv[split + 1 :]
    with tempfile.TemporaryDirectory() as scratch:
        job = compose_job(*options.corpus, f"store={scratch}/store")
        runner = make_runner(job)
        rows = []
        sets = {name: runner.get(Split(corpus=job.data, set=name)).cuts() for name in ("train", "dev", "test")}
        files = {"lexicon": job.data.own_lexicon(runner), "lm": job.data.own_lm(runner)}
        overrides += [f"data.{key}={getattr(job.data, key) or path}" for key, path in files.items() if path]
        for times in (1, options.times):
            (folder := Path(scratch, str(times))).mkdir()
            train = [copy_of(cut, number) for number in range(times) for cut in sets["train"]]
            for name, cuts in (sets | {"train": train}).items():
                CutSet.from_cuts(cuts).to_file(folder / f"cuts_{name}.jsonl")
            rows.append((sum(cut.duration for cut in train) / 3600, *measure(folder, overrides)))
    print("| Training hours | Seconds | Peak MB |\n|---:|---:|---:|")
    for hours, seconds, peak, _ in rows:
        print(f"| {hours:.2f} | {seconds:.0f} | {peak:.0f} |")
    print(
        "\nSteps of the larger run:",
        ", ".join(f"{s['name']} {s['seconds']:.0f}" for s in rows[1][3] if s["seconds"] >= 1),
    )


if __name__ == "__main__":
    main()
