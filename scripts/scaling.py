"""How time, memory and disk grow with the training data.

    python scripts/scaling.py --times 1 --times 19 data=librispeech data.root=DIR -- system=lda_stc

The overrides before `--` name a corpus. Its training set is copied at so many speeds around 1, each copy under new ids
and speakers, and the overrides after `--` are run on each such set from an empty store. The copies are perturbed
speech and no new speech, so they show the cost of a large corpus and not its accuracy. The model grows with
the data, unless sizes.states and sizes.gaussians are given.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

from lhotse import CutSet
from lhotse.utils import fastcopy
from whole_runs import measure, print_runs

from tandem.config.compose import compose_job
from tandem.pipeline.runner import make_runner
from tandem.steps.data import Split

SPEED_STEP = 0.01


def copy_of(cut, speed):
    if speed == 1:
        return cut
    (said,) = cut.supervisions
    return cut.perturb_speed(speed).map_supervisions(partial(fastcopy, speaker=f"{said.speaker}-{speed}"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="+")
    parser.add_argument("--times", type=int, action="append", help="copies of the training set; give it for each run")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options = parser.parse_args(sys.argv[1:split])
    overrides = sys.argv[split + 1 :]
    with tempfile.TemporaryDirectory() as scratch:
        job = compose_job(*options.corpus, f"store={scratch}/store")
        runner = make_runner(job)
        sets = {name: runner.get(Split(corpus=job.data, set=name)).cuts() for name in ("train", "dev", "test")}
        files = {"lexicon": job.data.own_lexicon(runner), "lm": job.data.own_lm(runner)}
        overrides += [f"data.{key}={getattr(job.data, key) or path}" for key, path in files.items() if path]
        runs = {}
        for times in options.times or (1, 10):
            (folder := Path(scratch, str(times))).mkdir()
            speeds = [round(1 + SPEED_STEP * (copy - times // 2), 2) for copy in range(times)]
            train = [copy_of(cut, speed) for speed in speeds for cut in sets["train"]]
            for name, cuts in (sets | {"train": train}).items():
                CutSet.from_cuts(cuts).to_file(folder / f"cuts_{name}.jsonl")
            hours = sum(cut.duration for cut in train) / 3600
            runs[f"{hours:.1f} hours"] = measure(["data=lhotse", f"data.root={folder}", *overrides])
    print_runs(runs)


if __name__ == "__main__":
    main()
