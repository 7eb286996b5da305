"""Networks that train on whole utterances: the user's own modules, and the top of a pretrained encoder."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, PrivateAttr, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Runner
from tandem.steps.designs import Design, Learner
from tandem.steps.encoders import Pretrained
from tandem.steps.roles import Features

if TYPE_CHECKING:
    from tandem.frames.examples import Examples
    from tandem.frames.labelled import LabelledFrames, TrainingData
    from tandem.nets.base import Net
    from tandem.nets.optimisation import Optimisation


class UtteranceDesign(Design):
    """A network that takes padded batches of whole utterances.

    Args:
        context: Must be 0, since the network sees the whole utterance.
        stride: The number of input frames to each output.
        batch_seconds: The seconds of speech in a batch, over all ranks. It takes the place of ``batch_size``.
        mmi: The weight of lattice-free MMI in the loss. The rest is cross-entropy.
    """

    context: NonNegativeInt = Field(0, le=0)
    stride: PositiveInt = Field(1, validation_alias="subsampling")
    batch_seconds: PositiveFloat = 60.0
    mmi: float = Field(0.0, ge=0, le=1)

    model_config = Design.model_config | {"populate_by_name": True}

    @model_validator(mode="after")
    def _batches_by_seconds(self) -> "UtteranceDesign":
        if self.batch_size != Design.model_fields["batch_size"].default:
            raise ValueError("batch_size does not apply to whole utterances; set batch_seconds")
        return self

    @property
    def mmi_share(self) -> float:
        return self.mmi

    def examples(self, labelled: "LabelledFrames", training: bool) -> "Examples":
        from tandem.training.utterance_batches import WholeUtterances

        return WholeUtterances(labelled.frames, labelled.labels, labelled.seconds, self.batch_seconds)


class ModuleDesign(UtteranceDesign):
    """The user's own ``torch.nn.Module`` as a network's body, before the bottleneck and the output layer.

    Args:
        module: The class with its module, as in ``my_nets.Lstm``. It maps frames ``[B, T, D]`` to hidden vectors.
        arguments: Keyword arguments of its constructor, after the input's dimension.
    """

    kind: ClassVar[str] = "module"
    module: str = Field(pattern=r"^\w+(\.\w+)+$")
    arguments: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _drops_out_by_itself(self) -> "ModuleDesign":
        if self.dropout:
            raise ValueError("dropout does not reach your own module; pass it in arguments")
        return self

    def user_code(self) -> list[Any]:
        return [self._body(), *super().user_code()]

    def network(self, dim: int, outputs: int) -> "Net":
        from tandem.nets.custom import CustomNet

        self._body()
        return CustomNet(self.module, self.arguments, dim, outputs, self.stride, self.bottleneck)

    def _body(self) -> type:
        from tandem.nets.custom import find_body

        try:
            importlib.import_module(self.module.rpartition(".")[0])
        except ModuleNotFoundError as error:
            raise TandemError(f"net.module: {self.module} does not import ({error}). Set PYTHONPATH.") from None
        return find_body(self.module)


class LightningDesign(ModuleDesign):
    """The user's own ``LightningModule``, with its own loss, optimisers and metrics.

    Args:
        module: The class with its module, as in ``my_nets.Ctc``. Its ``forward`` maps frames ``[B, T, D]`` to features.
        arguments: Keyword arguments of its constructor, after the input's dimension and the number of outputs.
        targets: What the outputs stand for: the tied ``states`` or the ``phones`` of each frame, or the phones of the
            ``transcripts``, for which nothing is aligned.
        monitor: A metric that the module logs in validation, which chooses the epoch whose weights are kept. With
            ``null``, they are the last.
        monitor_mode: Whether the best value of ``monitor`` is its ``min`` or its ``max``.
    """

    kind: ClassVar[str] = "lightning"
    targets: Literal["states", "phones", "transcripts"] = "states"  # type: ignore[assignment]
    monitor: str | None = None
    monitor_mode: Literal["min", "max"] = "min"

    left_to_the_module: ClassVar[tuple[str, ...]] = (
        *("bottleneck", "loss", "mmi", "label_smoothing"),
        *("optimizer", "scheduler", "learning_rate", "weight_decay"),
    )

    @model_validator(mode="after")
    def _trains_itself(self) -> "LightningDesign":
        for name in self.left_to_the_module:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"{name} does not reach your own LightningModule; pass it in arguments")
        return self

    @property
    def has_bottleneck(self) -> bool:
        return True

    @property
    def trainer_defaults(self) -> dict[str, Any]:
        """With several optimisers, each backward pass reaches only some of the weights."""
        return {**super().trainer_defaults, "strategy": "ddp_find_unused_parameters_true"}

    def user_code(self) -> list[Any]:
        from tandem.nets.lightning_net import find_lightning_module

        code = super().user_code()
        find_lightning_module(self.module)
        return code

    def examples(self, labelled: "LabelledFrames", training: bool) -> "Examples":
        from tandem.training.utterance_batches import NamedBatches

        return NamedBatches(labelled, self.batch_seconds)

    def learner(self, data: "TrainingData", make_module: Callable[[], Any]) -> Learner:
        from tandem.nets.lightning_net import LightningNet, PrepareBatches

        self._check_warped(data.dim)
        self._body()
        network = LightningNet(self.module, self.arguments, data.dim, data.outputs, self.stride)
        return Learner(network.body, network, callbacks=[PrepareBatches(network, self.augmentation)])


class EncoderTopDesign(UtteranceDesign):
    """The next layers of the pretrained encoder whose frames the network reads, fine-tuned.

    Args:
        layers: How many of the encoder's layers, above the frozen one that gives the features, are fine-tuned.
        pretrained_rate: The learning rate of those layers. The new layers after them have ``learning_rate``.
        least_batches: With little speech, batches are shorter than ``batch_seconds``, so that an epoch has this many.
    """

    kind: ClassVar[str] = "encoder_top"
    stride: PositiveInt = Field(2, validation_alias="subsampling")
    layers: PositiveInt = 1
    pretrained_rate: PositiveFloat = 1e-4
    least_batches: PositiveInt = 1

    added: ClassVar[frozenset[str]] = UtteranceDesign.added | {"least_batches"}
    _below: Any = PrivateAttr(None)

    @property
    def optimisation(self) -> "Optimisation":
        from dataclasses import replace

        return replace(super().optimisation, pretrained_rate=self.pretrained_rate)

    def examples(self, labelled: "LabelledFrames", training: bool) -> "Examples":
        from tandem.training.utterance_batches import WholeUtterances

        batch_seconds = self.batch_seconds
        if training:
            batch_seconds = min(batch_seconds, sum(labelled.seconds) / self.least_batches)
        return WholeUtterances(labelled.frames, labelled.labels, labelled.seconds, batch_seconds)

    def inputs(self, features: Features) -> Features:
        if not isinstance(features, Pretrained):
            raise ValueError("net=encoder_top needs an encoder as its features; choose system=pretrained/hybrid")
        return features.varied(normalise=False, layers_above=self.layers)

    def bound(self, runner: Runner, features: Features) -> "EncoderTopDesign":
        design = self.replace()
        design._below = runner.resolve(features)
        self.check_inputs(design._below)
        return design

    def check_inputs(self, features: Features) -> None:
        assert isinstance(features, Pretrained)
        for candidate in features.candidates:
            self._check_encoder(candidate)

    def _check_encoder(self, features: Pretrained) -> None:
        if not features.checkpoint.has_own_layers:
            raise TandemError(f"net=encoder_top cannot fine-tune a model like {features.model}. Set net=encoder_tdnn.")
        layers = features.layer
        highest = features.checkpoint.depth - self.layers
        if highest < 1:
            raise TandemError(f"net.layers={self.layers} leaves no frozen layer of {features.model}. Lower it.")
        if layers != "auto" and (len(layers) > 1 or not 0 < layers[0] <= highest):
            raise TandemError(
                f"net.layers={self.layers} cannot follow layer {', '.join(map(str, layers))} of {features.model}. "
                f"Set encoder.layer to one layer from 1 to {highest}."
            )

    def network(self, dim: int, outputs: int) -> "Net":
        from tandem.encoders.front_end import load_encoder
        from tandem.nets.encoder_top import EncoderTop

        (frozen_layer,) = self._below.layer
        blocks = load_encoder(self._below.checkpoint, frozen_layer + self.layers, first=frozen_layer)
        return EncoderTop(blocks, outputs, self.stride, self.bottleneck, self.dropout)
