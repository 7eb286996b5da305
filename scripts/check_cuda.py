"""Train every back end and two networks on a GPU and on the CPU, compare the results, and print both rates.

    python scripts/check_cuda.py

It runs from a checkout, with Tandem's dependencies but without installing Tandem. The speech is synthetic, so it needs
no data and no network. The status is 1 if there is no GPU, or if any row fails.

Each row gives both devices the same inputs, which the CPU made, so an error shows in the step that has it. A step runs
twice on each device, and the second run is timed. Search runs on the native engine, with the scores from the device.
"""

import argparse
import importlib.util
import logging
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {  # by the name of the module
    "espeakng_loader": "espeakng-loader",
    "filelock": "filelock",
    "hydra": "hydra-core",
    "lhotse": "lhotse",
    "numba": "numba",
    "pydantic": "pydantic",
    "pytorch_lightning": "pytorch-lightning",
    "safetensors": "safetensors",
    "scipy": "scipy",
    "soundfile": "soundfile",
    "torch": "torch",
    "torchaudio": "torchaudio",
}

UTTERANCES_PER_VOICE = 4  # a quarter of an hour of training speech
SCORE_RANGE = 100  # nats behind a frame's best state that are compared. The CPU's subspace kernels stop at 119
COMMON = [
    "search=native",
    "logger=none",
    "sizes.bootstrap.mono_iterations=8",
    "sizes.bootstrap.mono_realign=[1,2,3,5,7]",
    "sizes.bootstrap.tri_iterations=6",
    "sizes.bootstrap.tri_realign=[3]",
]
SHORT_EM = "model.iterations=5 model.realign=[3]"
NETWORK = "steps.lda_stc.model.iterations=5 steps.lda_stc.model.realign=[3]"  # whose labels come from that GMM
# With no noise and in float32, the two devices follow nearly the same path.
LAT_BN = (
    f"system=liu2014/lat_bn {NETWORK} {SHORT_EM} trainer.precision=32-true sizes.epochs=2 net.offset_noise=0 "
    "steps.baseline.model.iterations=5 steps.baseline.model.realign=[3] steps.baseline_mpe.objective.iterations=2 "
    "steps.bn_objective.iterations=2 steps.bn_objective.train.search.lm_weight=40"
)
TDNN = f"system=hybrid net=tdnn {NETWORK} net.epochs=3 net.layers=3 net.width=128 net.inner=128"
GVP = (
    "system=lda_stc model=gvp model.factors=${steps.cmvn} model.variance_degree=1 model.iterations=2 "
    "model.start.iterations=5 model.start.realign=[3]"
)
BACK_ENDS = {
    "GMM": f"system=lda_stc {SHORT_EM}",
    "SGMM": f"system=lda_stc model=sgmm {SHORT_EM}",
    "PLDA": f"system=lda_stc model=plda {SHORT_EM}",
    "Tied PLDA": f"system=lda_stc model=tied_plda {SHORT_EM}",
    "GVP-HMM": GVP,
}


class Gpu(NamedTuple):
    """The device under test."""

    accelerator: str  # the value of trainer.accelerator that chooses it
    activity: Callable[[], int]  # a count that rises whenever it is used


class Measured(NamedTuple):
    """What one device gave, and how many frames it went through in how long."""

    result: object
    frames: int
    seconds: float


@dataclass
class Bench:
    """Runs things on either device, with one store.

    Args:
        folder: Holds the store and the runs.
        gpu: The device under test.
        overrides: Give the corpus and its sizes.
    """

    folder: Path
    gpu: Gpu
    overrides: list[str]

    def job(self, overrides, accelerator, store="store"):
        from tandem.config.compose import compose_job

        place = [f"store='{self.folder / store}'", f"trainer.accelerator={accelerator}"]
        return compose_job(*self.overrides, *COMMON, *overrides.split(), *place)

    def on_both(self, overrides, measure):
        """The second result of ``measure(job, runner)`` on the CPU and on the GPU. The CPU runs first and last."""
        from tandem.pipeline.runner import make_runner

        on_cpu = self.job(overrides, "cpu")
        on_gpu = self.job(overrides, self.gpu.accelerator)
        measure(on_cpu, make_runner(on_cpu))
        measure(on_gpu, make_runner(on_gpu))
        before = self.gpu.activity()
        of_gpu = measure(on_gpu, make_runner(on_gpu))
        if self.gpu.activity() == before:
            raise AssertionError("it did not use the GPU")
        return measure(on_cpu, make_runner(on_cpu)), of_gpu


def made_again(runner, step):
    """Remove the step's entry and run it. Returns its curves by name, and its seconds."""
    entry = runner.entry(step)
    shutil.rmtree(runner.store.root / entry, ignore_errors=True)
    started = time.perf_counter()
    runner.folder(step)
    seconds = time.perf_counter() - started
    curves = {}
    for _, values in runner.store.record(entry)["curves"]:
        for name, value in values.items():
            curves.setdefault(name, []).append(value)
    return curves, seconds


def training_frames(job, runner):
    return len(job.features.extract(runner, job.steps["train"]).rows)


def front_end(job, runner):
    """The audio is read beforehand, since decoding it would take most of the time."""
    import torch

    transform = runner.get(job.features).to(runner.device)
    waveforms = list(runner.get(job.steps["train"]).waveforms(job.features.sample_rate))
    started = time.perf_counter()
    frames = torch.cat([transform(waveform.to(runner.device)) for waveform in waveforms]).cpu()
    return Measured(frames, len(frames), time.perf_counter() - started)


def em(job, runner):
    curves, seconds = made_again(runner, job.system)
    return Measured(curves["log_likelihood"], training_frames(job, runner) * job.model.iterations, seconds)


def scoring(job, runner):
    import torch

    from tandem.runtime.threads import thread_map

    model = job.system.load(runner).model
    utterances = job.system.scored.extract(runner, job.steps["dev"]).tensors_on(runner.device)
    started = time.perf_counter()
    scores = list(thread_map(model.score, utterances, "score"))
    float(scores[-1].sum())  # waits for a GPU to finish
    seconds = time.perf_counter() - started
    scores = torch.cat(scores).cpu()
    floors = scores.amax(1, keepdim=True) - SCORE_RANGE
    return Measured(torch.maximum(scores, floors), len(scores), seconds)


def alignment(job, runner):
    step = job.steps["targets"]
    _, seconds = made_again(runner, step)
    states = runner.get(step).states.copy()
    return Measured(states.tolist(), len(states), seconds)


def decoding(job, runner):
    from tandem.steps.decoding import Lattices

    like = job.steps["baseline_mpe"].objective.dev
    step = Lattices(system=like.system, data=like.data, lm=like.lm, search=like.search)
    _, seconds = made_again(runner, step)
    paths = [lattice.best_path(like.search.weights) for lattice in runner.get(step)]
    return Measured([path.words.tolist() for path in paths], sum(len(path.labels) for path in paths), seconds)


def network(job, runner):
    curves, seconds = made_again(runner, job.steps["network"])
    return Measured(curves["validation_loss"], training_frames(job, runner) * job.net.epochs, seconds)


def sequence_training(name, job, runner):
    curves, seconds = made_again(runner, job.steps[name])
    criteria = curves["train_criterion"]
    return Measured(criteria, training_frames(job, runner) * (len(criteria) - 1), seconds)


def whole_run(bench):
    """All steps on the GPU, from an empty store to an exported model. The CPU has its steps from the earlier rows."""
    from tandem.pipeline.run import run

    errors = []
    for accelerator, store in (("cpu", "store"), (bench.gpu.accelerator, "empty")):
        folder = bench.folder / f"run on {accelerator}"
        folder.mkdir()
        results = run(bench.job(LAT_BN, accelerator, store), folder)
        errors.append(Measured(results["sets"]["test"]["wer"] / 100, 0, 0))
    return errors


def relative_error(of_cpu, of_gpu):
    import torch

    expected = torch.as_tensor(of_cpu).double()
    return float((torch.as_tensor(of_gpu) - expected).norm() / expected.norm())


def share_that_differs(of_cpu, of_gpu):
    return sum(first != second for first, second in zip(of_cpu, of_gpu, strict=True)) / len(of_cpu)


def error_of_gain(of_cpu, of_gpu):
    """Compares what the first update adds to the criterion, since the criterion itself moves little."""
    gain = of_cpu[1] - of_cpu[0]
    if not gain > 0:
        raise AssertionError("the criterion did not rise on the CPU")
    return abs(of_gpu[1] - of_gpu[0] - gain) / gain


def more_errors(of_cpu, of_gpu):
    return max(of_gpu - of_cpu, 0)


class Row(NamedTuple):
    """One comparison. It passes if the ``difference`` of the two devices' results is within the ``limit``."""

    name: str
    run: Callable[[Bench], tuple[Measured, Measured]]
    difference: Callable[[object, object], float]
    limit: float


def of_job(overrides, measure):
    return lambda bench: bench.on_both(overrides, measure)


def rows():
    yield Row("MFCC", of_job("system=mono", front_end), relative_error, 1e-3)
    for name, overrides in BACK_ENDS.items():
        yield Row(f"{name} training", of_job(overrides, em), relative_error, 1e-2)
        yield Row(f"{name} scoring", of_job(overrides, scoring), relative_error, 1e-3)
    yield Row("Alignment", of_job(LAT_BN, alignment), share_that_differs, 0.01)
    yield Row("Decoding", of_job(LAT_BN, decoding), share_that_differs, 0.05)
    yield Row("MPE", of_job(LAT_BN, partial(sequence_training, "baseline_mpe")), error_of_gain, 0.05)
    yield Row("MLP training", of_job(LAT_BN, network), relative_error, 0.03)
    yield Row("LAT-BN", of_job(LAT_BN, partial(sequence_training, "retraining")), error_of_gain, 0.05)
    # Each device draws its own dropout and noise, and trains in its own default precision.
    yield Row("TDNN training, LF-MMI", of_job(TDNN, network), relative_error, 0.2)
    yield Row("A whole run's WER", whole_run, more_errors, 0.08)


def check(bench, chosen_rows):
    """Print a line for each row as it ends. Returns the names of those that failed."""
    print(f"{'':<22}{'CPU frames/s':>14}{'GPU frames/s':>14}{'GPU/CPU':>9}{'Difference':>12}{'Limit':>8}", flush=True)
    failed = []
    for row in chosen_rows:
        try:
            of_cpu, of_gpu = row.run(bench)
            difference = row.difference(of_cpu.result, of_gpu.result)
        except Exception:  # the other rows may still work, and show more
            print(f"{row.name:<22}FAILED\n{traceback.format_exc()}", flush=True)
            failed.append(row.name)
            continue
        rates = ""
        if of_cpu.frames:
            cpu_rate = of_cpu.frames / of_cpu.seconds
            gpu_rate = of_gpu.frames / of_gpu.seconds
            rates = f"{cpu_rate:>14,.0f}{gpu_rate:>14,.0f}{gpu_rate / cpu_rate:>9.2f}"
        passed = difference <= row.limit  # NaN does not
        verdict = "ok" if passed else "FAILED"
        print(f"{row.name:<22}{rates:<37}{difference:>12.1e}{row.limit:>8.0e}  {verdict}", flush=True)
        if not passed:
            failed.append(row.name)
    return failed


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("only", nargs="*", metavar="WORD", help="run only the rows whose names have one of these")
    words = [word.lower() for word in parser.parse_args(arguments).only]
    chosen_rows = [row for row in rows() if not words or any(word in row.name.lower() for word in words)]
    if not chosen_rows:
        parser.error(f"no row has such a name. Choose from: {'; '.join(row.name for row in rows())}")
    if missing := [package for module, package in PACKAGES.items() if not importlib.util.find_spec(module)]:
        sys.exit(f"check_cuda: this Python lacks some packages. Run: pip install {' '.join(missing)}")
    import torch

    if not torch.cuda.is_available():
        sys.exit(f"check_cuda: torch {torch.__version__} finds no GPU, so nothing was tested. Run it on one with CUDA.")
    sys.path.insert(0, str(ROOT))
    logging.getLogger("tandem").setLevel(logging.ERROR)
    started = time.perf_counter()
    print(f"{torch.cuda.get_device_name()}, and {torch.get_num_threads()} CPU threads. torch {torch.__version__}.")
    gpu = Gpu("cuda", activity=lambda: torch.cuda.memory_stats().get("allocation.all.allocated", 0))
    with tempfile.TemporaryDirectory() as folder:
        corpus = ["data=demo", f"data.utterances_per_voice={UTTERANCES_PER_VOICE}"]
        failed = check(Bench(Path(folder), gpu, corpus), chosen_rows)
    print(
        f"{len(chosen_rows) - len(failed)} of {len(chosen_rows)} rows passed in {time.perf_counter() - started:.0f} s."
    )
    sys.exit(f"check_cuda: these failed: {'; '.join(failed)}." if failed else 0)


if __name__ == "__main__":
    main()
