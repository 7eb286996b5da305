"""The steps that take a job from its trained system to words. A run and its plan both follow them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from tandem.config.job import Job
from tandem.decoding.language_options import LanguageOptions
from tandem.evaluation.scorer import tuning_unit
from tandem.steps.alignments import Align
from tandem.steps.base import Runner
from tandem.steps.data import Split
from tandem.steps.decoding import Lattices, Tune
from tandem.steps.estimated_lexicon import EstimatedLexicon
from tandem.steps.language import Ngram, RescoringLm
from tandem.steps.neural_lm import NeuralLm, NeuralReranking, NeuralScores, TuneNeural
from tandem.steps.ngram_tables import table_from
from tandem.steps.noisy import InConditions
from tandem.steps.roles import Data
from tandem.steps.untranscribed import transcribed_part
from tandem.steps.vocabulary import PieceTable, Vocabulary, has_pieces

if TYPE_CHECKING:
    from tandem.search.nbest import NeuralWeights
    from tandem.search.options import Weights


def scored_set(job: Job, runner: Runner, name: str) -> Data:
    """The step that gives the set ``name``, kept to the SNRs of ``decode.snrs`` if it has any of them."""
    data = Split(corpus=job.data, set=name)
    if job.decode.snrs:
        part = InConditions(data=data, snrs=job.decode.snrs)
        if any(part.chosen(runner)):
            return part
    return data


def dev_lattices(job: Job, runner: Runner) -> Lattices:
    """The step that decodes dev with the untuned weights. Other decodings are variations of it."""
    tying = job.system.tying
    lm = Ngram(corpus=job.data, lexicon=Vocabulary.of(job.data, tying.words, job.decode.rescore_lm))
    estimated = None
    if job.decode.estimate_lexicon:
        alignment = Align(system=job.system, data=transcribed_part(tying.utterances))
        estimated = EstimatedLexicon(lexicon=lm.lexicon, alignment=alignment)
    data = scored_set(job, runner, "dev")
    return Lattices(system=job.system, data=data, lm=lm, search=job.decode.search, lexicon=estimated)


@dataclass(frozen=True)
class Passes:
    """The search on the graph, then any rescoring: by a whole n-gram model, a cache of words and a neural model."""

    job: Job
    runner: Runner

    @cached_property
    def dev(self) -> Lattices:
        return dev_lattices(self.job, self.runner)

    @property
    def vocabulary(self) -> Vocabulary:
        return cast(Vocabulary, self.dev.lm.lexicon)

    @cached_property
    def rescore(self) -> RescoringLm | None:
        lm = self.dev.lm
        if source := LanguageOptions.of(data=self.job.data, decode=self.job.decode).rescoring_source:
            table = table_from(source, self.job.data, lm.lexicon)
            if has_pieces(self.runner, lm.lexicon):
                table = PieceTable(
                    corpus=self.job.data, lexicon=lm.lexicon, path=source.path, least_order=source.order or 1
                )
            return RescoringLm(table=table, lexicon=lm.lexicon)
        return RescoringLm(table=lm.table(self.runner), lexicon=lm.lexicon) if lm.is_pruned(self.runner) else None

    @property
    def rescoring(self) -> dict[str, Any]:
        """The fields of each step that reads lattices which say how it rescores them."""
        return {"rescore": self.rescore, "cache_weight": self.job.decode.cache_weight}

    @cached_property
    def neural_lm(self) -> NeuralLm | None:
        decode = self.job.decode
        return NeuralLm(model=decode.neural_lm, revision=decode.neural_revision) if decode.neural_lm else None

    @property
    def unit(self) -> Any:
        """What tuning counts errors in."""
        return tuning_unit(self.job.data.unit, has_pieces(self.runner, self.vocabulary))

    @cached_property
    def tuning(self) -> Tune | None:
        return Tune(lattices=self.dev, **self.rescoring, unit=self.unit) if self.job.decode.tune else None

    @cached_property
    def neural_tuning(self) -> TuneNeural | None:
        scores = self.neural_scores("dev") if self.tuning else None
        return TuneNeural(scores=scores, unit=self.unit) if scores else None

    @cached_property
    def weights(self) -> "Weights":
        return self.runner.get(self.tuning).best_weights if self.tuning else self.job.decode.weights

    @cached_property
    def neural_weights(self) -> "NeuralWeights":
        from tandem.search.nbest import NeuralWeights

        given = self.job.decode.neural_weight
        return self.runner.get(self.neural_tuning) if self.neural_tuning else NeuralWeights(given, given)

    def lattices(self, name: str) -> Lattices:
        """Dev keeps the lattices that it was tuned on. Other sets are searched with the tuned weights."""
        weights = self.runner.get(self.tuning).search_weights if self.tuning and name == "dev" else self.weights
        return self.dev.replace(data=scored_set(self.job, self.runner, name)).under(weights)

    def lattices_of(self, data: Data) -> Lattices:
        """The search of any other utterances, with the tuned weights."""
        return self.dev.replace(data=data).under(self.weights)

    def neural_scores(self, name: str) -> NeuralScores | None:
        return self._neural_scores_of(self.lattices(name)) if self.neural_lm else None

    def final_lattices(self, name: str) -> dict[str, Any]:
        """The fields of each step that reads the lattices of the set ``name`` after all passes."""
        return self.after_all_passes(self.lattices(name))

    def after_all_passes(self, lattices: Lattices) -> dict[str, Any]:
        """The fields of each step that reads ``lattices`` after all passes."""
        reranking = None
        if self.neural_lm:
            reranking = NeuralReranking(scores=self._neural_scores_of(lattices), **vars(self.neural_weights))
        return {"lattices": lattices, **self.rescoring, "reranking": reranking, **vars(self.weights)}

    def _neural_scores_of(self, lattices: Lattices) -> NeuralScores:
        given: dict[str, Any] = {"lattices": lattices, **self.rescoring, **vars(self.weights), "model": self.neural_lm}
        return NeuralScores(**given, count=self.job.decode.nbest)
