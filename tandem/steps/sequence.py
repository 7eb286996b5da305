"""Sequence training: its lattices, its criterion, and model-space MPE and MMI."""

import importlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.steps.alignments import Align
from tandem.steps.base import Runner, Settings
from tandem.steps.decoding import Decoded
from tandem.steps.language import Ngram, SpokenWords
from tandem.steps.networks import HybridSystem
from tandem.steps.roles import Aligned, ModelAndHmm, System
from tandem.steps.systems import Fusion, GvpBackEnd, Reuse, Train

if TYPE_CHECKING:
    import numpy as np

    from tandem.hmm.hmm import Hmm
    from tandem.search.lattice import Lattice
    from tandem.search.phone_lattice import PhoneLattice
    from tandem.training.criteria import LatticeSet, Trainable

UNSAYABLE = -1.0  # for each frame: the score of a transcript that the language model forbids
USUAL_SMOOTHING = {"mpe": 50.0, "mmi": 400.0}  # frames, as in Kaldi's recipes
TRAINABLE = "a GMM, an SGMM or PLDA"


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


def __getattr__(name: str) -> Any:
    """The steps of LAT-BN, which earlier releases have in this module."""
    if name not in ("Retraining", "Retrained", "RetrainedSystem"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("tandem.steps.lat_bn"), name)
