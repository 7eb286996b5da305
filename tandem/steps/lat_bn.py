"""The lattice-trained bottleneck (LAT-BN, Liu 2014): its training, and the features and the system that it gives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, cast

from pydantic import NonNegativeInt, model_validator

from tandem.errors import TandemError
from tandem.steps.alignments import Align
from tandem.steps.base import Runner, Step
from tandem.steps.designs import MlpDesign
from tandem.steps.features import Lda
from tandem.steps.networks import Output
from tandem.steps.roles import Aligned, Features, ModelAndHmm, System
from tandem.steps.sequence import Objective
from tandem.steps.systems import require_gmm

if TYPE_CHECKING:
    from tandem.nets.base import NetworkOutput
    from tandem.nets.mlp import Mlp
    from tandem.training.lat_bn import Point

SETTLING_STEPS = 2  # of EM on the lattices' alignment: the indirect gradient takes the GMM for its ML estimate
MOST_HIDDEN_BYTES = 8e9  # of an MLP's last hidden layer on disk; with more, LAT-BN runs the network in each pass
HIDDEN_BYTES_PER_SECOND = 100 * 4  # for each unit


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
