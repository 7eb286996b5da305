"""Decoding to lattices, tuning the weights on them, and reading off the words."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from tandem.errors import some
from tandem.steps.base import Rate, Result, Runner, Settings, Step, Unit
from tandem.steps.estimated_lexicon import EstimatedLexicon
from tandem.steps.keys import BringsUtterances
from tandem.steps.language import DecodingGraph, Ngram, RescoringLm
from tandem.steps.roles import Data, Streamed, System

if TYPE_CHECKING:
    from tandem.search.lattice import Lattice
    from tandem.search.options import Beams, Weights

log = logging.getLogger(__name__)


class Search(Settings):
    """The pruning and the weights of a Viterbi beam search.

    A path scores ``acoustic / lm_weight + graph - insertion_penalty * words``. Beams are differences between such
    scores, as in Kaldi.

    Args:
        beam: How far below a frame's best score a token may lie and survive.
        lattice_beam: How far below the best path a path may lie and stay in the lattice.
        max_active: The most tokens that survive a frame. k2 treats it as a goal and not as a cap.
        min_active: The beam is widened to keep at least this many tokens in a frame.
        lm_weight: What acoustic log-likelihoods are divided by: the inverse of Kaldi's acoustic scale.
        insertion_penalty: What each word takes off a path's score.
    """

    beam: PositiveFloat = 13.0
    lattice_beam: NonNegativeFloat = 6.0
    max_active: PositiveInt = 7000
    min_active: NonNegativeInt = 200
    lm_weight: PositiveFloat = 12.0
    insertion_penalty: float = 0.0

    @property
    def beams(self) -> "Beams":
        from tandem.search.options import Beams

        return Beams(self.beam, self.lattice_beam, self.max_active, self.min_active)

    @property
    def weights(self) -> "Weights":
        from tandem.search.options import Weights

        return Weights(self.lm_weight, self.insertion_penalty)


class Decoded(Streamed[Result], BringsUtterances):
    """Something made of the thinned lattice of each utterance of ``data``.

    Args:
        system: The acoustic model that decodes, with its features and its tree.
        data: The utterances to decode.
        lm: The language model of the decoding graph (HCLG), with its lexicon.
        search: The beams and the weights.
        lexicon: A lexicon with estimated probabilities for the graph, in place of that of ``lm``.
    """

    file: ClassVar[str] = "arcs.bin"
    system: System
    data: Data
    lm: Ngram
    search: Search
    lexicon: EstimatedLexicon | None = None

    added: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    @property
    def graph(self) -> DecodingGraph:
        return DecodingGraph(lm=self.lm, tying=self.system.tying, lexicon=self.lexicon)

    def fingerprint(self, runner: Runner) -> Any:
        return runner.engine.name

    def needs_first_pass(self, runner: Runner) -> bool:
        return runner.resolve(self.data).needs_first_pass(runner)

    def language_model(self, runner: Runner) -> Ngram:
        """The language model of the HCLG that is searched."""
        return self.lm

    def decode(self, runner: Runner, finish: Callable[[int, "Lattice"], Any]) -> Iterator[Any]:
        """What ``finish`` makes of each utterance's number and lattice."""
        from tandem.distributed.sharding import sharded_map
        from tandem.runtime.threads import batched
        from tandem.search.decoder import Decoder

        model, hmm = self.system.load(runner)
        frames = self.system.scored.frames(runner, self.data)
        weights = self.search.weights
        graph = runner.get(self.graph.replace(lm=self.language_model(runner)))
        decoder = Decoder(model, hmm, graph, weights, self.search.beams, runner.engine)

        def decode_batch(batch: Sequence[int]) -> list[Any]:
            lattices = decoder([frames[index] for index in batch])
            return [finish(index, lattice.thinned(weights)) for index, lattice in zip(batch, lattices)]

        batches = batched(range(len(frames)), runner.engine.batch_size)
        return chain.from_iterable(sharded_map(decode_batch, batches, self.name))


class Lattices(Decoded):
    """The lattice of each utterance, with acoustic and graph scores kept apart."""

    kind: ClassVar[str] = "lattices"

    @property
    def name(self) -> str:
        return f"decode {self.data.name}"

    def rows(self, runner: Runner) -> Iterator[Any]:
        return self.decode(runner, lambda index, lattice: lattice)

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.frames.ragged import Ragged

        complete: list[bool] = []

        def arcs() -> Iterator[Any]:
            for lattice in self.rows(runner):
                complete.append(lattice.complete)
                yield lattice.arcs

        Ragged.write(folder / self.file, arcs())
        (folder / "complete.json").write_text(json.dumps(complete))

    def read(self, runner: Runner, folder: Path) -> Sequence["Lattice"]:
        from tandem.runtime.threads import Lazy
        from tandem.search.lattice import Lattice

        arcs = super().read(runner, folder)
        complete = json.loads((folder / "complete.json").read_text())
        return Lazy(lambda index: Lattice(arcs[index], complete[index]), range(len(arcs)))


class FromLattices(Step):
    """A step that reads lattices, rescored by any larger language model and then by any cache of words.

    Args:
        lattices: The decoding whose lattices are read.
        rescore: The n-gram model whose scores replace those of the graph's model.
        cache_weight: The share of the unigram that goes to the words of each speaker's other lattices.
    """

    lattices: Lattices
    rescore: RescoringLm | None = None
    cache_weight: Rate = 0.0

    added: ClassVar[frozenset[str]] = frozenset({"cache_weight"})

    def rescored(self, runner: Runner, step: Lattices) -> Sequence["Lattice"]:
        from tandem.corpora.utterances import speaker_ranges
        from tandem.decoding.word_cache import WordCache
        from tandem.runtime.threads import Lazy, thread_map

        lattices = self._under_ngrams(runner, step)
        if not self.cache_weight:
            return lattices
        graph_lm = runner.get(step.lm)
        speakers = speaker_ranges(runner.get(step.data).utterances)

        def cache_of(utterances: range) -> WordCache:
            return WordCache(
                (lattices[index] for index in utterances), step.search.weights, graph_lm, self.cache_weight
            )

        speaker_caches = thread_map(cache_of, speakers, "count words")
        caches = [cache for cache, utterances in zip(speaker_caches, speakers) for _ in utterances]
        return Lazy(lambda index: caches[index].rescored(lattices[index]), range(len(lattices)))

    def _under_ngrams(self, runner: Runner, step: Lattices) -> Sequence["Lattice"]:
        from tandem.runtime.threads import Lazy

        lattices = runner.get(step)
        if self.rescore is None:
            return lattices
        graph_lm = runner.get(step.lm)
        rescoring_lm = runner.get(self.rescore)
        return Lazy(lambda index: lattices[index].with_language_model(graph_lm, rescoring_lm), range(len(lattices)))

    def markup(self, runner: Runner) -> str | None:
        """For the keys of steps that count errors: release 0.1.0 took sclite's markup in references for words."""
        from tandem.evaluation.references import has_markup

        utterances = runner.get(self.lattices.data).utterances
        return "markup" if any(has_markup(utterance.words) for utterance in utterances) else None


class Tune(FromLattices):
    """The LM weight and the insertion penalty that give the fewest errors on the data of ``lattices``.

    The data is decoded again until the best LM weight is near that of the search. The result is the best ``Weights``,
    and those of the search whose lattices showed it.

    Args:
        unit: What errors are counted in.
    """

    kind: ClassVar[str] = "tune"
    version: ClassVar[int] = 2
    added: ClassVar[frozenset[str]] = FromLattices.added | {"unit"}
    unit: Unit = "words"

    read_in_part: ClassVar[frozenset[str]] = frozenset({"lattices"})

    @property
    def first_lattices(self) -> Lattices:
        from tandem.decoding.tuning import search_weight

        search = self.lattices.search
        return self.lattices.replace(search=search.replace(lm_weight=search_weight(search.lm_weight)))

    def reads(self, runner: Runner) -> Any:
        return runner.key(self.first_lattices)

    def fingerprint(self, runner: Runner) -> Any:
        return self.markup(runner)

    def build(self, runner: Runner) -> tuple["Weights", "Weights"]:
        from tandem.decoding.rounds import tune_in_rounds

        def best_after(searched: "Weights") -> "Weights":
            search = self.lattices.search.replace(**vars(searched))
            return self._best(runner, self.lattices.replace(search=search))

        return tune_in_rounds(self.lattices.search.weights, best_after)

    def _best(self, runner: Runner, step: Lattices) -> "Weights":
        import numpy as np

        from tandem.decoding.tuning import tune
        from tandem.evaluation.wer import count_errors, tokens
        from tandem.runtime.threads import thread_map

        lattices = self.rescored(runner, step)
        lexicon = runner.get(step.lm.lexicon)
        utterances = runner.get(step.data).utterances

        def errors(grid: Sequence["Weights"]) -> Sequence[int]:
            """The errors of the whole set at each point of ``grid``."""

            def utterance_errors(index: int) -> list[int]:
                lattice = lattices[index]
                hypotheses = [tuple(lattice.best_words(weights).tolist()) for weights in grid]
                reference = tokens(utterances[index].words, self.unit)
                errors_of = {
                    words: count_errors(reference, tokens(lexicon.decode(words), self.unit)).errors
                    for words in set(hypotheses)
                }
                return [errors_of[words] for words in hypotheses]

            by_utterance = list(thread_map(utterance_errors, range(len(lattices)), "tune"))
            return np.sum(by_utterance, axis=0).tolist()

        return tune(errors, step.search.weights)


class UnderWeights(FromLattices):
    """A step that reads paths off lattices, under weights that may differ from those of the search.

    Args:
        lm_weight: What acoustic log-likelihoods are divided by.
        insertion_penalty: What each word takes off a path's score.
    """

    lm_weight: PositiveFloat
    insertion_penalty: float

    @property
    def weights(self) -> "Weights":
        from tandem.search.options import Weights

        return Weights(self.lm_weight, self.insertion_penalty)


class Reranking(Settings):
    """A last pass, whose lattices hold the best word sequences with new scores."""

    def lattices(self, runner: Runner) -> Sequence["Lattice"]:
        raise NotImplementedError


class FromFinalLattices(UnderWeights):
    """A step that reads the lattices of the last pass, after all rescoring.

    Args:
        reranking: The N-best rescoring whose lattices are read in place of ``lattices``.
    """

    reranking: Reranking | None = None

    added: ClassVar[frozenset[str]] = FromLattices.added | {"reranking"}

    def final_lattices(self, runner: Runner) -> Sequence["Lattice"]:
        return self.reranking.lattices(runner) if self.reranking else self.rescored(runner, self.lattices)


class Hypotheses(FromFinalLattices):
    """The best words of each lattice under the given weights, and the lattices' oracle errors."""

    kind: ClassVar[str] = "hypotheses"

    def fingerprint(self, runner: Runner) -> Any:
        return self.markup(runner)

    def build(self, runner: Runner) -> dict[str, Any]:
        from tandem.evaluation.references import plain_words
        from tandem.runtime.threads import thread_map

        lattices = self.final_lattices(runner)
        lexicon = runner.get(self.lattices.lm.lexicon)
        utterances = runner.get(self.lattices.data).utterances
        weights = self.weights

        def read_off(index: int) -> tuple[list[str], int, bool]:
            lattice = lattices[index]
            oracle = lattice.oracle_errors(lexicon.encode(plain_words(utterances[index].words)))
            return lexicon.decode(lattice.best_words(weights)), oracle, lattice.complete

        words, oracle, complete = zip(*thread_map(read_off, range(len(lattices)), "best paths"))
        partial = [utterance.id for utterance, is_complete in zip(utterances, complete) if not is_complete]
        if partial:
            log.warning(
                f"The search reached no final state in {len(partial)} utterances of {self.lattices.data.name}, "
                f"so their best partial results are scored: {some(partial)}. A wider decode.beam may help."
            )
        return {"words": words, "oracle_errors": sum(oracle), "partial": partial}
