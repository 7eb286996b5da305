"""One run: train a system, tune it on dev data, score it, and write the run's folder."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import torch

from tandem.errors import TandemError
from tandem.pipeline.crew import Crew, Place, assemble
from tandem.pipeline.job import Job
from tandem.pipeline.keys import every_step
from tandem.pipeline.recognizer import Recognizer
from tandem.pipeline.results import DecodedSet, write_results
from tandem.pipeline.runner import Curve, Runner
from tandem.pipeline.settings import Step
from tandem.pipeline.steps.data import Split
from tandem.pipeline.steps.decoding import Hypotheses, Lattices, Tune
from tandem.pipeline.steps.language import Ngram
from tandem.pipeline.steps.noisy import InConditions
from tandem.pipeline.steps.posteriors import WordPosteriors
from tandem.pipeline.steps.roles import Data, Features
from tandem.pipeline.store import Store
from tandem.pipeline.stream import Stream
from tandem.pipeline.upkeep import running
from tandem.search.engine import choose_engine

REPORTED = ("name", "seconds", "curves")  # of each step's record


def make_runner(job: Job, curve: Curve | None = None, crew: Crew | None = None) -> Runner:
    if job.trainer.threads:
        torch.set_num_threads(job.trainer.threads)
    device = job.trainer.device()
    engine = choose_engine(job.search.engine, device, job.search.batch_size)
    runner = Runner(Store(job.store), device, engine, job.trainer.resolved_precision(), curve, crew)
    if crew:
        crew.call((job.store, engine.name, engine.batch_size, runner.precision))
    return runner


def scored_set(job: Job, runner: Runner, name: str) -> Data:
    data = Split(corpus=job.data, set=name)
    if job.decode.snrs and any((part := InConditions(data=data, snrs=job.decode.snrs)).chosen(runner)):
        return part
    return data


def dev_lattices(job: Job, runner: Runner) -> Lattices:
    lm = Ngram(corpus=job.data, lexicon=job.system.tying.words)
    return Lattices(system=job.system, data=scored_set(job, runner, "dev"), lm=lm, search=job.decode.search)


def check_inputs(runner: Runner, system: Step) -> None:
    """Read the user's files and find any pretrained model, before anything trains."""
    steps = every_step(system)
    for step in steps:
        step.check()
    # A key reads the files that it covers. Only one that rests on a trained step has to wait.
    for step in steps:
        if not any(source.prerequisites() for source in every_step(step)):
            runner.key(step)
        if step.quick:
            runner.folder(step)


def run(job: Job, folder: Path, curve: Curve | None = None, place: Place | None = None) -> dict[str, Any]:
    """Fill ``folder`` with the transcripts, ``model/`` and ``results.json``, and return the last one's content."""
    (folder / "results.json").unlink(missing_ok=True)  # it is written last, and marks a finished run
    with assemble(place) if place else nullcontext() as crew:
        runner = make_runner(job, curve, crew)
        with running(runner.store, folder):
            return _run(job, folder, runner)


def _run(job: Job, folder: Path, runner: Runner) -> dict[str, Any]:
    dev = dev_lattices(job, runner)
    rescore = dev.lm.replace(path=job.decode.rescore_lm) if job.decode.rescore_lm else None

    # Whatever is wrong with the user's files should show now, not after the training.
    check_inputs(runner, job.system)
    available = [name for name in job.data.sets(runner) if not name.startswith("train")]
    sets = job.decode.sets or available
    if unknown := set(sets) - {"train", *available}:
        raise TandemError(f"decode.sets: data={job.data.kind} has no {', '.join(unknown)}. Choose from {available}.")
    language_models = [runner.get(step) for step in (dev.lm, rescore) if step]

    weights = searched = job.decode.weights
    if job.decode.tune:
        weights, searched = runner.get(Tune(lattices=dev, rescore=rescore, unit=job.data.unit))

    def decoded(name: str) -> DecodedSet:
        search = dev.search.replace(**vars(searched if name == "dev" else weights))
        lattices = dev.replace(data=scored_set(job, runner, name), search=search)
        hypotheses = runner.get(Hypotheses(lattices=lattices, rescore=rescore, **vars(weights)))
        posteriors = runner.get(WordPosteriors(lattices=lattices, rescore=rescore, **vars(weights)))
        return DecodedSet(job.data, name, runner.get(lattices.data).utterances, **hypotheses, posteriors=posteriors)

    scored = {name: decoded(name) for name in sets}
    calibration = None
    if "dev" in scored or job.decode.tune:
        calibration = (scored.get("dev") or decoded("dev")).calibration()

    model, hmm = runner.get(job.system)
    recognizer = Recognizer(
        stream=_stream(runner, job.system.scored, {}),
        model=model,
        hmm=hmm,
        graph=runner.get(dev.graph),
        lexicon=runner.get(dev.lm.lexicon),
        weights=weights,
        beams=job.decode.beams,
        rescoring=language_models if rescore else (),
        language_model=language_models[0],
        calibration=calibration,
    )
    recognizer.save(folder / "model")

    records = runner.records
    steps = [{"key": key, **{name: record[name] for name in REPORTED}} for key, record in records.items()]
    step_warnings = [text for record in records.values() for text in record["warnings"]]
    return write_results(
        folder,
        job.name,
        job.data,
        recognizer,
        scored,
        engine=runner.engine.name,
        seed=job.seed,
        steps=steps,
        warnings=list(dict.fromkeys([*job.warnings, *step_warnings])),
    )


def _stream(runner: Runner, features: Features, known: dict[str, Stream]) -> Stream:
    if (key := runner.key(features)) not in known:
        sources = [source if isinstance(source, int) else _stream(runner, source, known) for source in features.sources]
        known[key] = Stream(runner.get(features), sources)
    return known[key]
