"""Systems trained by EM, and their back ends: the ``model`` group."""

from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Rate, Runner, Settings
from tandem.steps.features import Combine
from tandem.steps.networks import HybridSystem
from tandem.steps.roles import Aligned, Features, ModelAndHmm, System

if TYPE_CHECKING:
    from tandem.training.viterbi import Recipe


class BackEnd(Settings):
    """A kind of acoustic model that EM trains, with its size and its schedule.

    Args:
        iterations: The number of EM iterations.
        realign: The iterations, counted from 1, before which the data is aligned again.
    """

    iterations: PositiveInt
    realign: tuple[PositiveInt, ...] = ()

    def scored(self, features: Features) -> Features:
        """What the model scores, given the ``features`` of its system."""
        return features

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        """How the model of ``system`` starts and grows."""
        raise NotImplementedError


class GmmBackEnd(BackEnd):
    """Diagonal GMMs, grown by splitting over the first three quarters of the iterations.

    Args:
        gaussians: The final number of Gaussians in all. Without it, one for every 100 frames, up to 150,000.
        per_state: In place of ``gaussians``: the final number in each state, and twice that in silence.
        frames_per_gaussian: A state is split no further than leaves this many frames for each of its Gaussians.
        variance_floor: The floor on variances, as a fraction of the variance of all frames.
        semi_tied: Whether a global MLLT (semi-tied covariance) transform is estimated too.
        pooled: Whether all Gaussians share one variance vector.
        variance_prior: Each variance is drawn towards the pooled one as if by this many frames.
        seed: Decides the random splits of the Gaussians.
    """

    kind: ClassVar[str] = "gmm"
    gaussians: PositiveInt | None = None
    per_state: PositiveInt | None = None
    frames_per_gaussian: float = Field(20.0, ge=10)
    variance_floor: Rate = 0.01
    semi_tied: bool = False
    pooled: bool = False
    variance_prior: NonNegativeFloat = 0.0
    seed: NonNegativeInt = 0

    added: ClassVar[frozenset[str]] = frozenset({"pooled", "variance_prior"})

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.training.gmm import GmmRecipe

        # The last quarter of the iterations settles the full-sized model.
        grow_until = max(3 * self.iterations // 4, 1)
        mllt_iterations = {1, 2, 4, self.iterations // 2, grow_until} if self.semi_tied else set()
        return GmmRecipe(
            gaussians=self.gaussians,
            grow_until=grow_until,
            per_state=self.per_state,
            frames_per_gaussian=self.frames_per_gaussian,
            variance_floor=self.variance_floor,
            stc_iterations=mllt_iterations,
            seed=self.seed,
            pooled=self.pooled,
            variance_prior=self.variance_prior,
        )


class GvpBackEnd(BackEnd):
    """A GVP-HMM (Xie 2014): a GMM whose means and variances are polynomials in other features.

    Args:
        start: The conventional GMM, which is trained first.
        factors: The features ``[T, N]`` that the means follow, such as a network's bottleneck.
        snr: The feature ``[T, 1]`` that the variances follow.
        static: How many of the last feature dimensions have no trajectory.
        mean_degree: The degree of the means' polynomials.
        variance_degree: The degree of the variances' polynomials. Without it, variances stay as ``start`` had them.
        bic_penalty: If given, each Gaussian and dimension chooses its own degrees, up to those above, by BIC with this
            weight on the penalty (rho in the paper's eq. 10).
        ridge: The precision, in frames, of a prior that pulls all coefficients but the constant to zero.
        repeats: How many times the training data holds each recording, as in several noises. BIC counts that many
            frames as one.
        update_static: Whether the ``static`` dimensions are re-estimated too, or stay as ``start`` had them.
    """

    kind: ClassVar[str] = "gvp"
    start: GmmBackEnd
    factors: Features
    snr: Features
    static: NonNegativeInt = 0
    mean_degree: int = Field(2, ge=0, le=5)
    variance_degree: int | None = Field(None, ge=0, le=5)
    bic_penalty: NonNegativeFloat | None = None
    ridge: PositiveFloat = 0.01
    repeats: float = Field(1.0, ge=1)
    update_static: bool = False

    added: ClassVar[frozenset[str]] = frozenset({"repeats", "update_static"})

    def scored(self, features: Features) -> Features:
        return Combine(inputs=(features, self.factors, self.snr))

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.models.gmm import Gmm
        from tandem.models.gvp import Trajectories
        from tandem.training.gvp import GvpRecipe

        trajectories = Trajectories(
            mean_degree=self.mean_degree,
            variance_degree=self.variance_degree,
            bic_penalty=self.bic_penalty,
            ridge=self.ridge,
            repeats=self.repeats,
            update_static=self.update_static,
        )
        gmm = runner.get(system.replace(model=self.start)).model
        assert isinstance(gmm, Gmm)
        return GvpRecipe(gmm, trajectories, self.static)


class SubspaceBackEnd(BackEnd):
    """A model whose states share the components of a UBM, and move their means within a subspace.

    Args:
        components: The number of Gaussians in the UBM.
        selected: How many of them Gaussian selection keeps for each frame.
        state_dim: The dimension of the state vectors. It is cut to what the features allow.
        seed: Decides the random splits of the UBM's Gaussians and of any sub-states.
    """

    components: PositiveInt
    selected: PositiveInt = 8
    state_dim: PositiveInt = 40
    seed: NonNegativeInt = 0

    def shared(self) -> dict[str, Any]:
        """The arguments that the recipes of all subspace models take."""
        return {
            "components": self.components,
            "selected": self.selected,
            "state_dim": self.state_dim,
            "seed": self.seed,
        }


class SgmmBackEnd(SubspaceBackEnd):
    """A subspace GMM (Povey et al. 2011), without speaker vectors.

    Args:
        substates: The final number of sub-states in all, reached by splitting.
    """

    kind: ClassVar[str] = "sgmm"
    substates: PositiveInt

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.training.subspace import SgmmRecipe

        return SgmmRecipe(**self.shared(), substates=self.substates, iterations=self.iterations)


class PldaBackEnd(SubspaceBackEnd):
    """A mixture of PLDAs (Lu 2014), with a state vector for each state and component.

    Args:
        frame_dim: The dimension of the frame variable, which is the rank of each covariance's non-diagonal part.
        min_frames: A pair of state and component with fewer frames gets no vector and no weight of its own.
        relevance: How many frames count as one in the posterior of a state vector.
        floor_scale: The factor on the weight that a state gives to components for which it has no vector. The better
            the features tell states apart, the smaller it should be.
    """

    kind: ClassVar[str] = "plda"
    frame_dim: PositiveInt = 40
    min_frames: PositiveFloat = 5.0
    relevance: PositiveFloat = 1.0
    floor_scale: float = Field(1.0, ge=1e-20, le=1)  # a smaller one would leave float32's range

    added: ClassVar[frozenset[str]] = frozenset({"floor_scale"})

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.training.subspace import PldaRecipe

        return PldaRecipe(
            **self.shared(),
            frame_dim=self.frame_dim,
            relevance=self.relevance,
            min_frames=self.min_frames,
            floor_scale=self.floor_scale,
        )


class TiedPldaBackEnd(SubspaceBackEnd):
    """Tied PLDA: a state vector for each sub-state, which all components share.

    Args:
        frame_dim: The dimension of the frame variable, which is the rank of each covariance's non-diagonal part.
        substates: The final number of sub-states in all, reached by splitting.
        relevance: How many frames count as one in the posterior of a state vector.
    """

    kind: ClassVar[str] = "tied_plda"
    frame_dim: PositiveInt = 40
    substates: PositiveInt
    relevance: PositiveFloat = 1.0

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.training.subspace import TiedPldaRecipe

        return TiedPldaRecipe(
            **self.shared(),
            frame_dim=self.frame_dim,
            relevance=self.relevance,
            substates=self.substates,
            iterations=self.iterations,
        )


class Train(System):
    """A system trained by Viterbi EM.

    Args:
        features: The frames to model.
        alignment: Gives the training utterances, the tree and the first labels.
        model: The kind of model, its size and its schedule.
    """

    kind: ClassVar[str] = "train"
    shared: ClassVar[bool] = True
    features: Features
    alignment: Aligned
    model: BackEnd

    @property
    def scored(self) -> Features:
        return self.model.scored(self.features)

    @property
    def tying(self) -> Aligned:
        return self.alignment.tying

    def fingerprint(self, runner: Runner) -> Any:
        return runner.engine.name

    def build(self, runner: Runner) -> ModelAndHmm:
        from tandem.training.alignment import AlignedFrames, TranscribedSet
        from tandem.training.viterbi import train

        source = self.alignment.utterances
        data = AlignedFrames(self.scored.extract(runner, source), runner.get(self.alignment), runner.device)
        transcribed = TranscribedSet(
            runner.get(source).utterances,
            runner.get(self.alignment.words),
            runner.engine,
            misfits=data.alignment.misfits,
        )
        trained, hmm = train(
            recipe=self.model.recipe(runner, self),
            data=data,
            transcribed=transcribed,
            iterations=self.model.iterations,
            realign=self.model.realign,
            progress=runner.progress,
        )
        return ModelAndHmm(trained, hmm)


class Reuse(System):
    """The trained model of another system, on other ``features`` of the same space.

    Args:
        model_of: The system whose model, tree and transitions are used as they are.
    """

    kind: ClassVar[str] = "reuse"
    model_of: System

    @property
    def scored(self) -> Features:
        return self.model_of.model.scored(self.features) if isinstance(self.model_of, Train) else self.features

    @property
    def tying(self) -> Aligned:
        return self.model_of.tying

    def build(self, runner: Runner) -> ModelAndHmm:
        return runner.get(self.model_of)


class ByAmount(Settings):
    """A weight that follows the amount of training speech: ``at_one_hour * hours ** power``.

    Args:
        at_one_hour: The weight with an hour of speech.
        power: Below 0, the weight falls as the speech grows.
    """

    at_one_hour: PositiveFloat
    power: float

    def at(self, hours: float) -> float:
        return float(self.at_one_hour * hours**self.power)


class Fusion(System):
    """Several systems as one: the weighted sum of their log-likelihoods, frame by frame.

    Its ``features`` are made of those of the systems, and are not given.

    Args:
        systems: Systems with one tree, each on its own features. The first gives the transition probabilities.
        weights: The factor on each system's log-likelihoods. They need not add up to one. Each is a number, or
            follows the amount of speech as ``{at_one_hour: 0.1, power: -0.4}`` does.
    """

    kind: ClassVar[str] = "fusion"
    systems: tuple[System, ...] = Field(min_length=1)
    weights: tuple[PositiveFloat | ByAmount, ...]

    @model_validator(mode="before")
    @classmethod
    def _features_of_all(cls, fields: dict[str, Any]) -> dict[str, Any]:
        systems = fields.get("systems")
        if not (isinstance(systems, list | tuple) and systems and all(isinstance(item, System) for item in systems)):
            raise ValueError("systems must be a list of one or more systems")
        return {**fields, "features": Combine(inputs=tuple(system.scored for system in systems))}

    @model_validator(mode="after")
    def _a_weight_each(self) -> "Fusion":
        if len(self.weights) != len(self.systems):
            raise ValueError(f"there are {len(self.systems)} systems and {len(self.weights)} weights; give one each")
        return self

    @property
    def tying(self) -> Aligned:
        return self.systems[0].tying

    def check_inputs(self, runner: Runner) -> None:
        if len({runner.key(system.tying) for system in self.systems}) > 1:
            raise TandemError(f"{self.name}: the systems have different trees. Train all on alignments with one.")

    def build(self, runner: Runner) -> ModelAndHmm:
        from tandem.models.fused import Fused

        models, hmms = zip(*map(runner.get, self.systems))
        dims = [system.scored.frames(runner, self.tying.utterances)[0].shape[1] for system in self.systems]
        hours = sum(utterance.seconds for utterance in runner.get(self.tying.utterances).utterances) / 3600
        weights = [weight.at(hours) if isinstance(weight, ByAmount) else weight for weight in self.weights]
        return ModelAndHmm(Fused(models, dims, weights), hmms[0])


def require_gmm(system: System, needed_by: str) -> None:
    """Raise a ``TandemError`` if the settings of ``system`` show that its model will be no GMM.

    What a plugin's back end makes is known only when it has been trained, so that passes.

    Args:
        system: The system that has to be a GMM.
        needed_by: Who needs that, for the message, as in ``baseline_mpe: MPE``.
    """
    if isinstance(system, Reuse):
        require_gmm(system.model_of, needed_by)
    elif isinstance(system, Train) and isinstance(system.model, GvpBackEnd | SubspaceBackEnd):
        raise TandemError(
            f"{needed_by} needs a GMM, but the model of {system.name} is of kind {system.model.kind}. Set model=gmm."
        )
    elif isinstance(system, HybridSystem | Fusion):
        raise TandemError(
            f"{needed_by} needs a GMM, but {system.name} is a {system.kind} system. Give it a GMM system."
        )
