"""Training a system to align with: on all of a corpus, with no language model, and with nothing decoded."""

from pathlib import Path

from lhotse.cut import Cut

from tandem.config.job import Job
from tandem.errors import TandemError
from tandem.hmm.compiler import phone_loop_graph
from tandem.pipeline.recognition import check_inputs
from tandem.pipeline.runner import StoreRunner
from tandem.recognizer.recognizer import Recognizer
from tandem.store.upkeep import running


def every_utterance(job: Job, runner: StoreRunner) -> list[Cut]:
    """The cuts of the training set, whatever ``data.train_minutes`` keeps of it."""
    if job.data.untranscribed:
        raise TandemError(
            "data.untranscribed needs decoding and a dev set. Train with a run, and align with its model."
        )
    return runner.get(job.data)["train"].cuts()


def train_aligner(job: Job, runner: StoreRunner, folder: Path) -> Recognizer:
    """The system of ``job`` as a model whose graph has phones and no words. ``folder`` names the run in the store."""
    check_inputs(runner, job.system)
    with running(runner.store, folder):
        model, hmm = runner.get(job.system)
        return Recognizer(
            stream=job.system.scored.exported_stream(runner),
            model=model,
            hmm=hmm,
            graph=phone_loop_graph(hmm),
            lexicon=runner.get(job.system.tying.words),
            weights=job.decode.weights,
            beams=job.decode.beams,
            cut_silence=job.data.cut_silence,
        )
