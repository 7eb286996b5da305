"""The shapes of networks and how they are trained: the ``net`` group."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from tandem.errors import TandemError
from tandem.runtime.instantiate import PARTIAL, TARGET, check_call, find_target, instantiate, targets_in
from tandem.steps.base import Rate, Runner, Settings
from tandem.steps.loaders import Loader
from tandem.steps.roles import Features

if TYPE_CHECKING:
    import numpy as np
    import pytorch_lightning as pl
    from torch import nn

    from tandem.frames.examples import Examples
    from tandem.frames.labelled import LabelledFrames, TrainingData
    from tandem.hmm.hmm import Hmm
    from tandem.nets.augment import Augmentation
    from tandem.nets.base import Net
    from tandem.nets.classifier import FrameClassifier
    from tandem.nets.optimisation import Optimisation


def _names_a_class(call: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(call.get("_target_"), str):
        raise ValueError("give its class as _target_, as in torch.optim.SGD or torch.nn.CrossEntropyLoss")
    if call.get("interval", "step") not in ("step", "epoch"):
        raise ValueError("its interval is step or epoch")
    return call


Call = Annotated[dict[str, Any], AfterValidator(_names_a_class)]


class Learner(NamedTuple):
    """What Lightning fits, and the network that results."""

    module: "pl.LightningModule"
    network: "Net"
    """It shares its weights with ``module``."""
    callbacks: list["pl.Callback"]
    """Any that the module needs."""


class Design(Settings):
    """What all networks share: their targets, their optimisation, and the augmentation of their input.

    The sizes of the noises are in standard deviations of each input dimension.

    Args:
        targets: Whether the outputs stand for tied states or for phones.
        context: How many frames on each side of the current one the first layer sees.
        stride: In frames: the spacing of an MLP's window, or of the steps that a TDNN's layers see.
        bottleneck: The width of the linear bottleneck layer, or ``null`` for none.
        dropout: The probability that a hidden unit is dropped in training. A user's module takes its own.
        epochs: The passes over the training data.
        monitor: The metric of validation that chooses which epoch's weights are kept. With ``null``, they are the last.
        monitor_mode: Whether the best value of ``monitor`` is its ``min`` or its ``max``.
        batch_size: The examples in a batch, over all ranks: frames for an MLP, and chunks for a TDNN.
        seed: Decides the initial weights, the order of the examples, the dropout and the augmentation.
        learning_rate: The optimiser's learning rate, which is the peak of the default schedule.
        weight_decay: The optimiser's weight decay.
        label_smoothing: The fraction of each target's probability that is spread over all classes. It needs ``mmi=0``.
        loss: A class or a function as ``_target_`` with its arguments, in place of cross-entropy. It is called as
            torch's losses are, with the outputs ``[N, C]`` and the targets ``[N]``. An argument that is ``outputs``
            becomes ``C``. It needs ``mmi=0``.
        optimizer: ``adamw``, ``muon`` (for the hidden matrices, with AdamW for the rest), or a class as ``_target_``
            with its arguments.
        scheduler: A class as ``_target_`` with its arguments, and an ``interval`` of ``step`` or ``epoch``. Without
            one, a linear warm-up and a cosine decay.
        input_noise: The size of the Gaussian noise that is added to each input value.
        offset_noise: The size of one Gaussian vector that is added to all frames of an example.
        linear_noise: How far from the identity the random matrix is that multiplies all frames of an example.
        band_mask: The expected fraction of the dimensions that are set to their mean, in stretches (SpecAugment).
        time_mask: The expected fraction of the frames that are set to the mean, in stretches (SpecAugment).
        warp: The largest fraction by which the frequency axis of the ``warped`` dimensions is stretched or squeezed.
        warped: How many of the last input dimensions are a filter bank, for ``warp``.
        loader: Makes the training batches from audio in each epoch, with Lhotse's samplers and augmentation. Without
            one, they are cut from stored frames.
    """

    targets: Literal["states", "phones"] = "states"
    context: NonNegativeInt
    stride: PositiveInt = 1
    bottleneck: PositiveInt | None = None
    dropout: Rate = 0.0
    epochs: PositiveInt
    monitor: str | None = "validation_accuracy"
    monitor_mode: Literal["min", "max"] = "max"
    batch_size: int = Field(512, ge=2)
    seed: NonNegativeInt = 0
    learning_rate: PositiveFloat = 2e-3
    weight_decay: NonNegativeFloat = 0.0
    label_smoothing: Rate = 0.0
    loss: Call | None = None
    optimizer: Literal["adamw", "muon"] | Call = "adamw"
    scheduler: Call | None = None
    input_noise: NonNegativeFloat = 0.0
    offset_noise: NonNegativeFloat = 0.0
    linear_noise: NonNegativeFloat = 0.0
    band_mask: Rate = 0.0
    time_mask: Rate = 0.0
    warp: Rate = 0.0
    warped: NonNegativeInt = 0
    loader: Loader | None = None

    added: ClassVar[frozenset[str]] = frozenset({"scheduler", "loss", "monitor", "monitor_mode", "loader"})

    @model_validator(mode="before")
    @classmethod
    def _lowest_loss_is_best(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "loss" in str(fields.get("monitor")) and "monitor_mode" not in fields:
            return {**fields, "monitor_mode": "min"}
        return fields

    @model_validator(mode="after")
    def _has_one_loss(self) -> "Design":
        if self.loss and (self.mmi_share or self.label_smoothing):
            raise ValueError("loss replaces Tandem's own, so it needs mmi=0 and label_smoothing=0")
        if self.mmi_share and self.label_smoothing:
            raise ValueError("label_smoothing needs mmi=0")
        return self

    @property
    def rbm_epochs(self) -> int:
        return 0

    @property
    def lowered_rbm_rate(self) -> float | None:
        """The share of its usual learning rate at which the first layer is pre-trained, if that is below 1."""
        return None

    @property
    def has_bottleneck(self) -> bool:
        return self.bottleneck is not None

    @property
    def hidden_width(self) -> int | None:
        """The width of the layer that the bottleneck takes in, if it is known before the network is built."""
        return None

    @property
    def trainer_defaults(self) -> dict[str, Any]:
        """The Trainer's arguments, where ``trainer`` does not set them."""
        return {"max_epochs": self.epochs}

    @property
    def augmentation(self) -> "Augmentation":
        from tandem.nets.augment import Augmentation

        return Augmentation(**{field.name: getattr(self, field.name) for field in fields(Augmentation)})

    @property
    def optimisation(self) -> "Optimisation":
        from tandem.nets.optimisation import Optimisation

        return Optimisation(self.learning_rate, self.weight_decay, self.optimizer, self.scheduler)

    @property
    def mmi_share(self) -> float:
        """The weight of lattice-free MMI in the loss. Its outputs lie ``stride`` frames apart."""
        return 0.0

    def inputs(self, features: Features) -> Features:
        """What the network reads, given the ``features`` of its step."""
        return features

    def check_inputs(self, features: Features) -> None:
        """Raise a ``TandemError`` if the network cannot read ``features``."""

    def bound(self, runner: Runner, features: Features) -> "Design":
        """This design, with whatever it takes from its ``inputs``."""
        return self

    def user_code(self) -> list[Any]:
        """The classes and functions that the settings name, whose code enters the store's key if it is the user's."""
        code = []
        for name in ("loss", "optimizer", "scheduler"):
            call = getattr(self, name)
            code += [find_target(f"net.{name}", target) for target in targets_in(call)]
        if self.loss:
            check_call("net.loss", self.loss)
        return code

    def network(self, dim: int, outputs: int) -> "Net":
        raise NotImplementedError

    def examples(self, labelled: "LabelledFrames", training: bool) -> "Examples":
        """The examples that the network's batches are drawn from, for ``training`` or else for validation."""
        raise NotImplementedError

    def learner(self, data: "TrainingData", make_module: Callable[[], Any]) -> Learner:
        """The untrained module and its network. ``make_module`` is the step's, which calls ``classifier``."""
        self._check_warped(data.dim)
        module = make_module()
        return Learner(module, module.network, callbacks=[])

    def classifier(self, dim: int, outputs: int, train: "LabelledFrames") -> "FrameClassifier":
        """The module for frames of ``dim`` values and ``outputs`` classes, which learns from ``train``."""
        from tandem.nets.classifier import FrameClassifier

        network = self.network(dim, outputs)
        return FrameClassifier(network, self.optimisation, self.augmentation, self._criterion(network, outputs, train))

    def _check_warped(self, dim: int) -> None:
        if self.warped > dim:
            raise TandemError(f"net.warped={self.warped}, but the network's features have {dim} dimensions. Lower it.")

    def _criterion(self, network: "Net", outputs: int, train: "LabelledFrames") -> "nn.Module":
        from tandem.nets.custom import UtteranceNet
        from tandem.nets.losses import CrossEntropy, LatticeFreeMmi, OwnLoss
        from tandem.nets.state_bigram import StateBigram

        if self.loss:
            is_class = inspect.isclass(find_target("net.loss", self.loss[TARGET]))
            call = {name: outputs if value == "outputs" else value for name, value in self.loss.items()}
            return OwnLoss(instantiate("net.loss", {**call, PARTIAL: not is_class}))
        if self.mmi_share:
            bigram = StateBigram.counted(train.labels, outputs, self.stride)
            return LatticeFreeMmi(bigram, self.mmi_share, gaps=isinstance(network, UtteranceNet) or train.has_gaps)
        return CrossEntropy(self.label_smoothing)

    def classes(self, hmm: "Hmm") -> tuple["np.ndarray", int]:
        """The output that stands for each tied state, and the number of outputs."""
        import numpy as np

        if self.targets == "phones":
            return hmm.tree.state_phone, len(hmm.phones)
        return np.arange(hmm.num_states, dtype=np.int32), hmm.num_states


class MlpDesign(Design):
    """A multi-layer perceptron over a window of ``2 context + 1`` frames.

    Args:
        hidden: The width of each hidden layer before the bottleneck.
        after: The width of each hidden layer between the bottleneck and the outputs.
        activation: The non-linearity of the hidden layers. ``null`` is ``sigmoid`` with pretraining, else ``relu``.
        batch_norm: Whether batch normalisation follows each hidden layer.
        pretrain_epochs: The epochs of RBM pretraining for each layer before the bottleneck. It needs
            ``activation=sigmoid``.
    """

    kind: ClassVar[str] = "mlp"
    hidden: tuple[PositiveInt, ...]
    after: tuple[PositiveInt, ...] = ()
    activation: Literal["relu", "sigmoid"] = "relu"
    batch_norm: bool = False
    pretrain_epochs: NonNegativeInt = 0

    @model_validator(mode="before")
    @classmethod
    def _fitting_activation(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if fields.get("activation", "") is not None:
            return fields
        return {**fields, "activation": "sigmoid" if fields.get("pretrain_epochs") else "relu"}

    @model_validator(mode="after")
    def _can_pretrain(self) -> "MlpDesign":
        if self.pretrain_epochs and self.activation != "sigmoid":
            raise ValueError("pretrain_epochs needs activation=sigmoid")
        return self

    @property
    def rbm_epochs(self) -> int:
        return self.pretrain_epochs

    @property
    def lowered_rbm_rate(self) -> float | None:
        if not (self.pretrain_epochs and self.hidden):
            return None
        from tandem.nets.rbm import gaussian_rate_share

        share = gaussian_rate_share(self.hidden[0])
        return share if share < 1 else None

    @property
    def hidden_width(self) -> int | None:
        return self.hidden[-1] if self.hidden else None

    def network(self, dim: int, outputs: int) -> "Net":
        from tandem.nets.mlp import Mlp

        return Mlp(
            dim,
            outputs,
            context=self.context,
            hidden=self.hidden,
            bottleneck=self.bottleneck,
            after=self.after,
            activation=self.activation,
            batch_norm=self.batch_norm,
            dropout=self.dropout,
            stride=self.stride,
        )

    def examples(self, labelled: "LabelledFrames", training: bool) -> "Examples":
        import numpy as np

        from tandem.frames.examples import FrameWindows

        window = np.arange(-self.context, self.context + 1) * self.stride
        return FrameWindows(labelled.frames, labelled.labels, window)


class TdnnDesign(Design):
    """A residual time-delay network, trained on chunks of frames.

    Args:
        layers: The number of residual blocks. Without ``kernel``, each looks ``stride`` frames back and ahead.
        width: The dimension of each block's input and output.
        inner: The number of ReLU units inside each block.
        kernel: An odd number of steps, ``stride`` frames apart. With it, a block filters each dimension alone over that
            many (a depthwise-separable convolution), and costs half as much.
        steps: The outputs in a training chunk. They lie ``stride`` frames apart.
        tempo: The largest fraction by which a training chunk is read faster or slower.
        mmi: The weight of lattice-free MMI in the loss. The rest is cross-entropy.
    """

    kind: ClassVar[str] = "tdnn"
    layers: PositiveInt
    width: PositiveInt
    inner: PositiveInt
    kernel: PositiveInt | None = None
    steps: PositiveInt = 32
    tempo: float = Field(0.0, ge=0, le=0.5)
    mmi: float = Field(0.0, ge=0, le=1)

    added: ClassVar[frozenset[str]] = Design.added | {"kernel"}

    @model_validator(mode="after")
    def _kernel_has_a_centre(self) -> "TdnnDesign":
        if self.kernel and self.kernel % 2 == 0:
            raise ValueError("kernel needs an odd number, so that a block sees as far back as ahead")
        return self

    @property
    def mmi_share(self) -> float:
        return self.mmi

    @property
    def hidden_width(self) -> int | None:
        return self.width

    def network(self, dim: int, outputs: int) -> "Net":
        from tandem.nets.tdnn import Tdnn

        return Tdnn(
            dim,
            outputs,
            context=self.context,
            stride=self.stride,
            layers=self.layers,
            width=self.width,
            inner=self.inner,
            bottleneck=self.bottleneck,
            dropout=self.dropout,
            kernel=self.kernel,
        )

    def examples(self, labelled: "LabelledFrames", training: bool) -> "Examples":
        from tandem.frames.examples import FrameChunks

        tempo = self.tempo if training else 0.0
        return FrameChunks(labelled.frames, labelled.labels, self.steps, self.stride, self.context, tempo)
