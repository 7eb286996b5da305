"""Systems trained by EM, and their back ends: the ``model`` group."""

from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Rate, Runner, Settings
from tandem.steps.features import Combine
from tandem.steps.roles import Aligned, Features, System

if TYPE_CHECKING:
    from tandem.training.viterbi import Recipe


class BackEnd(Settings):
    """A kind of EM model, with its size and its schedule."""

    iterations: PositiveInt
    realign: tuple[PositiveInt, ...] = ()
    """The iterations before which the data is aligned again."""

    def scored(self, features: Features) -> Features:
        return features

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        raise NotImplementedError


class GmmBackEnd(BackEnd):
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
        stc = {1, 2, 4, self.iterations // 2, grow_until} if self.semi_tied else set()
        return GmmRecipe(
            self.gaussians, grow_until, self.per_state, self.frames_per_gaussian, self.variance_floor, stc, self.seed,
            self.pooled, self.variance_prior,
        )  # fmt: skip


class GvpBackEnd(BackEnd):
    """Trajectories for the Gaussians of ``start``; the last ``static`` feature dimensions get none."""

    kind: ClassVar[str] = "gvp"
    start: GmmBackEnd
    factors: Features
    snr: Features
    static: NonNegativeInt = 0
    mean_degree: int = Field(2, ge=0, le=5)
    variance_degree: int | None = Field(None, ge=0, le=5)
    bic_penalty: NonNegativeFloat | None = None
    ridge: PositiveFloat = 0.01

    def scored(self, features: Features) -> Features:
        return Combine(inputs=(features, self.factors, self.snr))

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.models.gvp import Trajectories
        from tandem.training.gvp import GvpRecipe

        design = Trajectories(self.mean_degree, self.variance_degree, self.bic_penalty, self.ridge)
        return GvpRecipe(runner.get(system.replace(model=self.start))[0], design, self.static)


class SubspaceBackEnd(BackEnd):
    components: PositiveInt
    selected: PositiveInt = 8
    state_dim: PositiveInt = 40
    seed: NonNegativeInt = 0

    def shared(self) -> dict[str, Any]:
        return {
            "components": self.components,
            "selected": self.selected,
            "state_dim": self.state_dim,
            "seed": self.seed,
        }


class SgmmBackEnd(SubspaceBackEnd):
    kind: ClassVar[str] = "sgmm"
    substates: PositiveInt

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.training.subspace import SgmmRecipe

        return SgmmRecipe(**self.shared(), substates=self.substates, iterations=self.iterations)


class PldaBackEnd(SubspaceBackEnd):
    kind: ClassVar[str] = "plda"
    frame_dim: PositiveInt = 40
    min_frames: PositiveFloat = 5.0
    relevance: PositiveFloat = 1.0

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.training.subspace import PldaRecipe

        return PldaRecipe(
            **self.shared(), frame_dim=self.frame_dim, relevance=self.relevance, min_frames=self.min_frames
        )


class TiedPldaBackEnd(SubspaceBackEnd):
    kind: ClassVar[str] = "tied_plda"
    frame_dim: PositiveInt = 40
    substates: PositiveInt
    relevance: PositiveFloat = 1.0

    def recipe(self, runner: Runner, system: "Train") -> "Recipe":
        from tandem.training.subspace import TiedPldaRecipe

        return TiedPldaRecipe(
            **self.shared(), frame_dim=self.frame_dim, relevance=self.relevance, substates=self.substates,
            iterations=self.iterations,
        )  # fmt: skip


class Train(System):
    """Viterbi training of ``model`` on ``features``, starting from the data, tree and labels of ``alignment``."""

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

    def build(self, runner: Runner) -> Any:
        from tandem.training.alignment import AlignedFrames, Aligner
        from tandem.training.viterbi import train

        source = self.alignment.utterances
        model = self.model
        data = AlignedFrames(self.scored.extract(runner, source), runner.get(self.alignment), runner.device)
        aligner = Aligner(runner.get(source).utterances, runner.get(self.alignment.words), runner.engine)
        return train(model.recipe(runner, self), data, aligner, model.iterations, model.realign, runner.progress)


class Reuse(System):
    """The trained model of another system, on other ``features`` of the same space."""

    kind: ClassVar[str] = "reuse"
    model_of: System

    @property
    def scored(self) -> Features:
        return self.model_of.model.scored(self.features) if isinstance(self.model_of, Train) else self.features

    @property
    def tying(self) -> Aligned:
        return self.model_of.tying

    def build(self, runner: Runner) -> Any:
        return runner.get(self.model_of)


class Fusion(System):
    """The log-likelihoods of ``systems`` with one tree, summed with ``weights``, under the first one's transitions."""

    kind: ClassVar[str] = "fusion"
    systems: tuple[System, ...] = Field(min_length=1)
    weights: tuple[PositiveFloat, ...]

    @model_validator(mode="before")
    @classmethod
    def _features_of_all(cls, fields: dict[str, Any]) -> dict[str, Any]:
        systems = fields.get("systems")
        if not (isinstance(systems, list | tuple) and systems and all(isinstance(own, System) for own in systems)):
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

    def fingerprint(self, runner: Runner) -> Any:
        if len({runner.key(system.tying) for system in self.systems}) > 1:
            raise TandemError(f"{self.name}: the systems have different trees. Train all on alignments with one.")

    def build(self, runner: Runner) -> Any:
        from tandem.models.fused import Fused

        models, hmms = zip(*map(runner.get, self.systems))
        dims = [system.scored.frames(runner, self.tying.utterances)[0].shape[1] for system in self.systems]
        return Fused(models, dims, self.weights), hmms[0]
