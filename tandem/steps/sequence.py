"""Sequence training: its lattices, model-space MPE and MMI, and the lattice-trained bottleneck."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, cast

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.steps.alignments import Align
from tandem.steps.base import Runner, Settings, Step
from tandem.steps.decoding import Decoded
from tandem.steps.designs import MlpDesign
from tandem.steps.features import Lda
from tandem.steps.language import Ngram, SpokenWords
from tandem.steps.networks import Output
from tandem.steps.roles import Aligned, Features, System

if TYPE_CHECKING:
    import numpy as np

    from tandem.search.lattice import Lattice
    from tandem.search.phone_lattice import PhoneLattice
    from tandem.training.criteria import LatticeSet
    from tandem.transforms.base import Transform

UNSAYABLE = -1.0  # for each frame: the score of a transcript that the language model forbids
SETTLING_STEPS = 2  # of EM on the lattices' alignment: the indirect gradient takes the GMM for its ML estimate


class PhoneLattices(Decoded):
    """Phone-marked lattices with accuracies. In training data, one that lacks its transcript gets it as a path.

    The words that compete are those of the training transcripts, so no other word of the lexicon matters.
    The result is the lattices, and the numbers of the utterances that have one: those that align.
    """

    kind: ClassVar[str] = "phone_lattices"
    read_in_part: ClassVar[frozenset[str]] = frozenset({"lm"})

    def reads(self, runner: Runner) -> Any:
        alignment = Align(system=self.system, data=self.data)
        training = runner.resolve(self.data).for_training(runner)
        return runner.key(self.language_model(runner)), runner.key(alignment), training

    def language_model(self, runner: Runner) -> Ngram:
        if not self.lm.order:  # the user's own model, whose words all compete
            return self.lm
        return self.lm.replace(lexicon=SpokenWords(lexicon=self.lm.lexicon, data=self.lm.corpus.transcribed(runner)))

    @property
    def name(self) -> str:
        return f"lattices of {self.data.name}"

    def rows(self, runner: Runner) -> Iterator["np.ndarray"]:
        import numpy as np

        from tandem.hmm.lexicon import SILENCE, UNKNOWN
        from tandem.search import lattice as lattices
        from tandem.search.phone_lattice import PhoneLattice, with_path

        alignment = runner.get(Align(system=self.system, data=self.data))
        lm = runner.get(self.language_model(runner))
        lexicon = runner.get(self.language_model(runner).lexicon)
        utterances = runner.get(self.data).utterances
        hmm = alignment.hmm
        training = runner.resolve(self.data).for_training(runner)

        def mark(index: int, lattice: "Lattice") -> np.ndarray:
            labels = alignment[index]
            words = lexicon.encode(utterances[index].words)
            if not labels[:1].any():
                return labels[:0]
            pauses = int((hmm.phone_spans(labels).unit == SILENCE).sum())
            score = lm.score(word for word in words if word != UNKNOWN) - words.count(UNKNOWN) * math.log(
                len(lexicon.words)
            )
            score = max(score, UNSAYABLE * len(labels)) + pauses * math.log(lexicon.silence_probability)
            score += (len(words) + 1 - pauses) * math.log1p(-lexicon.silence_probability)
            reference = lattices.Path(labels, np.array(words), score, 0.0, True)
            if training and lattice.oracle_errors(words):
                lattice = with_path(lattice, reference)
            return PhoneLattice.of(lattice, reference, hmm, self.search.weights).packed()

        return self.decode(runner, mark)

    def read(self, runner: Runner, folder: Path) -> tuple[Sequence["PhoneLattice"], list[int]]:
        from tandem.runtime.threads import Lazy
        from tandem.search.phone_lattice import PhoneLattice

        packed = super().read(runner, folder)
        lattices = Lazy(lambda index: PhoneLattice.unpack(packed[index]), range(len(packed)))
        return lattices, packed.lengths.nonzero()[0].tolist()


class Objective(Settings):
    """A criterion on stored lattices, and when to stop."""

    kind: ClassVar[str] = "objective"
    train: PhoneLattices
    dev: PhoneLattices
    criterion: Literal["mpe", "mmi"] = "mpe"
    boost: NonNegativeFloat = 0.5
    """Of MMI alone."""
    flatten: PositiveFloat = 2.0
    """The densities count this many times less than in the search, so that more rivals have a share."""
    iterations: PositiveInt = 5
    patience: PositiveInt = 2

    def begin(self, runner: Runner, start: System, name: str) -> tuple[Any, Any, list["LatticeSet"]]:
        """The GMM and the HMM of ``start``, and the two sets of lattices."""
        from tandem.models.gmm import Gmm
        from tandem.training.criteria import Criterion, LatticeSet

        if len({runner.key(system.tying) for system in (start, self.train.system, self.dev.system)}) > 1:
            raise TandemError(f"{name}: the model and its lattices have different trees. Give them one.")
        if not runner.resolve(self.train.data).for_training(runner):
            raise TandemError(f"{name}: {self.train.data.name} is not training data. Make the lattices of a train set.")
        model, hmm = start.load(runner)
        if not isinstance(model, Gmm):
            raise TandemError(f"{name}: sequence training needs a GMM, not {type(model).__name__}. Set model=gmm.")
        criterion = Criterion(self.criterion, self.flatten * self.train.search.lm_weight, runner.engine, self.boost)
        stored = map(runner.get, (self.train, self.dev))
        return model, hmm, [LatticeSet(lattices, utterances, criterion) for lattices, utterances in stored]


class Discriminative(System):
    """The GMM of ``start`` after extended Baum-Welch updates. ``smoothing`` is tau and ``damping`` is E."""

    kind: ClassVar[str] = "discriminative"
    shared: ClassVar[bool] = True
    start: System
    objective: Objective
    smoothing: NonNegativeFloat = 50.0
    damping: PositiveFloat = 3.0

    @model_validator(mode="before")
    @classmethod
    def _features_of_start(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return {"features": getattr(fields.get("start"), "features", None), **fields}

    @property
    def tying(self) -> Aligned:
        return self.start.tying

    def build(self, runner: Runner) -> Any:
        from tandem.training.sequence import ExtendedBaumWelch, ascend

        objective = self.objective
        model, hmm, (train, dev) = objective.begin(runner, self.start, self.name)
        frames = [self.features.extract(runner, step.data).tensors for step in (objective.train, objective.dev)]
        ascent = ExtendedBaumWelch(train, frames[0], dev, frames[1], self.smoothing, self.damping, runner.device)
        return ascend(ascent, model, objective.iterations, objective.patience, runner.progress), hmm


class Retraining(Step):
    """LAT-BN on ``start``, a GMM system of bottleneck features alone, or of an LDA, which is a network of one layer.

    The result has the new network and its GMM.
    """

    kind: ClassVar[str] = "lat_bn"
    shared: ClassVar[bool] = True
    start: System
    objective: Objective
    indirect: bool = True
    layers: Literal["bottleneck", "all"] = "bottleneck"

    @model_validator(mode="after")
    def _has_bottleneck(self) -> "Retraining":
        if isinstance(self.start.features, Lda):
            return self
        if not (isinstance(self.start.features, Output) and self.start.features.chosen == "bottleneck"):
            raise ValueError("start must model an LDA, or a network's bottleneck alone; choose a net that has one")
        if not isinstance(self.start.features.network.net, MlpDesign):
            raise ValueError("LAT-BN retrains only a net of kind mlp; choose net=bottleneck")
        return self

    def build(self, runner: Runner) -> Any:
        from tandem.nets.mlp import Mlp
        from tandem.training import lat_bn
        from tandem.training.sequence import ascend

        objective = self.objective
        source = cast(Features, self.start.features.sources[0])
        transform = runner.get(self.start.features)
        network = Mlp.of_projection(transform) if isinstance(self.start.features, Lda) else transform.network
        model, _, (train, dev) = objective.begin(runner, self.start, self.name)
        inputs = [source.extract(runner, step.data) for step in (objective.train, objective.dev)]
        ascent = lat_bn.LatBn(train, inputs[0], dev, inputs[1], runner.device, self.indirect, self.layers == "all")
        point = lat_bn.Point(network, model)
        for _ in range(SETTLING_STEPS * self.indirect):
            point = ascent.reestimated(point, point)
        return ascend(ascent, point, objective.iterations, objective.patience, runner.progress)


class Retrained(Features):
    """The bottleneck features that ``retraining`` ended with."""

    kind: ClassVar[str] = "lat_bn_features"
    retraining: Retraining

    @property
    def sources(self) -> Sequence[Features | int]:
        return self.retraining.start.features.sources

    @property
    def stored(self) -> bool:
        return True

    def build(self, runner: Runner) -> "Transform":
        from tandem.nets.base import NetworkOutput

        return NetworkOutput(runner.get(self.retraining).network, "bottleneck")


class RetrainedSystem(System):
    """The GMM that LAT-BN ended with, after ``iterations`` more of EM on the new features."""

    kind: ClassVar[str] = "lat_bn_system"
    shared: ClassVar[bool] = True
    features: Retrained
    iterations: NonNegativeInt = 0

    @property
    def tying(self) -> Aligned:
        return self.features.retraining.start.tying

    def build(self, runner: Runner) -> Any:
        from tandem.training.alignment import AlignedFrames

        retraining = self.features.retraining
        lattices = retraining.objective.train
        model = runner.get(retraining).model.to(runner.device)
        for _ in range(self.iterations):
            alignment = runner.get(Align(system=lattices.system, data=lattices.data))
            data = AlignedFrames(self.features.extract(runner, lattices.data), alignment, runner.device)
            model.update(data.total(model.accumulate))
        return model, runner.get(retraining.start)[1]
