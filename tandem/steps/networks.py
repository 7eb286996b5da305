"""Trained networks, their outputs as features, and hybrid systems."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import NonNegativeFloat, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Runner, Step
from tandem.steps.designs import Design, TdnnDesign
from tandem.steps.roles import Aligned, Data, Features, System

if TYPE_CHECKING:
    from torch import Tensor

    from tandem.nets.base import Net
    from tandem.transforms.base import Transform

log = logging.getLogger(__name__)


class Network(Step):
    """A network trained to classify frames as an alignment labels them.

    A configuration may also give ``changes``, which replaces keys of ``net``, so that a second network can follow the
    overrides of the first. A ``seed`` among them is added to the first one's, so that the two always differ.

    Args:
        features: The network's input.
        alignment: The training utterances and their targets.
        validation: Held-out utterances, aligned under the same tree. The epoch that is best on them is kept.
        net: The network's shape, and how it is trained.
        start_from: A trained network whose weights this one starts with. A warning names any that it lacks, or has in
            another shape, and those start at random. The optimiser and its schedule start afresh.
    """

    kind: ClassVar[str] = "network"
    shared: ClassVar[bool] = True
    features: Features
    alignment: Aligned
    validation: Aligned
    net: Design
    start_from: "Network | None" = None

    added: ClassVar[frozenset[str]] = frozenset({"start_from"})

    @model_validator(mode="before")
    @classmethod
    def _with_changes(cls, fields: dict[str, Any]) -> dict[str, Any]:
        fields = dict(fields)
        if isinstance(fields.get("net"), Design):
            if isinstance(fields.get("changes"), dict):
                changes = fields.pop("changes")
                if isinstance(changes.get("seed"), int):
                    changes = {**changes, "seed": fields["net"].seed + changes["seed"]}
                fields["net"] = fields["net"].replace(**changes)
            if isinstance(fields.get("features"), Features):
                fields["features"] = fields["net"].inputs(fields["features"])
        return fields

    @model_validator(mode="after")
    def _has_one_start(self) -> "Network":
        if self.start_from is not None and self.net.rbm_epochs:
            raise ValueError("pre-training would replace the weights of start_from; set net.pretrain_epochs=0")
        return self

    def check(self) -> None:
        self.net.check_inputs(self.features)

    def check_inputs(self, runner: Runner) -> None:
        if runner.key(self.alignment.tying) != runner.key(self.validation.tying):
            raise TandemError(
                f"{self.name}: alignment and validation have different trees. Align both with one system."
            )

    def fingerprint(self, runner: Runner) -> Any:
        code = self.net.source_code()
        return runner.precision if code is None else [runner.precision, code]

    def build(self, runner: Runner) -> "Net":
        import numpy as np
        import torch

        from tandem.training.alignment import AlignedFrames
        from tandem.training.datamodule import FrameDataModule
        from tandem.training.network import fit, standardise_inputs

        net = self.net.bound(runner, self.features)
        trained = None if self.start_from is None else runner.get(self.start_from)  # loading one draws random numbers
        train, validation = (
            AlignedFrames(self.features.extract(runner, step.utterances), runner.get(step), runner.device)
            for step in (self.alignment, self.validation)
        )
        classes, outputs = net.classes(train.alignment.hmm)
        examples = []
        for part, step in ((train, self.alignment), (validation, self.validation)):
            targets = np.append(classes, -1)[part.alignment.states]  # state -1, which is no label, stays -1
            seconds = [utterance.seconds for utterance in runner.get(step.utterances).utterances]
            examples.append(net.examples(part.frames, targets, seconds, part is train))
        data = FrameDataModule(examples[0], examples[1], net.batch_size, net.seed)
        torch.manual_seed(net.seed)
        module = net.classifier(train.dim, outputs, examples[0].targets)
        if trained is not None:
            self._inherit(module.network, trained)
        standardise_inputs(module, data)
        fit(module, data, net.epochs, net.rbm_epochs, runner.device, runner.precision, runner.progress)
        return module.network

    def _inherit(self, network: "Net", trained: "Net") -> None:
        if fresh := network.take_weights(trained):
            log.warning(
                f"{self.name}: start_from has no weights that fit {', '.join(fresh)}, so these start at random. "
                "Give both networks one shape, or set start_from=null."
            )


class Output(Features):
    """A layer of a trained network, as features.

    Args:
        network: The network, which brings its own input.
        layer: The ``bottleneck``, the ``hidden`` layer that it takes in, the ``linear`` outputs before the softmax, or
            the ``log_posteriors``. Without it, the bottleneck if there is one, or else the log posteriors.
    """

    kind: ClassVar[str] = "output"
    network: Network
    layer: Literal["hidden", "bottleneck", "linear", "log_posteriors"] | None = None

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
        from tandem.nets.base import NetworkOutput

        return NetworkOutput(runner.get(self.network), self.chosen)

    @property
    def continues_bottleneck(self) -> bool:
        """Whether the frames are one linear layer away from the stored bottleneck, so that the body need not run."""
        net = self.network.net
        is_above = self.chosen in ("linear", "log_posteriors")
        return is_above and isinstance(net, TdnnDesign) and net.bottleneck is not None

    def prepared(self, runner: Runner, data: Data) -> tuple["Transform", list[Sequence["Tensor"]]]:
        from tandem.nets.tdnn import OutputLayer

        if not self.continues_bottleneck:
            return super().prepared(runner, data)
        bottleneck = Output(network=self.network).frames(runner, data)
        return OutputLayer(runner.get(self.network), self.chosen).to(runner.device), [bottleneck]


class HybridSystem(System):
    """A hybrid system: a network's posteriors, divided by the priors, serve as likelihoods.

    Args:
        features: Log posteriors ``[T, outputs]`` of the targets of ``network``. They may be merged from several
            networks.
        network: Gives the tree and the targets. The priors and the transitions are counted from its alignment.
        prior_scale: The factor on the log priors that are subtracted. 0 decodes the posteriors as they are.
    """

    kind: ClassVar[str] = "hybrid"
    features: Features
    network: Network
    prior_scale: NonNegativeFloat = 1.0

    @property
    def tying(self) -> Aligned:
        return self.network.alignment.tying

    def check_inputs(self, runner: Runner) -> None:
        """Posteriors of another tree's states would be misread, even if they were as many."""
        sources: list[Any] = [self.features]
        while sources:
            source = sources.pop()
            if not isinstance(source, Output):
                sources += getattr(source, "sources", ())
                continue
            network = source.network
            if network.net.targets == "states" and runner.key(network.alignment.tying) != runner.key(self.tying):
                raise TandemError(f"{self.name}: {source.name} has the states of another tree. Train both on one.")

    def build(self, runner: Runner) -> Any:
        import numpy as np
        import torch

        from tandem.models.hybrid import Hybrid

        alignment = runner.get(self.network.alignment)
        classes, outputs = self.network.net.classes(alignment.hmm)
        aligned_states = alignment.states[alignment.states >= 0]
        counts = np.bincount(classes[aligned_states], minlength=outputs)
        model = Hybrid.from_counts(torch.from_numpy(classes), torch.from_numpy(counts), self.prior_scale)
        return model, alignment.hmm.with_transitions_from(alignment.labels)
