"""The shapes of networks and how they are trained: the ``net`` group."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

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
from tandem.steps.base import Rate, Runner, Settings
from tandem.steps.roles import Features

if TYPE_CHECKING:
    import numpy as np

    from tandem.data.datamodule import Examples
    from tandem.data.ragged import Ragged
    from tandem.hmm.hmm import Hmm
    from tandem.nets.augment import Augmentation
    from tandem.nets.base import Net
    from tandem.nets.classifier import FrameClassifier
    from tandem.nets.optimisation import Optimisation


def _names_a_class(call: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(call.get("_target_"), str):
        raise ValueError("give its class as _target_, as in torch.optim.SGD or torch.optim.lr_scheduler.StepLR")
    if call.get("interval", "step") not in ("step", "epoch"):
        raise ValueError("its interval is step or epoch")
    return call


Call = Annotated[dict[str, Any], AfterValidator(_names_a_class)]


class Design(Settings):
    """What all networks share. The fields from ``learning_rate`` on go to ``Optimisation`` and ``Augmentation``."""

    targets: Literal["states", "phones"] = "states"
    context: NonNegativeInt
    stride: PositiveInt = 1
    bottleneck: PositiveInt | None = None
    dropout: Rate = 0.0
    epochs: PositiveInt
    batch_size: int = Field(512, ge=2)
    seed: NonNegativeInt = 0
    learning_rate: PositiveFloat = 2e-3
    weight_decay: NonNegativeFloat = 0.0
    label_smoothing: Rate = 0.0
    optimizer: Literal["adamw", "muon"] | Call = "adamw"
    scheduler: Call | None = None
    input_noise: NonNegativeFloat = 0.0
    offset_noise: NonNegativeFloat = 0.0
    linear_noise: NonNegativeFloat = 0.0
    band_mask: Rate = 0.0
    time_mask: Rate = 0.0
    warp: Rate = 0.0
    warped: NonNegativeInt = 0

    added: ClassVar[frozenset[str]] = frozenset({"scheduler"})

    @model_validator(mode="after")
    def _smooths_frames_only(self) -> "Design":
        if self.mmi_share and self.label_smoothing:
            raise ValueError("label_smoothing needs mmi=0")
        return self

    @property
    def rbm_epochs(self) -> int:
        return 0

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
        """Of lattice-free MMI in the loss. Its outputs lie ``stride`` frames apart."""
        return 0.0

    def inputs(self, features: Features) -> Features:
        """What the network reads, given the ``features`` of its step."""
        return features

    def check_inputs(self, features: Features) -> None:
        """Raise a ``TandemError`` if the network cannot read ``features``."""

    def bound(self, runner: Runner, features: Features) -> "Design":
        """This design, with whatever it takes from its ``inputs``."""
        return self

    def source_code(self) -> str | None:
        """That of the user's which decides the result, for the store's key."""
        return None

    def network(self, dim: int, outputs: int) -> "Net":
        raise NotImplementedError

    def examples(self, frames: "Ragged", targets: "np.ndarray", seconds: list[float], training: bool) -> "Examples":
        """From ``frames``, a class or -1 for each of them, and the ``seconds`` of each utterance."""
        raise NotImplementedError

    def classifier(self, dim: int, outputs: int, targets: "np.ndarray") -> "FrameClassifier":
        from tandem.nets.classifier import FrameClassifier, SequenceClassifier
        from tandem.nets.state_bigram import StateBigram

        if self.warped > dim:
            raise TandemError(f"net.warped={self.warped}, but the network's features have {dim} dimensions. Lower it.")
        arguments = (self.network(dim, outputs), self.optimisation, self.label_smoothing, self.augmentation)
        if not self.mmi_share:
            return FrameClassifier(*arguments)
        return SequenceClassifier(StateBigram(targets, outputs, self.stride), self.mmi_share, *arguments)

    def classes(self, hmm: "Hmm") -> tuple["np.ndarray", int]:
        """The output that stands for each tied state, and the number of outputs."""
        import numpy as np

        if self.targets == "phones":
            return hmm.tree.state_phone, len(hmm.phones)
        return np.arange(hmm.num_states, dtype=np.int32), hmm.num_states


class MlpDesign(Design):
    """The arguments of ``Mlp``."""

    kind: ClassVar[str] = "mlp"
    hidden: tuple[PositiveInt, ...]
    after: tuple[PositiveInt, ...] = ()
    activation: Literal["relu", "sigmoid"] = "relu"
    batch_norm: bool = False
    pretrain_epochs: NonNegativeInt = 0
    """Of an RBM for each layer before the bottleneck."""

    @model_validator(mode="after")
    def _can_pretrain(self) -> "MlpDesign":
        if self.pretrain_epochs and self.activation != "sigmoid":
            raise ValueError("pretrain_epochs needs activation=sigmoid")
        return self

    @property
    def rbm_epochs(self) -> int:
        return self.pretrain_epochs

    def network(self, dim: int, outputs: int) -> "Net":
        from tandem.nets.mlp import Mlp

        return Mlp(
            dim, outputs, self.context, self.hidden, self.bottleneck, self.after, self.activation, self.batch_norm,
            self.dropout, self.stride,
        )  # fmt: skip

    def examples(self, frames: "Ragged", targets: "np.ndarray", seconds: list[float], training: bool) -> "Examples":
        import numpy as np

        from tandem.data.datamodule import FrameWindows

        return FrameWindows(frames, targets, np.arange(-self.context, self.context + 1) * self.stride)


class TdnnDesign(Design):
    """The arguments of ``Tdnn``. An example is a chunk of ``steps`` outputs, as ``FrameChunks`` cuts it."""

    kind: ClassVar[str] = "tdnn"
    layers: PositiveInt
    width: PositiveInt
    inner: PositiveInt
    steps: PositiveInt = 32
    tempo: float = Field(0.0, ge=0, le=0.5)
    mmi: float = Field(0.0, ge=0, le=1)
    """The share of lattice-free MMI in the loss."""

    @property
    def mmi_share(self) -> float:
        return self.mmi

    def network(self, dim: int, outputs: int) -> "Net":
        from tandem.nets.tdnn import Tdnn

        return Tdnn(
            dim, outputs, self.context, self.stride, self.layers, self.width, self.inner, self.bottleneck, self.dropout
        )

    def examples(self, frames: "Ragged", targets: "np.ndarray", seconds: list[float], training: bool) -> "Examples":
        from tandem.data.datamodule import FrameChunks

        return FrameChunks(frames, targets, self.steps, self.stride, self.context, self.tempo * training)
