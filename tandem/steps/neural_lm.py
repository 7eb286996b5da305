"""Rescoring N-best lists with a pretrained causal language model."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PositiveInt

from tandem.steps.base import Runner, Step, Unit
from tandem.steps.decoding import Reranking, UnderWeights
from tandem.steps.roles import Streamed

if TYPE_CHECKING:
    import numpy as np

    from tandem.nets.causal_lm import CausalLm
    from tandem.nets.causal_lm_files import CausalLmFiles
    from tandem.search.lattice import Lattice
    from tandem.search.nbest import NBest, NeuralWeights

log = logging.getLogger(__name__)


class NeuralLm(Step):
    """A causal model of ``transformers``, known by the content of its files. The store holds no copy of them."""

    kind: ClassVar[str] = "neural_lm"
    model: str
    """A folder, or a name on the Hugging Face Hub."""
    revision: str | None = None

    unkeyed: ClassVar[frozenset[str]] = frozenset({"model", "revision"})

    @property
    def files(self) -> "CausalLmFiles":
        from tandem.nets.causal_lm_files import find_causal_lm

        return find_causal_lm(self.model, self.revision)

    def fingerprint(self, runner: Runner) -> Any:
        files = self.files
        return runner.store.content([files.config, files.tokenizer, *files.weights])

    def write(self, runner: Runner, folder: Path) -> None:
        self.read(runner, folder).prepare()

    def read(self, runner: Runner, folder: Path) -> "CausalLm":
        from tandem.nets.causal_lm import CausalLm

        model = CausalLm.read(self.files)
        model.device = runner.device
        return model


class NeuralScores(UnderWeights, Streamed):
    """The rows of ``NBest.measures`` for the ``count`` best word sequences of each lattice."""

    kind: ClassVar[str] = "neural_scores"
    file: ClassVar[str] = "measures.bin"
    model: NeuralLm
    count: PositiveInt

    @property
    def name(self) -> str:
        return f"neural scores of {self.lattices.data.name}"

    def lists(self, runner: Runner) -> Sequence["NBest"]:
        from tandem.runtime.threads import Lazy
        from tandem.search.nbest import NBest

        lattices = self.rescored(runner, self.lattices)
        return Lazy(lambda index: NBest.of(lattices[index], self.weights, self.count), range(len(lattices)))

    def rows(self, runner: Runner) -> Iterator["np.ndarray"]:
        from tandem.distributed.sharding import sharded_map

        lists = self.lists(runner)
        lm = self.lattices.lm
        given = runner.get(self.model), runner.get(self.rescore or lm), runner.get(lm.lexicon)
        return sharded_map(lambda index: lists[index].measures(*given), range(len(lists)), self.name)


class NeuralReranking(Reranking):
    """``scores`` under the fields of ``NeuralWeights``."""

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
        return Lazy(lambda index: lists[index].rescored(weights.changes(measures[index])), range(len(lists)))


class TuneNeural(Step):
    """The result is the ``NeuralWeights`` with the fewest errors."""

    kind: ClassVar[str] = "tune_neural"
    scores: NeuralScores
    unit: Unit = "words"

    def build(self, runner: Runner) -> "NeuralWeights":
        import numpy as np

        from tandem.evaluation.neural_tuning import ScoredList, tune_neural_weights
        from tandem.evaluation.wer import count_errors, tokens
        from tandem.runtime.threads import thread_map

        lists = self.scores.lists(runner)
        measures = runner.get(self.scores)
        lattices = self.scores.lattices
        lexicon = runner.get(lattices.lm.lexicon)
        utterances = runner.get(lattices.data).utterances

        def scored(index: int) -> ScoredList:
            best = lists[index]
            spoken = tokens(utterances[index].words, self.unit)
            errors = [count_errors(spoken, tokens(lexicon.decode(words), self.unit)).errors for words in best.words]
            return ScoredList(best.scores(self.scores.weights), measures[index], np.array(errors))

        weights = tune_neural_weights(thread_map(scored, range(len(lists)), "tune"))
        if not weights.neural:
            log.warning(f"{self.scores.model.model} does not help on dev, and gets the weight 0.")
        return weights
