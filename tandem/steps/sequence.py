"""Sequence training: its lattices, model-space MPE and MMI, and the lattice-trained bottleneck."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, cast

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.steps.alignments import Align
from tandem.steps.base import Runner, Settings, Step
from tandem.steps.decoding import Decoded
from tandem.steps.designs import MlpDesign
from tandem.steps.features import Lda
from tandem.steps.language import Ngram, SpokenWords
from tandem.steps.networks import HybridSystem, Output
from tandem.steps.roles import Aligned, Features, ModelAndHmm, System
from tandem.steps.systems import Fusion, GvpBackEnd, Reuse, Train, require_gmm

if TYPE_CHECKING:
    import numpy as np

    from tandem.hmm.hmm import Hmm
    from tandem.nets.base import NetworkOutput
    from tandem.nets.mlp import Mlp
    from tandem.search.lattice import Lattice
    from tandem.search.phone_lattice import PhoneLattice
    from tandem.training.criteria import LatticeSet, Trainable
    from tandem.training.lat_bn import Point

UNSAYABLE = -1.0  # for each frame: the score of a transcript that the language model forbids
SETTLING_STEPS = 2  # of EM on the lattices' alignment: the indirect gradient takes the GMM for its ML estimate
USUAL_SMOOTHING = {"mpe": 50.0, "mmi": 400.0}  # frames, as in Kaldi's recipes
MOST_HIDDEN_BYTES = 8e9  # of an MLP's last hidden layer on disk; with more, LAT-BN runs the network in each pass
TRAINABLE = "a GMM, an SGMM or PLDA"
HIDDEN_BYTES_PER_SECOND = 100 * 4  # for each unit


class StoredLattices(NamedTuple):
    """The phone-marked lattices of a set, by the number of their utterance, and the numbers of those that align."""

    lattices: Sequence["PhoneLattice"]
    utterances: list[int]


class Beginning(NamedTuple):
    """What sequence training starts from: a model with its HMM, and the training and dev lattices."""

    model: "Trainable"
    hmm: "Hmm"
    train: "LatticeSet"
    dev: "LatticeSet"


class PhoneLattices(Decoded[StoredLattices]):
    """Phone-marked lattices with each arc's accuracy, for MPE and MMI.

    In training data, a lattice that lacks its transcript gets it as a path. If ``lm`` has an ``order``, the words that
    compete are those of the training transcripts, so no other word of the lexicon matters.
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

        from tandem.lexicon.lexicon import SILENCE, UNKNOWN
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
            if not labels[:1].any() or alignment.has_gaps(index):  # there is no whole reference
                return labels[:0]
            pauses = int((hmm.phone_spans(labels).unit == SILENCE).sum())
            # The reference's graph score: its words, each unknown one as a uniform choice, and its optional silences.
            lm_score = lm.score(word for word in words if word != UNKNOWN)
            lm_score -= words.count(UNKNOWN) * math.log(len(lexicon.words))
            graph_score = max(lm_score, UNSAYABLE * len(labels))
            graph_score += pauses * math.log(lexicon.silence_probability)
            graph_score += (len(words) + 1 - pauses) * math.log1p(-lexicon.silence_probability)
            reference = lattices.Path(labels, np.array(words), graph_score, 0.0, True)
            if training and lattice.oracle_errors(words):
                lattice = with_path(lattice, reference)
            return PhoneLattice.of(lattice, reference, hmm, self.search.weights).packed()

        return self.decode(runner, mark)

    def read(self, runner: Runner, folder: Path) -> StoredLattices:
        from tandem.frames.ragged import Ragged
        from tandem.runtime.threads import Lazy
        from tandem.search.phone_lattice import PhoneLattice

        packed = Ragged.read(folder / self.file)
        lattices = Lazy(lambda index: PhoneLattice.unpack(packed[index]), range(len(packed)))
        return StoredLattices(lattices, packed.lengths.nonzero()[0].tolist())


class Objective(Settings):
    """A sequence criterion on stored lattices, and when to stop training on it.

    Args:
        train: The lattices to train on, which must be of a training set.
        dev: The lattices whose expected phone accuracy chooses the iteration that is kept.
        criterion: Minimum phone error, or (boosted) maximum mutual information.
        boost: For MMI alone: what each phone error adds to a competing path's score.
        flatten: The acoustic scale is ``1 / (flatten * train.search.lm_weight)``, so that more rivals than in the
            search have some posterior.
        iterations: The most updates.
        patience: Training stops after this many updates in a row that do not improve on the best dev accuracy.
    """

    kind: ClassVar[str] = "objective"
    train: PhoneLattices
    dev: PhoneLattices
    criterion: Literal["mpe", "mmi"] = "mpe"
    boost: NonNegativeFloat = 0.5
    flatten: PositiveFloat = 2.0
    iterations: PositiveInt = 5
    patience: PositiveInt = 2

    @property
    def revision(self) -> str | None:
        """For keys: release 0.1.0's MMI counted the frames of unknown words."""
        return "without garbage" if self.criterion == "mmi" else None

    def check_inputs(self, runner: Runner, start: System, name: str) -> None:
        """Raise a ``TandemError`` unless the lattices can train ``start``. ``name`` is that of the training step."""
        if len({runner.key(system.tying) for system in (start, self.train.system, self.dev.system)}) > 1:
            raise TandemError(f"{name}: the model and its lattices have different trees. Give them one.")
        if not runner.resolve(self.train.data).for_training(runner):
            raise TandemError(f"{name}: {self.train.data.name} is not training data. Make the lattices of a train set.")

    def begin(self, runner: Runner, start: System, name: str) -> Beginning:
        """Load the system ``start`` and the lattices. ``name`` is that of the training step."""
        from tandem.lexicon.lexicon import GARBAGE
        from tandem.training.criteria import Criterion, LatticeSet, Trainable

        model, hmm = start.load(runner)
        if not isinstance(model, Trainable):  # a plugin's back end, which its settings cannot judge
            raise TandemError(
                f"{name}: sequence training needs {TRAINABLE}, not {type(model).__name__}. Set model=gmm."
            )
        criterion = Criterion(
            name=self.criterion,
            lm_weight=self.flatten * self.train.search.lm_weight,
            engine=runner.engine,
            boost=self.boost,
            garbage_states=hmm.tree.state_phone == GARBAGE,
        )
        train = runner.get(self.train)
        dev = runner.get(self.dev)
        return Beginning(
            model=model,
            hmm=hmm,
            train=LatticeSet(train.lattices, train.utterances, criterion),
            dev=LatticeSet(dev.lattices, dev.utterances, criterion),
        )


class Discriminative(System):
    """A system after MPE or MMI training by extended Baum-Welch.

    Args:
        start: The system to start from, whose model is a GMM, an SGMM, PLDA or tied PLDA. Its tree, its transitions
            and, unless others are given, its features are kept.
        objective: The criterion, its lattices, and when to stop.
        smoothing: The I-smoothing constant tau, in frames: towards the ML estimate for a GMM under MPE, and otherwise
            towards the previous model. Without it, 50 for MPE and 400 for MMI.
        damping: The constant E. A Gaussian's D is at least E times its denominator count. Larger values give shorter
            steps, in a subspace model too.
        update: For a subspace model: whether ``all`` its means and covariances move, or only the vectors and weights
            of its ``states``.
    """

    kind: ClassVar[str] = "discriminative"
    shared: ClassVar[bool] = True
    start: System
    objective: Objective
    smoothing: NonNegativeFloat | None = None
    damping: PositiveFloat = 3.0
    update: Literal["all", "states"] = "all"

    added: ClassVar[frozenset[str]] = frozenset({"update"})

    @model_validator(mode="before")
    @classmethod
    def _features_of_start(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return {"features": getattr(fields.get("start"), "features", None), **fields}

    @property
    def tau(self) -> float:
        return USUAL_SMOOTHING[self.objective.criterion] if self.smoothing is None else self.smoothing

    def keyed(self) -> dict[str, Any]:
        return {**super().keyed(), "smoothing": self.tau}

    @property
    def tying(self) -> Aligned:
        return self.start.tying

    def fingerprint(self, runner: Runner) -> Any:
        return self.objective.revision

    def check(self) -> None:
        start = self.start
        while isinstance(start, Reuse):
            start = start.model_of
        model = start.model if isinstance(start, Train) else start
        if isinstance(model, GvpBackEnd | HybridSystem | Fusion):
            raise TandemError(
                f"{self.name}: {self.objective.criterion.upper()} needs {TRAINABLE}, "
                f"but the model of {start.name} is of kind {model.kind}. Give it one of those."
            )

    def check_inputs(self, runner: Runner) -> None:
        self.objective.check_inputs(runner, self.start, self.name)

    def build(self, runner: Runner) -> ModelAndHmm:
        from tandem.training.sequence import ExtendedBaumWelch, ascend

        objective = self.objective
        beginning = objective.begin(runner, self.start, self.name)
        ascent = ExtendedBaumWelch(
            train=beginning.train,
            train_frames=self.features.extract(runner, objective.train.data).tensors,
            dev=beginning.dev,
            dev_frames=self.features.extract(runner, objective.dev.data).tensors,
            smoothing=self.tau,
            damping=self.damping,
            device=runner.device,
            shared=self.update == "all",
        )
        best = ascend(ascent, beginning.model, objective.iterations, objective.patience, runner.progress)
        return ModelAndHmm(best, beginning.hmm)


class Retraining(Step["Point"]):
    """LAT-BN (Liu 2014): a bottleneck extractor retrained on lattices, for the GMM that models its output.

    Args:
        start: A GMM system of any network's bottleneck features alone, of those that an earlier LAT-BN made, or of an
            LDA, which is a network of one layer.
        objective: The criterion, its lattices, and when to stop.
        indirect: Whether the GMM is re-estimated after each step, and the gradient includes that effect, as in fMPE.
            Otherwise the GMM stays fixed.
        layers: Whether only the ``bottleneck`` layer moves, or ``all`` layers up to it, which needs an MLP.
    """

    kind: ClassVar[str] = "lat_bn"
    version: ClassVar[int] = 2
    shared: ClassVar[bool] = True
    start: System
    objective: Objective
    indirect: bool = True
    layers: Literal["bottleneck", "all"] = "bottleneck"

    @model_validator(mode="after")
    def _has_bottleneck(self) -> "Retraining":
        origin = self.origin
        if isinstance(origin, Lda):
            return self
        if not (type(origin) is Output and origin.chosen == "bottleneck"):
            raise ValueError("start must model an LDA, or a network's bottleneck alone; choose a net that has one")
        if self.layers == "all" and not isinstance(origin.network.net, MlpDesign):
            raise ValueError("layers=all needs a net of kind mlp; choose net=bottleneck, or layers=bottleneck")
        return self

    @property
    def rounds(self) -> list["Retraining"]:
        """This training, and the earlier ones that it goes on from, the first of them first."""
        features = self.start.features
        return [*features.retraining.rounds, self] if isinstance(features, Retrained) else [self]

    @property
    def origin(self) -> Features:
        """The features before any LAT-BN."""
        return self.rounds[0].start.features

    def fingerprint(self, runner: Runner) -> Any:
        return self.objective.revision

    def check(self) -> None:
        require_gmm(self.start, needed_by=f"{self.name}: LAT-BN")

    def check_inputs(self, runner: Runner) -> None:
        self.objective.check_inputs(runner, self.start, self.name)

    def build(self, runner: Runner) -> "Point":
        from tandem.nets.mlp import Mlp

        transform: Any = runner.get(self.start.features)
        network: Any = Mlp.of_projection(transform) if isinstance(self.start.features, Lda) else transform.network
        if not (hidden := self.stored_hidden(runner)):
            return self._climb(runner, network, cast(Features, self.origin.sources[0]))
        layer = network.get_submodule(network.bottleneck_path)
        best = self._climb(runner, Mlp.linear(layer.weight, layer.bias), hidden)
        return replace(best, network=network.with_bottleneck(best.network.narrow))

    def stored_hidden(self, runner: Runner) -> Output | None:
        """The input of the bottleneck layer, if it is kept on disk so that the layers below run only once."""
        origin = self.origin
        if not isinstance(origin, Output) or any(training.layers == "all" for training in self.rounds):
            return None
        if isinstance(net := origin.network.net, MlpDesign):
            seconds = sum(utterance.seconds for utterance in runner.get(self.objective.train.data).utterances)
            if not net.hidden or seconds * HIDDEN_BYTES_PER_SECOND * net.hidden[-1] > MOST_HIDDEN_BYTES:
                return None
        return origin.replace(layer="hidden")

    def _climb(self, runner: Runner, network: "Mlp", inputs: Features) -> "Point":
        from tandem.models.gmm import Gmm
        from tandem.training.lat_bn import LatBn, Point
        from tandem.training.sequence import ascend

        objective = self.objective
        beginning = objective.begin(runner, self.start, self.name)
        ascent = LatBn(
            train=beginning.train,
            train_inputs=inputs.extract(runner, objective.train.data),
            dev=beginning.dev,
            dev_inputs=inputs.extract(runner, objective.dev.data),
            device=runner.device,
            indirect=self.indirect,
            all_layers=self.layers == "all",
        )
        if not isinstance(beginning.model, Gmm):
            raise TandemError(f"{self.name}: LAT-BN needs a GMM, not {type(beginning.model).__name__}. Set model=gmm.")
        point = Point(network, beginning.model)
        if self.indirect:
            for _ in range(SETTLING_STEPS):
                point = ascent.reestimated(point, point)
        return ascend(ascent, point, objective.iterations, objective.patience, runner.progress)


class Retrained(Features["NetworkOutput"]):
    """The bottleneck features that LAT-BN ended with.

    Args:
        retraining: The LAT-BN training.
    """

    kind: ClassVar[str] = "lat_bn_features"
    retraining: Retraining

    @property
    def sources(self) -> Sequence[Features | int]:
        return self.retraining.start.features.sources

    @property
    def stored(self) -> bool:
        return True

    def build(self, runner: Runner) -> "NetworkOutput":
        from tandem.nets.base import NetworkOutput

        return NetworkOutput(runner.get(self.retraining).network, "bottleneck")


class RetrainedSystem(System):
    """The GMM system that LAT-BN ended with.

    Args:
        features: The retrained features, whose ``retraining`` also gives the GMM.
        iterations: Further EM iterations on those features, under the alignment of the training lattices.
    """

    kind: ClassVar[str] = "lat_bn_system"
    shared: ClassVar[bool] = True
    features: Retrained
    iterations: NonNegativeInt = 0

    @property
    def tying(self) -> Aligned:
        return self.features.retraining.start.tying

    def build(self, runner: Runner) -> ModelAndHmm:
        from tandem.training.alignment import AlignedFrames
        from tandem.training.divergence import require_no_nan

        retraining = self.features.retraining
        lattices = retraining.objective.train
        model = runner.get(retraining).model.to(runner.device)
        for _ in range(self.iterations):
            alignment = runner.get(Align(system=lattices.system, data=lattices.data))
            data = AlignedFrames(self.features.extract(runner, lattices.data), alignment, runner.device)
            model.update(data.total(model.accumulate))
        require_no_nan(model, "after the EM that follows LAT-BN")
        return ModelAndHmm(model, runner.get(retraining.start).hmm)
