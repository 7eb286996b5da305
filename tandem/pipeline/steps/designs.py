"""The shapes of networks and how they are trained: the ``net`` group."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.pipeline.settings import Rate, Settings

if TYPE_CHECKING:
    import numpy as np

    from tandem.data.datamodule import FrameWindows
    from tandem.data.ragged import Ragged
    from tandem.hmm.hmm import Hmm
    from tandem.nets.augment import Augmentation
    from tandem.nets.base import Net
    from tandem.nets.classifier import FrameClassifier


class Design(Settings):
    """What all networks share. The fields from ``learning_rate`` on go to ``FrameClassifier`` and ``Augmentation``."""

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
    optimizer: Literal["adamw", "muon"] = "adamw"
    input_noise: NonNegativeFloat = 0.0
    offset_noise: NonNegativeFloat = 0.0
    linear_noise: NonNegativeFloat = 0.0
    band_mask: Rate = 0.0
    time_mask: Rate = 0.0
    warp: Rate = 0.0
    warped: NonNegativeInt = 0

    @property
    def rbm_epochs(self) -> int:
        return 0

    @property
    def augmentation(self) -> "Augmentation":
        from tandem.nets.augment import Augmentation

        return Augmentation(**{field.name: getattr(self, field.name) for field in fields(Augmentation)})

    def network(self, dim: int, outputs: int) -> "Net":
        raise NotImplementedError

    def examples(self, frames: "Ragged", targets: "np.ndarray", training: bool) -> "FrameWindows":
        raise NotImplementedError

    def classifier(self, dim: int, outputs: int, targets: "np.ndarray") -> "FrameClassifier":
        from tandem.nets.classifier import FrameClassifier

        return FrameClassifier(*self._arguments(dim, outputs))

    def _arguments(self, dim: int, outputs: int) -> tuple[Any, ...]:
        if self.warped > dim:
            raise TandemError(f"net.warped={self.warped}, but the network's features have {dim} dimensions. Lower it.")
        network = self.network(dim, outputs)
        return network, self.learning_rate, self.weight_decay, self.label_smoothing, self.augmentation, self.optimizer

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

    def examples(self, frames: "Ragged", targets: "np.ndarray", training: bool) -> "FrameWindows":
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

    @model_validator(mode="after")
    def _smooths_frames_only(self) -> "TdnnDesign":
        if self.mmi and self.label_smoothing:
            raise ValueError("label_smoothing needs mmi=0")
        return self

    def classifier(self, dim: int, outputs: int, targets: "np.ndarray") -> "FrameClassifier":
        from tandem.nets.classifier import SequenceClassifier
        from tandem.nets.state_bigram import StateBigram

        if not self.mmi:
            return super().classifier(dim, outputs, targets)
        return SequenceClassifier(StateBigram(targets, outputs, self.stride), self.mmi, *self._arguments(dim, outputs))

    def network(self, dim: int, outputs: int) -> "Net":
        from tandem.nets.tdnn import Tdnn

        return Tdnn(
            dim, outputs, self.context, self.stride, self.layers, self.width, self.inner, self.bottleneck, self.dropout
        )

    def examples(self, frames: "Ragged", targets: "np.ndarray", training: bool) -> "FrameWindows":
        from tandem.data.datamodule import FrameChunks

        return FrameChunks(frames, targets, self.steps, self.stride, self.context, self.tempo * training)
