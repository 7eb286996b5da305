"""Networks (the ``net`` group), their outputs as features, and hybrid systems."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.pipeline.runner import Runner
from tandem.pipeline.settings import Rate, Settings, Step
from tandem.pipeline.steps.roles import Aligned, Features, System

if TYPE_CHECKING:
    import numpy as np

    from tandem.hmm.hmm import Hmm
    from tandem.nets.mlp import Mlp
    from tandem.transforms.base import Transform


class Design(Settings):
    """A network's shape, as ``Mlp`` takes it, and how ``FrameClassifier`` trains it."""

    kind: ClassVar[str] = "mlp"
    targets: Literal["states", "phones"] = "states"
    context: NonNegativeInt
    stride: PositiveInt = 1
    hidden: tuple[PositiveInt, ...]
    bottleneck: PositiveInt | None = None
    after: tuple[PositiveInt, ...] = ()
    activation: Literal["relu", "sigmoid"] = "relu"
    batch_norm: bool = False
    dropout: Rate = 0.0
    epochs: PositiveInt
    batch_size: int = Field(512, ge=2)
    learning_rate: PositiveFloat = 2e-3
    weight_decay: NonNegativeFloat = 0.0
    label_smoothing: Rate = 0.0
    input_noise: NonNegativeFloat = 0.0
    offset_noise: NonNegativeFloat = 0.0
    pretrain_epochs: NonNegativeInt = 0
    """Of an RBM for each layer before the bottleneck."""
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _can_pretrain(self) -> "Design":
        if self.pretrain_epochs and self.activation != "sigmoid":
            raise ValueError("pretrain_epochs needs activation=sigmoid")
        return self

    def classes(self, hmm: "Hmm") -> tuple["np.ndarray", int]:
        """The output that stands for each tied state, and the number of outputs."""
        import numpy as np

        if self.targets == "phones":
            return hmm.tree.state_phone, len(hmm.phones)
        return np.arange(hmm.num_states, dtype=np.int32), hmm.num_states


class Network(Step):
    """Trained on the frames of ``alignment``; the epoch that is best on those of ``validation`` is kept."""

    kind: ClassVar[str] = "network"
    shared: ClassVar[bool] = True
    features: Features
    alignment: Aligned
    validation: Aligned
    net: Design

    def fingerprint(self, runner: Runner) -> Any:
        if runner.key(self.alignment.tying) != runner.key(self.validation.tying):
            raise TandemError(
                f"{self.name}: alignment and validation have different trees. Align both with one system."
            )
        return runner.precision

    def build(self, runner: Runner) -> "Mlp":
        import numpy as np
        import torch

        from tandem.data.datamodule import FrameDataModule, FrameWindows
        from tandem.nets.classifier import FrameClassifier
        from tandem.nets.mlp import Mlp
        from tandem.training.alignment import AlignedFrames
        from tandem.training.network import fit, standardise_inputs

        net = self.net
        train, validation = (
            AlignedFrames(self.features.extract(runner, step.utterances), runner.get(step), runner.device)
            for step in (self.alignment, self.validation)
        )
        classes, outputs = net.classes(train.alignment.hmm)
        window = np.arange(-net.context, net.context + 1) * net.stride
        windows = [
            FrameWindows(part.frames, np.append(classes, -1)[part.alignment.states], window)
            for part in (train, validation)
        ]
        data = FrameDataModule(windows[0], windows[1], net.batch_size, net.seed)
        torch.manual_seed(net.seed)
        network = Mlp(
            train.dim, outputs, net.context, net.hidden, net.bottleneck, net.after, net.activation, net.batch_norm,
            net.dropout, net.stride,
        )  # fmt: skip
        module = FrameClassifier(
            network, net.learning_rate, net.weight_decay, net.label_smoothing, net.input_noise, net.offset_noise
        )
        standardise_inputs(module, data)
        fit(module, data, net.epochs, net.pretrain_epochs, runner.device, runner.precision, runner.progress)
        return network


class Output(Features):
    """A layer of a network. By default it is the bottleneck, or without one the log posteriors."""

    kind: ClassVar[str] = "output"
    network: Network
    layer: Literal["bottleneck", "linear", "log_posteriors"] | None = None

    @model_validator(mode="after")
    def _has_layer(self) -> "Output":
        if self.layer == "bottleneck" and not self.network.net.bottleneck:
            raise ValueError("the network has no bottleneck; set net.bottleneck or choose another layer")
        return self

    @property
    def chosen(self) -> str:
        return self.layer or ("bottleneck" if self.network.net.bottleneck else "log_posteriors")

    @property
    def sources(self) -> Sequence[Features]:
        return [self.network.features]

    @property
    def stored(self) -> bool:
        return self.chosen == "bottleneck" or self.network.net.targets == "phones"

    def build(self, runner: Runner) -> "Transform":
        from tandem.nets.mlp import NetworkOutput

        return NetworkOutput(runner.get(self.network), self.chosen)


class HybridSystem(System):
    """Decodes ``features``, which are log posteriors of the targets of ``network``, divided by the targets' priors."""

    kind: ClassVar[str] = "hybrid"
    features: Features
    network: Network
    prior_scale: NonNegativeFloat = 1.0

    @property
    def tying(self) -> Aligned:
        return self.network.alignment.tying

    def fingerprint(self, runner: Runner) -> Any:
        """Posteriors of another tree's states would be misread, even if they were as many."""
        sources: list[Any] = [self.features]
        while sources:
            if not isinstance(source := sources.pop(), Output):
                sources += getattr(source, "sources", ())
            elif source.network.net.targets == "states" and runner.key(source.network.alignment.tying) != runner.key(
                self.tying
            ):
                raise TandemError(f"{self.name}: {source.name} has the states of another tree. Train both on one.")

    def build(self, runner: Runner) -> Any:
        import numpy as np
        import torch

        from tandem.models.hybrid import Hybrid

        alignment = runner.get(self.network.alignment)
        classes, outputs = self.network.net.classes(alignment.hmm)
        counts = np.bincount(classes[alignment.states[alignment.states >= 0]], minlength=outputs)
        model = Hybrid.from_counts(torch.from_numpy(classes), torch.from_numpy(counts), self.prior_scale)
        return model, alignment.hmm.with_transitions_from(alignment.labels)
