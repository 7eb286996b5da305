"""Rescoring N-best lists with a pretrained causal language model."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt

from tandem.steps.base import Runner, Step, Unit
from tandem.steps.decoding import Reranking, UnderWeights
from tandem.steps.roles import Streamed

if TYPE_CHECKING:
    import numpy as np

    from tandem.frames.ragged import Ragged
    from tandem.lm.causal_lm import CausalLm
    from tandem.lm.causal_lm_files import CausalLmFiles
    from tandem.search.lattice import Lattice
    from tandem.search.nbest import NBest, NeuralWeights


class NeuralLm(Step["CausalLm"]):
    """A pretrained causal language model in the format of ``transformers``.

    It is known by the content of its files. The store holds no copy of them.

    Args:
        model: A folder, or a name on the Hugging Face Hub.
        revision: The Hub's branch, tag or commit.
    """

    kind: ClassVar[str] = "neural_lm"
    model: str
    revision: str | None = None

    unkeyed: ClassVar[frozenset[str]] = frozenset({"model", "revision"})

    @property
    def files(self) -> "CausalLmFiles":
        from tandem.lm.causal_lm_files import find_causal_lm

        return find_causal_lm(self.model, self.revision)

    def fingerprint(self, runner: Runner) -> Any:
        files = self.files
        return runner.store.content([files.config, files.tokenizer, *files.weights])

    def write(self, runner: Runner, folder: Path) -> None:
        self.read(runner, folder).prepare()

    def read(self, runner: Runner, folder: Path) -> "CausalLm":
        from tandem.lm.causal_lm import CausalLm

        model = CausalLm.read(self.files)
        model.device = runner.device
        return model


class NeuralScores(UnderWeights["Ragged"], Streamed["Ragged"]):
    """For each lattice's N-best list ``[N, 3]``: the neural and n-gram log-probabilities, and the lengths.

    Args:
        model: The neural language model.
        count: N, the most word sequences that are taken from a lattice.
    """

    kind: ClassVar[str] = "neural_scores"
    file: ClassVar[str] = "measures.bin"
    model: NeuralLm
    count: PositiveInt

    @property
    def name(self) -> str:
        return f"neural scores of {self.lattices.data.name}"

    def lists(self, runner: Runner) -> Sequence["NBest"]:
        from tandem.runtime.threads import Lazy

        reader = self.reader(runner)
        lattices = self.rescored(runner, self.lattices)
        return Lazy(lambda index: reader.nbest(lattices[index], self.count), range(len(lattices)))

    def rows(self, runner: Runner) -> Iterator["np.ndarray"]:
        from tandem.decoding.passes import sentence_measures
        from tandem.distributed.sharding import map_to_leader

        lists = self.lists(runner)
        reader = self.reader(runner)
        scorer = runner.get(self.model)
        ngram_lm = runner.get(self.rescore) if self.rescore else runner.get(self.lattices.lm)

        def measures(index: int) -> "np.ndarray":
            return sentence_measures(lists[index], reader, scorer, ngram_lm)

        return map_to_leader(measures, range(len(lists)), self.name)


class NeuralReranking(Reranking):
    """N-best rescoring with a neural language model.

    A path's graph score gains ``neural * log P_neural - ngram * log P_ngram + word_bonus * words``.

    Args:
        scores: The N-best lists, with their log-probabilities under both models.
        neural: The weight with which the neural model's log-probability is added.
        ngram: The weight with which the n-gram model's log-probability is taken off.
        word_bonus: What each word adds to the score.
    """

    scores: NeuralScores
    neural: float
    ngram: float
    word_bonus: float

    def lattices(self, runner: Runner) -> Sequence["Lattice"]:
        from tandem.runtime.threads import Lazy
        from tandem.search.nbest import NeuralWeights

        lists = self.scores.lists(runner)
        measures = runner.get(self.scores)
        weights = NeuralWeights(self.neural, self.ngram, self.word_bonus)
        return Lazy(lambda index: lists[index].rescored(measures[index], weights), range(len(lists)))


class TuneNeural(Step["NeuralWeights"]):
    """The weights of N-best rescoring that give the fewest errors.

    Args:
        scores: The scored N-best lists of the data to tune on.
        unit: What errors are counted in.
    """

    kind: ClassVar[str] = "tune_neural"
    scores: NeuralScores
    unit: Unit = "words"

    def build(self, runner: Runner) -> "NeuralWeights":
        from tandem.decoding.tuner import Tuner

        scores = self.scores
        tuner = Tuner(scores.reader(runner), runner.get(scores.lattices.data).utterances, self.unit)
        return tuner.neural_weights(scores.lists(runner), runner.get(scores), scores.model.model)
