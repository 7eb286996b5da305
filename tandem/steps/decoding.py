"""Decoding to lattices, tuning the weights on them, and reading off the words."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from tandem.steps.base import Rate, Result, Runner, Settings, Step, Unit
from tandem.steps.estimated_lexicon import EstimatedLexicon
from tandem.steps.keys import BringsUtterances
from tandem.steps.language import DecodingGraph, Ngram, RescoringLm
from tandem.steps.roles import Data, Streamed, System

if TYPE_CHECKING:
    from torch import Tensor

    from tandem.decoding.hypotheses import BestWords
    from tandem.decoding.rounds import TunedWeights
    from tandem.decoding.words import WordReader
    from tandem.search.lattice import Lattice
    from tandem.search.options import Beams, Weights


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
        beam_weight: The highest ``lm_weight`` at which the beams are as given. Above it they narrow, to half at most,
            so that the search does not slow down as tuning raises the weight. Without it, they never do.
    """

    beam: PositiveFloat = 13.0
    lattice_beam: NonNegativeFloat = 6.0
    max_active: PositiveInt = 7000
    min_active: NonNegativeInt = 200
    lm_weight: PositiveFloat = 12.0
    insertion_penalty: float = 0.0
    beam_weight: PositiveFloat | None = None

    added: ClassVar[frozenset[str]] = frozenset({"beam_weight"})

    @property
    def beams(self) -> "Beams":
        from tandem.search.options import Beams

        return Beams(self.beam, self.lattice_beam, self.max_active, self.min_active, self.beam_weight)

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

    def frames(self, runner: Runner) -> Sequence["Tensor"]:
        """The frames ``[T, D]`` of each utterance that is decoded."""
        return self.system.scored.frames(runner, self.data)

    def decode(self, runner: Runner, finish: Callable[[int, "Lattice"], Any]) -> Iterator[Any]:
        """What ``finish`` makes of each utterance's number and lattice."""
        from tandem.decoding.lattices import search_lattices
        from tandem.search.decoder import Decoder

        model, hmm = self.system.load(runner)
        frames = self.frames(runner)
        decoder = Decoder(
            model=model,
            hmm=hmm,
            graph=runner.get(self.graph.replace(lm=self.language_model(runner))),
            weights=self.search.weights,
            beams=self.search.beams,
            engine=runner.engine,
        )
        return search_lattices(decoder, frames, self.name, finish)


class Lattices(Decoded[Sequence["Lattice"]]):
    """The lattice of each utterance, with acoustic and graph scores kept apart.

    Args:
        every: Only one utterance in so many is decoded, as in the first rounds of tuning.
    """

    kind: ClassVar[str] = "lattices"
    every: PositiveInt = 1

    added: ClassVar[frozenset[str]] = Decoded.added | {"every"}

    @property
    def name(self) -> str:
        return f"decode {self.data.name}" if self.every == 1 else f"decode 1/{self.every} of {self.data.name}"

    def frames(self, runner: Runner) -> Sequence["Tensor"]:
        from tandem.runtime.threads import Lazy

        frames = super().frames(runner)
        return Lazy(frames.__getitem__, range(0, len(frames), self.every))

    def under(self, weights: "Weights") -> "Lattices":
        """The same decoding, searched with other weights."""
        return self.replace(search=self.search.replace(**vars(weights)))

    def reader(self, runner: Runner, weights: "Weights") -> "WordReader":
        """What reads the words of these lattices under ``weights``."""
        from tandem.decoding.words import WordReader

        return WordReader(runner.get(self.lm.lexicon), weights, runner.get(self.system).hmm.clock)

    def rows(self, runner: Runner) -> Iterator[Any]:
        return self.decode(runner, lambda index, lattice: lattice)

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.decoding.lattices import write_lattices

        write_lattices(self.rows(runner), folder)

    def read(self, runner: Runner, folder: Path) -> Sequence["Lattice"]:
        from tandem.decoding.lattices import read_lattices

        return read_lattices(folder)


class FromLattices(Step[Result]):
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

    def rescored(self, runner: Runner, decoding: Lattices) -> Sequence["Lattice"]:
        from tandem.corpora.utterances import speaker_ranges
        from tandem.decoding.passes import after_pass, lattice_passes

        lattices = runner.get(decoding)
        speakers = speaker_ranges(runner.get(decoding.data).utterances[:: decoding.every])
        passes = lattice_passes(
            reader=decoding.reader(runner, decoding.search.weights),
            graph_lm=cache(lambda: runner.get(decoding.lm)),
            rescoring_lm=runner.get(self.rescore) if self.rescore else None,
            cache_weight=self.cache_weight,
        )
        for lattice_pass in passes:
            lattices = after_pass(lattice_pass, lattices, speakers)
        return lattices

    def markup(self, runner: Runner) -> str | None:
        """For the keys of steps that count errors: release 0.1.0 took sclite's markup in references for words."""
        from tandem.evaluation.references import has_markup

        utterances = runner.get(self.lattices.data).utterances
        return "markup" if any(has_markup(utterance.words) for utterance in utterances) else None


class Tune(FromLattices["TunedWeights"]):
    """The LM weight and the insertion penalty that give the fewest errors on the data of ``lattices``.

    The data is decoded again until the best LM weight is near that of the search. Of six minutes or more, the first
    rounds take only a part.

    Args:
        unit: What errors are counted in.
    """

    kind: ClassVar[str] = "tune"
    version: ClassVar[int] = 4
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

    def build(self, runner: Runner) -> "TunedWeights":
        from tandem.decoding.tuner import Tuner

        dev = self.lattices
        tuner = Tuner(dev.reader(runner, dev.search.weights), runner.get(dev.data).utterances, self.unit)
        return tuner.weights(lambda weights, every: self.rescored(runner, dev.under(weights).replace(every=every)))

    def read(self, runner: Runner, folder: Path) -> "TunedWeights":
        from tandem.decoding.rounds import TunedWeights

        return TunedWeights(*super().read(runner, folder))


class UnderWeights(FromLattices[Result]):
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

    def reader(self, runner: Runner) -> "WordReader":
        return self.lattices.reader(runner, self.weights)


class Reranking(Settings):
    """A last pass, whose lattices hold the best word sequences with new scores."""

    def lattices(self, runner: Runner) -> Sequence["Lattice"]:
        raise NotImplementedError


class FromFinalLattices(UnderWeights[Result]):
    """A step that reads the lattices of the last pass, after all rescoring.

    Args:
        reranking: The N-best rescoring whose lattices are read in place of ``lattices``.
    """

    reranking: Reranking | None = None

    added: ClassVar[frozenset[str]] = FromLattices.added | {"reranking"}

    def final_lattices(self, runner: Runner) -> Sequence["Lattice"]:
        return self.reranking.lattices(runner) if self.reranking else self.rescored(runner, self.lattices)


class Hypotheses(FromFinalLattices["BestWords"]):
    """The best words of each lattice under the given weights, and the lattices' oracle errors."""

    kind: ClassVar[str] = "hypotheses"

    def fingerprint(self, runner: Runner) -> Any:
        return self.markup(runner)

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.decoding.hypotheses import best_words
        from tandem.formats import archive

        data = self.lattices.data
        best = best_words(self.reader(runner), self.final_lattices(runner), runner.get(data).utterances, data.name)
        archive.save(best._asdict(), folder)

    def read(self, runner: Runner, folder: Path) -> "BestWords":
        from tandem.decoding.hypotheses import BestWords
        from tandem.formats import archive

        return BestWords(**archive.load(folder))
