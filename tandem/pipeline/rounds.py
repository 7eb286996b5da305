"""Rounds of training on untranscribed speech, each kept only if dev gains. A run and its plan both follow them."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

from tandem.config.job import Job
from tandem.errors import TandemError
from tandem.evaluation.scorer import Scorer
from tandem.evaluation.wer import Errors
from tandem.pipeline.passes import Passes
from tandem.steps.alignments import Align
from tandem.steps.base import Runner
from tandem.steps.corpora import Corpus
from tandem.steps.decoding import Hypotheses
from tandem.steps.round_labels import ConfidentLabels, FrameConfidences
from tandem.steps.untranscribed import untranscribed_speech

log = logging.getLogger(__name__)


class DevErrors(NamedTuple):
    """A system's error rates on dev, in percent."""

    wer: float
    cer: float

    def is_below(self, other: "DevErrors") -> bool:
        """By their sum, which is steadier on a few minutes of dev than the WER alone."""
        return self.wer + self.cer < other.wer + other.cer


class Round(NamedTuple):
    """A system that was tried. Round 0 has the transcribed speech alone."""

    number: int
    job: Job
    """With that system."""
    dev: DevErrors
    is_kept: bool
    confident_share: float | None = None
    """Of the untranscribed frames, which it was trained on."""

    def summary(self) -> dict[str, Any]:
        """The round's entry in ``results.json``."""
        return {
            "round": self.number,
            "confident_share": self.confident_share and round(self.confident_share, 3),
            "dev_wer": round(self.dev.wer, 2),
            "dev_cer": round(self.dev.cer, 2),
            "kept": self.is_kept,
        }


def check_untranscribed(corpus: Corpus, runner: Runner) -> None:
    """Read the untranscribed speech, if there is any, and raise whatever is wrong with it. Nothing trains."""
    if corpus.untranscribed is None:
        return
    if "dev" not in corpus.sets(runner):
        raise TandemError(
            "data.untranscribed needs a dev set, which decides whether a round is kept. Raise data.dev_fraction."
        )
    utterances = runner.get(untranscribed_speech(corpus, runner)).utterances
    minutes = sum(utterance.seconds for utterance in utterances) / 60
    log.info(f"untranscribed: {len(utterances)} utterances, {minutes:.1f} minutes")


def each_round(job: Job, runner: Runner) -> Iterator[Round]:
    """Train and judge one system after another, from that of ``job`` on. Without untranscribed speech, none."""
    if job.data.untranscribed is None or job.rounds is None:
        return
    best = Round(0, job, dev_errors(job, runner), is_kept=True)
    yield best
    for number in range(1, job.rounds.count + 1):
        labels, candidate = next_round(best, runner)
        errors = dev_errors(candidate, runner)
        tried = Round(number, candidate, errors, errors.is_below(best.dev), labels.confident_share(runner))
        yield tried
        if not tried.is_kept:
            return
        best = tried


def next_round(best: Round, runner: Runner) -> tuple[ConfidentLabels, Job]:
    """The labels that the system of ``best`` gives all the speech, and the job whose system is trained on them."""
    job = best.job
    assert job.rounds
    passes = Passes(job, runner)
    lattices = passes.lattices_of(untranscribed_speech(job.data, runner))
    labels = ConfidentLabels(
        transcribed=Align(system=job.system, data=job.rounds.labels.data),
        recognised=FrameConfidences(**passes.after_all_passes(lattices)),
        confidence=job.rounds.labels.confidence,
    )
    return labels, job.replace(system=job.rounds.trained_on(labels, best.number + 1))


def dev_errors(job: Job, runner: Runner) -> DevErrors:
    """Those of the system of ``job``, after its tuning and all its passes."""
    passes = Passes(job, runner)
    hypotheses = runner.get(Hypotheses(**passes.final_lattices("dev"))).words
    references = [utterance.words for utterance in runner.get(passes.dev.data).utterances]
    scorer = Scorer(job.data.unit, runner.get(passes.dev.lm.lexicon).case)
    in_words = sum(map(scorer.errors, references, hypotheses), Errors())
    errors, characters = map(sum, zip(*map(scorer.character_errors, references, hypotheses)))
    return DevErrors(in_words.wer, 100 * errors / max(characters, 1))


def run_rounds(job: Job, runner: Runner) -> tuple[Job, list[Round]]:
    """``job`` with the last system that was kept, and all the rounds that were tried."""
    rounds = []
    for tried in each_round(job, runner):
        rounds.append(tried)
        figures = f"a dev WER of {tried.dev.wer:.2f} and a CER of {tried.dev.cer:.2f}"
        if tried.confident_share is None:
            log.info(f"The transcribed speech alone gives {figures}")
        else:
            verdict = "It is kept" if tried.is_kept else "That is no gain, so it is not kept"
            share = f"{tried.confident_share:.0%} of the untranscribed frames"
            log.info(f"Round {tried.number} trains on {share}, and gives {figures}. {verdict}")
    kept = [tried.job for tried in rounds if tried.is_kept]
    if len(kept) == 1:
        log.warning("data.untranscribed brought no gain on dev, so the model has only the transcribed speech.")
    return kept[-1] if kept else job, rounds
