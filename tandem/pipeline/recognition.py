"""Training, tuning and scoring the system of a job, and exporting it."""

import logging
from pathlib import Path
from typing import Any

from tandem.config.job import Job
from tandem.decoding.calibration import Calibration
from tandem.formats.scripts import is_divided_into_characters
from tandem.lexicon.pieces import PieceLexicon
from tandem.pipeline.disk import check_disk
from tandem.pipeline.left_out import list_left_out
from tandem.pipeline.model_card import Origin, write_card
from tandem.pipeline.passes import Passes
from tandem.pipeline.results import DecodedSet, write_results
from tandem.pipeline.rounds import check_untranscribed, run_rounds
from tandem.pipeline.runner import StoreRunner
from tandem.pipeline.scored_sets import with_scored_sets
from tandem.recognizer.recognizer import Recognizer
from tandem.search.nbest import NeuralRescorer, NeuralWeights
from tandem.steps.base import Step, trials_of
from tandem.steps.data import Split
from tandem.steps.dataset import silence_cut
from tandem.steps.decoding import Hypotheses
from tandem.steps.keys import every_step
from tandem.steps.ngram_tables import GUESSED
from tandem.steps.posteriors import WordPosteriors
from tandem.steps.roles import Pronunciations

log = logging.getLogger(__name__)

REPORTED = ("name", "seconds", "curves")  # of each step's record


def check_inputs(runner: StoreRunner, system: Step) -> None:
    """Read the user's files and find any pretrained model, before anything trains."""
    steps = every_step(system)
    for step in steps:
        step.check()
    # A key reads the files that it covers. Only one that rests on a trained step has to wait.
    for step in steps:
        if not any(trials_of(source) for source in every_step(step)):
            runner.key(step)
        if step.quick:
            runner.folder(step)


def train_and_score(job: Job, folder: Path, runner: StoreRunner) -> dict[str, Any]:
    # Whatever is wrong with the user's files should show now, not after the training.
    check_inputs(runner, job.system)
    check_untranscribed(job.data, runner)
    job = with_scored_sets(job, runner)
    sets = job.decode.sets or ()
    passes = Passes(job, runner)
    dev = passes.dev
    passes.vocabulary.report(runner)
    check_disk(passes, sets, folder)
    for step in filter(None, (passes.neural_lm, dev.lm, passes.rescore)):
        runner.folder(step)

    job, rounds = run_rounds(job, runner)
    if rounds:
        passes = Passes(job, runner)
    scored = {name: _decoded(passes, name) for name in sets}
    calibration = None
    if "dev" in scored or job.decode.tune:
        calibration = (scored.get("dev") or _decoded(passes, "dev")).calibration()

    recognizer = _exported(passes, calibration)
    recognizer.save(folder / "model")
    _list_guesses(runner, passes.vocabulary.lexicon, folder)
    train_silence = silence_cut(runner, Split(corpus=job.data, set="train"))
    for name, silence in {"train": train_silence, **{name: part.silence for name, part in scored.items()}}.items():
        if silence.cut_seconds:
            log.info(silence.sentence(name))

    records = runner.records
    steps = [{"key": key, **{name: record[name] for name in REPORTED}} for key, record in records.items()]
    step_warnings = [text for record in records.values() for text in record["warnings"]]
    results = write_results(
        folder,
        job.name,
        job.data,
        recognizer,
        scored,
        engine=runner.engine.name,
        seed=job.seed,
        train_silence=train_silence.summary(),
        left_out=list_left_out(runner, job.data, job.system, folder),
        rounds=[tried.summary() for tried in rounds],
        steps=steps,
        warnings=list(dict.fromkeys([*job.warnings, *step_warnings])),
    )
    write_card(folder / "model", recognizer, Origin.of_run(job, runner, recognizer), results)
    return results


def _decoded(passes: Passes, name: str) -> DecodedSet:
    runner = passes.runner
    data = passes.lattices(name).data
    final = passes.final_lattices(name)
    return DecodedSet(
        corpus=passes.job.data,
        name=name,
        utterances=runner.get(data).utterances,
        best=runner.get(Hypotheses(**final)),
        posteriors=runner.get(WordPosteriors(**final)),
        silence=silence_cut(runner, data),
        case=runner.get(passes.dev.lm.lexicon).case,
    )


def _exported(passes: Passes, calibration: Calibration | None) -> Recognizer:
    """The recogniser that makes the same passes as the run, with the tuned weights."""
    job = passes.job
    runner = passes.runner
    dev = passes.dev
    model, hmm = runner.get(job.system)
    graph_lm = runner.get(dev.lm)
    lexicon = runner.get(dev.lexicon or dev.lm.lexicon)
    pieces = lexicon if isinstance(lexicon, PieceLexicon) else None
    words = runner.get(job.system.tying.words) if pieces else lexicon
    neural = None
    if passes.neural_lm and passes.neural_weights != NeuralWeights(0, 0, 0):
        neural = NeuralRescorer(runner.get(passes.neural_lm), job.decode.nbest, passes.neural_weights)
    return Recognizer(
        stream=job.system.scored.exported_stream(runner),
        model=model,
        hmm=hmm,
        graph=runner.get(dev.graph),
        lexicon=words,
        pieces=pieces,
        weights=passes.weights,
        beams=job.decode.beams,
        rescoring=[graph_lm, runner.get(passes.rescore)] if passes.rescore else (),
        language_model=graph_lm,
        calibration=calibration,
        neural=neural,
        cache_weight=job.decode.cache_weight,
        cut_silence=job.data.cut_silence,
        unit=job.data.unit,
        unspaced=job.data.unit == "characters" or is_divided_into_characters(words.numbers),
    )


def _list_guesses(runner: StoreRunner, lexicon: Step, folder: Path) -> None:
    """Gather the pronunciations that were made up for the training transcripts and for the text."""
    lists = [runner.folder(step) / GUESSED for step in every_step(lexicon) if isinstance(step, Pronunciations)]
    if lines := sorted(line for path in lists if path.exists() for line in path.read_bytes().splitlines(True)):
        (folder / GUESSED).write_bytes(b"".join(lines))
