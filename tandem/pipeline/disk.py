"""Estimating what a run will write, before it trains anything."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from tandem.pipeline.passes import Passes, scored_set
from tandem.steps.alignments import Align, FlatStart, Tie
from tandem.steps.base import Runner, Step, trials_of
from tandem.steps.decoding import Decoded
from tandem.steps.encoders import EncoderSteps, Pretrained
from tandem.steps.features import Lda
from tandem.steps.keys import every_step, inputs_of
from tandem.steps.lat_bn import Retraining
from tandem.steps.networks import Network
from tandem.steps.ngram_tables import ArpaTable, Table
from tandem.steps.roles import Aligned, Data, Extract, Features
from tandem.steps.systems import Train
from tandem.steps.untranscribed import untranscribed_speech

log = logging.getLogger(__name__)

FRAMES_PER_SECOND = 100  # of labels, and of features whose settings do not tell
BYTES_PER_VALUE = 4  # of a frame, and of its label
ENCODER_BYTES_PER_SECOND = 50 * 2  # for each dimension: 50 steps in half precision
# These were measured on read English, with triphones and the default beams.
LATTICE_BYTES_PER_SECOND = 30_000
GRAPH_BYTES_PER_NGRAM = 300
TABLE_BYTES_PER_NGRAM = 12
DISTINCT_SHARE = 0.5  # of the n-grams of a running text
TUNING_ROUNDS = 2  # in each of which dev is decoded
NOTABLE_BYTES = 100e6


class DiskNeed:
    """Adds up the bytes of the results that the store lacks: frames, alignments, lattices, n-grams and graphs.

    Models are left out, since they do not grow with the data. So are checkpoints.
    """

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.total = 0.0
        self._counted: set[tuple[int, str]] = set()
        self._features: list[Features] = []  # holding these keeps their ids their own
        self._visited: dict[int, Step] = {}  # holding a step keeps its id its own
        self._has_key: dict[int, tuple[Step, bool]] = {}

    def add_step(self, step: Step) -> None:
        """Count ``step`` and all that it rests on, as far as they have to run."""
        if id(step) in self._visited or step.quick:
            return
        self._visited[id(step)] = step
        if self.is_stored(step):
            return
        for source in (*trials_of(step), *inputs_of(step)):
            self.add_step(source)
        for features, data, kept in _frames_read_by(step, self.runner):
            self.add_frames(features, data, kept)
        if isinstance(step, Aligned):
            self.total += self.seconds(step.utterances) * FRAMES_PER_SECOND * BYTES_PER_VALUE
        elif isinstance(step, Decoded):
            self.total += self.seconds(step.data) * LATTICE_BYTES_PER_SECOND

    def add_frames(self, features: Features, data: Data, kept: bool) -> None:
        """Count what reading frames puts on disk. With ``kept``, the reader has them extracted in any case."""
        data = self.runner.resolve(data)
        if isinstance(features, Pretrained):
            whole = self.runner.resolve(data.superset or data)
            if self._is_new(features, whole, EncoderSteps(encoder=features.unframed, data=whole)):
                self.total += self.seconds(whole) * ENCODER_BYTES_PER_SECOND * features.estimated_width(self.runner)
            return
        if kept or features.stored:
            if not self._is_new(features, data, Extract(features=features, data=data)):
                return
            frame_bytes = BYTES_PER_VALUE * features.estimated_width(self.runner)
            self.total += self.seconds(data) * _frame_rate(features) * frame_bytes
        if data.superset:
            self.add_frames(features, data.superset, kept=False)
            return
        for source in _feature_sources(features):
            self.add_frames(source, data, kept=False)

    def add_rounds(self, features: Features, untranscribed: Data, count: int) -> None:
        """Count the frames of ``untranscribed``, alone and joined with the rest, and its lattices in each round."""
        before = self.total
        self.add_frames(features, untranscribed, kept=False)
        if frame_bytes := self.total - before:
            self.total += frame_bytes + count * self.seconds(untranscribed) * LATTICE_BYTES_PER_SECOND

    def seconds(self, data: Data) -> float:
        return sum(utterance.seconds for utterance in self.runner.get(data).utterances)

    def is_stored(self, step: Step) -> bool:
        """False too if its key rests on a result that is not there yet."""
        if not all(map(self._is_resolved, every_step(step))):
            return False
        return self.runner.store.record(self.runner.entry(step)) is not None

    def _is_resolved(self, step: Step) -> bool:
        if id(step) not in self._has_key:
            self._has_key[id(step)] = (step, all(map(self.is_stored, trials_of(step))))
        return self._has_key[id(step)][1]

    def _is_new(self, features: Features, data: Data, result: Step) -> bool:
        self._features.append(features)
        pair = (id(features), self.runner.identity(data))
        if pair in self._counted:
            return False
        self._counted.add(pair)
        return not self.is_stored(result)


def estimate_bytes(passes: Passes, sets: Sequence[str]) -> tuple[float, float]:
    """What a run that scores ``sets`` adds to the store, and what its exported model takes."""
    job = passes.job
    runner = passes.runner
    need = DiskNeed(runner)
    need.add_step(job.system)
    if job.data.untranscribed and job.rounds:
        need.add_rounds(job.system.scored, untranscribed_speech(job.data, runner), job.rounds.count)
    if passes.dev.lexicon:
        need.add_step(passes.dev.lexicon)

    is_tuned = passes.tuning is None or need.is_stored(passes.tuning)
    for name in dict.fromkeys([*sets, *(["dev"] if passes.tuning else [])]):
        if is_tuned:
            need.add_step(passes.lattices(name))
        else:
            data = scored_set(job, runner, name)
            need.add_frames(job.system.scored, data, kept=False)
            need.total += need.seconds(data) * LATTICE_BYTES_PER_SECOND * (TUNING_ROUNDS if name == "dev" else 1)

    exported = GRAPH_BYTES_PER_NGRAM * min(_ngrams(passes.dev.lm.table(runner), runner), job.data.graph_ngrams)
    if not need.is_stored(passes.dev.graph):
        need.total += exported
    if passes.rescore:
        table_bytes = TABLE_BYTES_PER_NGRAM * _ngrams(passes.rescore.table, runner)
        exported += table_bytes
        if not need.is_stored(passes.rescore.table):
            need.total += table_bytes
    if passes.neural_lm:
        exported += sum(path.stat().st_size for path in passes.neural_lm.files.weights)
    return need.total, exported


def check_disk(passes: Passes, sets: Sequence[str], folder: Path) -> None:
    """Log the estimate, and warn if the disk of the store, or that of the run's ``folder``, has less room."""
    stored, exported = estimate_bytes(passes, sets)
    store = passes.runner.store.root
    same_disk = store.stat().st_dev == folder.stat().st_dev
    needs = {store: stored + exported} if same_disk else {store: stored, folder: exported}
    for path, needed in needs.items():
        free = shutil.disk_usage(path).free
        summary = f"{path}: this run will write about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free"
        if needed > free:
            log.warning(f"{summary}. Make room with `tandem store prune`, or put store= or hydra.run.dir= elsewhere.")
        elif needed > NOTABLE_BYTES:
            log.info(summary)


def _feature_sources(features: Features) -> list[Features]:
    return [source for source in features.sources if isinstance(source, Features)]


def _frame_rate(features: Features) -> float:
    """The frames in a second, as the settings of the first front end give them."""
    while sources := _feature_sources(features):
        features = sources[0]
    shift_ms = getattr(features, "shift_ms", None)
    return 1000 / shift_ms if shift_ms else FRAMES_PER_SECOND


def _frames_read_by(step: Step, runner: Runner) -> Iterator[tuple[Features, Data, bool]]:
    """Each stream that ``step`` reads, the data, and whether it has the frames extracted."""
    match step:
        case Train():
            yield step.scored, step.alignment.utterances, True
        case Network():
            yield step.features, step.alignment.utterances, True
            yield step.features, step.validation.utterances, True
        case Retraining() if hidden := step.stored_hidden(runner):
            yield hidden, step.objective.train.data, True
        case FlatStart():
            yield step.features, step.data, True
        case Align() | Decoded():
            yield step.system.scored, step.data, False
        case Tie():
            yield step.features, step.utterances, False
        case Lda():
            yield step.input, step.alignment.utterances, False


def _ngrams(table: Table, runner: Runner) -> float:
    return table.most_ngrams(runner) * (1 if isinstance(table, ArpaTable) else DISTINCT_SHARE)
