"""One run: train a system, tune it on dev data, score it, and write the run's folder."""

import json
import shutil
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import torch

from tandem import __version__, archive
from tandem.data.utterances import Utterance
from tandem.errors import TandemError
from tandem.evaluation.comparison import Scored
from tandem.evaluation.runs import RESULTS_FORMAT
from tandem.evaluation.wer import Errors, count_errors, tokens, write_trn
from tandem.pipeline.crew import Crew, Place, assemble
from tandem.pipeline.job import Job
from tandem.pipeline.recognizer import Recognizer
from tandem.pipeline.runner import Curve, Runner
from tandem.pipeline.steps.data import Split
from tandem.pipeline.steps.decoding import Hypotheses, Lattices, Tune
from tandem.pipeline.steps.language import Ngram
from tandem.pipeline.steps.noisy import InConditions
from tandem.pipeline.steps.roles import Data, Features
from tandem.pipeline.store import Store
from tandem.pipeline.stream import Stream
from tandem.pipeline.upkeep import running
from tandem.search.engine import choose_engine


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
    runner.key(dev)
    available = [name for name in job.data.sets(runner) if not name.startswith("train")]
    sets = job.decode.sets or available
    if unknown := set(sets) - {"train", *available}:
        raise TandemError(f"decode.sets: data={job.data.kind} has no {', '.join(unknown)}. Choose from {available}.")
    language_models = [runner.get(step) for step in (dev.lm, rescore) if step]

    weights = searched = job.decode.weights
    if job.decode.tune:
        weights, searched = runner.get(Tune(lattices=dev, rescore=rescore, unit=job.data.unit))
    scores, details = {}, {}
    for name in sets:
        search = dev.search.replace(**vars(searched if name == "dev" else weights))
        lattices = dev.replace(data=scored_set(job, runner, name), search=search)
        hypotheses = runner.get(Hypotheses(lattices=lattices, rescore=rescore, **vars(weights)))
        utterances = runner.get(lattices.data).utterances
        ids, unit = [utterance.id for utterance in utterances], job.data.unit
        spoken = [tokens(utterance.words, unit) for utterance in utterances]
        heard = [tokens(words, unit) for words in hypotheses["words"]]
        write_trn(folder / f"{name}.ref.trn", zip(ids, spoken))
        write_trn(folder / f"{name}.hyp.trn", zip(ids, heard))
        errors = list(map(count_errors, spoken, heard))
        scores[name] = _summarise(utterances, errors, hypotheses)
        details[name] = [
            Scored(u.id, u.speaker, u.origin, u.condition, e.words, e.errors) for u, e in zip(utterances, errors)
        ]
    (folder / "utterances.json").write_text(json.dumps(details), "utf-8")

    model, hmm = runner.get(job.system)
    recognizer = Recognizer(
        _stream(runner, job.system.scored, {}), model, hmm, runner.get(dev.graph), runner.get(dev.lm.lexicon),
        weights, job.decode.beams, language_models if rescore else (),
    )  # fmt: skip
    archive.save(recognizer, folder / "model.partial")
    shutil.rmtree(folder / "model", ignore_errors=True)
    (folder / "model.partial").rename(folder / "model")

    results = {
        "format": RESULTS_FORMAT,
        "tandem": __version__,
        "system": job.name,
        "data": job.data.kind,
        "synthetic": job.data.synthetic,
        "unit": job.data.unit,
        "engine": runner.engine.name,
        **vars(weights),
        "states": hmm.num_states,
        "parameters": model.count_parameters(),
        "sets": scores,
        "steps": [
            {"key": key, **{k: r[k] for k in ("name", "seconds", "curves")}} for key, r in runner.records.items()
        ],
        "warnings": list(dict.fromkeys(text for record in runner.records.values() for text in record["warnings"])),
    }
    (folder / "results.partial").write_text(json.dumps(results, indent=1, ensure_ascii=False), "utf-8")
    (folder / "results.partial").replace(folder / "results.json")
    return results


def _summarise(utterances: Sequence[Utterance], counts: list[Errors], hypotheses: dict[str, Any]) -> dict[str, Any]:
    total = sum(counts, Errors())
    conditions: dict[tuple[tuple[str, str], ...], Errors] = defaultdict(Errors)
    for utterance, errors in zip(utterances, counts):
        if utterance.condition:
            conditions[tuple(utterance.condition.items())] += errors
    return {
        **total.summary(),
        "oracle_wer": round(100 * hypotheses["oracle_errors"] / max(sum(len(u.words) for u in utterances), 1), 2),
        "partial": hypotheses["partial"],
        "conditions": [{"condition": dict(labels), **errors.summary()} for labels, errors in conditions.items()],
    }


def _stream(runner: Runner, features: Features, known: dict[str, Stream]) -> Stream:
    if (key := runner.key(features)) not in known:
        sources = [source if isinstance(source, int) else _stream(runner, source, known) for source in features.sources]
        known[key] = Stream(runner.get(features), sources)
    return known[key]
