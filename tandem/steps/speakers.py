"""Features normalised for the speaker: fMLLR (CMLLR) and VTLN."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator

from tandem.errors import TandemError
from tandem.steps.alignments import Align
from tandem.steps.base import Runner, Step
from tandem.steps.corpora import Corpus
from tandem.steps.decoding import Search
from tandem.steps.front_ends import FrontEnd, Pitch, Snr
from tandem.steps.keys import describe
from tandem.steps.language import DecodingGraph, Ngram
from tandem.steps.networks import HybridSystem
from tandem.steps.roles import Aligned, Data, Features, System
from tandem.steps.systems import Fusion, GvpBackEnd, Reuse, Train
from tandem.steps.vocabulary import Vocabulary
from tandem.store.store import digest

if TYPE_CHECKING:
    from torch import Tensor

    from tandem.adaptation.two_pass import FirstPass, TwoPass
    from tandem.features.bands import BandFrontEnd
    from tandem.fst.graph import Graph
    from tandem.hmm.hmm import Hmm
    from tandem.training.alignment import Alignment
    from tandem.transforms.base import Transform
    from tandem.transforms.cmllr import Cmllr

log = logging.getLogger(__name__)


class WithFirstPass(Features["FirstPass"]):
    """Features that need a first decoding pass over each speaker's utterances.

    Args:
        first_pass: The system that decodes in that pass.
        corpus: The corpus whose language model the pass decodes with.
        search: The beams and the weights of the pass. ``lattice_beam`` has no effect where only the best path is kept.
    """

    first_pass: System
    corpus: Corpus
    search: Search

    read_in_part: ClassVar[frozenset[str]] = frozenset({"corpus"})
    of_the_search: ClassVar[frozenset[str]] = frozenset({"search"})
    """Fields that matter only where the first pass decodes."""

    @property
    def stored(self) -> bool:
        return True

    @property
    def graph(self) -> Step["Graph"]:
        tying = self.first_pass.tying
        lm = Ngram(corpus=self.corpus, lexicon=Vocabulary.of(self.corpus, tying.words))
        return DecodingGraph(lm=lm, tying=tying)

    def fingerprint(self, runner: Runner) -> Any:
        return runner.engine.name, runner.key(self.graph)

    def identity(self, runner: Runner) -> str:
        """Without the search and its graph, which training data never meets."""
        fields = {name: value for name, value in self.read_directly().items() if name not in self.of_the_search}
        return f"{self.kind}-{digest([self.version, describe(fields, runner.identity), runner.engine.name])}"

    def first_passes(self, runner: Runner) -> set[str]:
        return {runner.key(self), *super().first_passes(runner)}

    def write(self, runner: Runner, folder: Path) -> None:
        """The parts have entries of their own."""

    def decoding(self, runner: Runner, lattices: bool = False) -> dict[str, Any]:
        """The arguments of ``FirstPass``, for a search that keeps ``lattices`` or only the best path."""
        beams = self.search.beams if lattices else replace(self.search.beams, lattice_beam=0.0)
        model, hmm = runner.get(self.first_pass)
        graph = runner.get(self.graph)
        return {"model": model, "hmm": hmm, "graph": graph, "weights": self.search.weights, "beams": beams}

    def prepared(self, runner: Runner, data: Data) -> tuple["Transform", list[Sequence["Tensor"]]]:
        transform, inputs = super().prepared(runner, data)
        cast("FirstPass", transform).use(runner.engine)
        return transform, inputs


class Adapted(WithFirstPass):
    """Features under each speaker's fMLLR (CMLLR) transform.

    ``first_pass`` aligns the transcripts of training data. Any other data it decodes, and the transcripts are not read.

    Args:
        input: The features ``[T, D]`` to transform.
        target: The system, of the same feature space, whose likelihood the transform maximises. Its model is a GMM,
            an SGMM, PLDA or tied PLDA.
        iterations: The EM iterations over the Gaussians' posteriors. The states stay those of the first pass.
        full_frames: A speaker with at least ``full_frames * D`` frames of speech gets a full transform, and one with
            fewer a diagonal one.
        diagonal_frames: A speaker with fewer frames of speech than this gets no transform.
        max_frames: About the most frames of a speaker that the transform is estimated from.
        posteriors: Whether each state of the first pass's lattice counts by its posterior, or only the best path does.
            ``first_pass`` and ``target`` then need the same tree.
    """

    kind: ClassVar[str] = "cmllr"
    input: Features
    target: System
    iterations: PositiveInt = 3
    full_frames: NonNegativeFloat = 15.0
    diagonal_frames: PositiveInt = 50
    max_frames: PositiveInt = 20_000
    posteriors: bool = False

    added: ClassVar[frozenset[str]] = frozenset({"posteriors"})
    of_the_search: ClassVar[frozenset[str]] = WithFirstPass.of_the_search | {"posteriors"}

    @property
    def sources(self) -> Sequence[Features]:
        return [self.input, self.first_pass.scored]

    def check(self) -> None:
        """What a plugin's back end makes is known only when it has been trained, so that passes."""
        system = self.target
        while isinstance(system, Reuse):
            system = system.model_of
        if isinstance(system, HybridSystem | Fusion):
            raise self._unfit_target(f"a {system.kind} system")
        if isinstance(system, Train) and isinstance(system.model, GvpBackEnd):
            raise self._unfit_target("a GVP-HMM")

    def _unfit_target(self, what: str) -> TandemError:
        return TandemError(
            f"{self.name}: CMLLR needs a GMM, an SGMM or PLDA as its target, but {self.target.name} is {what}. "
            "Give it one of those; the system after it may be any model."
        )

    def read(self, runner: Runner, folder: Path) -> "TwoPass":
        from tandem.adaptation.two_pass import TwoPass

        cmllr, target_hmm = self._estimator(runner)
        return TwoPass(cmllr, target_hmm, **self.decoding(runner, lattices=self.posteriors))

    def prepared(self, runner: Runner, data: Data) -> tuple["Transform", list[Sequence["Tensor"]]]:
        from tandem.runtime.threads import Lazy

        if runner.resolve(data).needs_first_pass(runner):
            return super().prepared(runner, data)
        fmllr, target_hmm = self._estimator(runner)
        alignment = runner.get(Align(system=self.first_pass, data=data))
        frames = self.input.frames(runner, data)
        states = Lazy(partial(_labelled_speech, alignment, target_hmm), range(len(frames)))
        return fmllr.to(runner.device), [frames, states]

    def fitted(self, data: Data, functions: Sequence[Any]) -> None:
        forms = Counter(function.form for function in functions)
        if forms["full"] < len(functions):
            log.warning(
                f"Of the {len(functions)} speakers of {data.name}, {forms['diagonal']} have speech enough only for a "
                f"diagonal CMLLR transform, and {forms['none']} for none."
            )

    def _estimator(self, runner: Runner) -> tuple["Cmllr", "Hmm"]:
        from tandem.models.gmm import Gmm
        from tandem.models.subspace import SubspaceModel
        from tandem.transforms.cmllr import Cmllr

        model, hmm = runner.get(self.target)
        first_hmm = runner.get(self.first_pass.tying).hmm
        if not isinstance(model, Gmm | SubspaceModel):
            raise self._unfit_target(f"a {type(model).__name__}")
        if (first_hmm.phones, first_hmm.topology) != (hmm.phones, hmm.topology):
            raise TandemError(f"{self.name}: first_pass and target differ in phones or topology. Give them the same.")
        if self.posteriors and runner.key(self.first_pass.tying) != runner.key(self.target.tying):
            raise TandemError(f"{self.name}: first_pass and target have different trees. Set posteriors=false.")
        cmllr = Cmllr(
            model,
            iterations=self.iterations,
            full_frames=self.full_frames,
            diagonal_frames=self.diagonal_frames,
            max_frames=self.max_frames,
        )
        return cmllr, hmm


def _labelled_speech(alignment: "Alignment", target: "Hmm", utterance: int) -> "Tensor":
    """The tied states ``[T]`` of an aligned ``utterance`` under ``target``; -1 where it is not labelled speech."""
    import torch

    from tandem.adaptation.two_pass import speech_states

    labels = alignment[utterance]
    states = speech_states(labels, len(labels), alignment.hmm, target)
    return states.masked_fill(torch.from_numpy(~alignment.is_labelled(utterance)), -1)


class OfFrontEnd(Features):
    """A part of VTLN, which works on a front end with a filter bank.

    Args:
        front_end: The front end whose filters are warped: ``mfcc``, ``fbank``, ``plp`` or ``msg``.
    """

    front_end: FrontEnd

    @field_validator("front_end")
    @classmethod
    def _has_filters(cls, front_end: FrontEnd) -> FrontEnd:
        if isinstance(front_end, Pitch | Snr):
            raise ValueError(f"{front_end.kind} has no filter bank to warp; choose mfcc, fbank, plp or msg")
        return front_end


class WarpFactor(OfFrontEnd):
    """Each speaker's VTLN warp factor, chosen by a classifier of the unwarped frames.

    The classifier has a GMM for each factor, and learns from a grid search on some training speakers.

    Args:
        alignment: The training utterances, and the phone states under which the grid search scores them.
        reach: The factors run from ``1 - reach`` to ``1 + reach``.
        step: The spacing of the factors.
        gaussians: The Gaussians in each factor's GMM.
        speakers: The most speakers that the classifier learns from.
        max_frames: About the most frames of each of those speakers.
        seed: Decides the random splits of the Gaussians.
    """

    kind: ClassVar[str] = "warp_factor"
    alignment: Aligned
    reach: float = Field(0.2, gt=0, le=0.25)
    step: float = Field(0.02, ge=0.005, le=0.1)
    gaussians: PositiveInt = 64
    speakers: PositiveInt = 100
    max_frames: PositiveInt = 2000
    seed: NonNegativeInt = 0

    added: ClassVar[frozenset[str]] = frozenset({"seed"})

    @property
    def sources(self) -> Sequence[Features]:
        return [self.front_end]

    @property
    def stored(self) -> bool:
        return True

    def estimated_width(self, runner: Runner) -> int:
        return 1

    def build(self, runner: Runner) -> "Transform":
        import torch

        from tandem.corpora.utterances import speaker_ranges
        from tandem.hmm.hmm import Hmm
        from tandem.runtime.threads import spread_out, thread_map
        from tandem.training.vtln import Sample, train_warp_classifier

        alignment = runner.get(self.alignment)
        dataset = runner.get(self.alignment.utterances)
        front_end = cast("BandFrontEnd", runner.get(self.front_end)).to(runner.device)
        waveforms = dataset.waveforms(self.front_end.sample_rate)
        monophones = Hmm.untrained(alignment.hmm.phones, alignment.hmm.topology)
        every_bin = torch.eye(len(front_end.filters), device=runner.device)  # filters that keep the spectrum

        def sample(utterances: range) -> Sample:
            spectra: list[Tensor] = []
            classes = []
            for index in (utterances[position] for position in spread_out(len(utterances))):
                if sum(map(len, spectra)) < self.max_frames:
                    spectra.append(front_end.spectrum(waveforms[index].to(runner.device), every_bin))
                    alignment.check_length(index, len(spectra[-1]))
                    classes.append(_labelled_speech(alignment, monophones, index))
            return Sample(spectra, torch.cat(classes).to(runner.device))

        speakers = speaker_ranges(dataset.utterances)
        chosen = [speakers[index] for index in spread_out(len(speakers))[: self.speakers]]
        samples = [speech for speech in thread_map(sample, chosen, self.name) if (speech.classes >= 0).sum() > 1]
        if not samples:
            raise TandemError(f"{self.name}: no speaker has aligned speech. Check the transcripts and the lexicon.")
        steps_each_way = round(self.reach / self.step)
        factors = [round(1 + self.step * index, 4) for index in range(-steps_each_way, steps_each_way + 1)]
        return train_warp_classifier(front_end, samples, factors, self.gaussians, runner.report, self.seed)


class Vtln(OfFrontEnd):
    """Vocal tract length normalisation: a front end with its filters warped for each speaker.

    Args:
        factor: Gives each speaker's warp factor.
    """

    kind: ClassVar[str] = "vtln"
    factor: WarpFactor

    @property
    def sources(self) -> Sequence[Features | int]:
        return [self.front_end.sample_rate, self.factor]

    @property
    def stored(self) -> bool:
        return True

    def estimated_width(self, runner: Runner) -> int:
        return self.front_end.estimated_width(runner)

    def build(self, runner: Runner) -> "Transform":
        from tandem.features.bands import Warped

        return Warped(cast("BandFrontEnd", runner.get(self.front_end)))
