"""Trained networks, their outputs as features, and hybrid systems."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import NonNegativeFloat, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Runner, Step
from tandem.steps.dataset import Data
from tandem.steps.designs import TdnnDesign
from tandem.steps.roles import USUAL_WIDTH, Aligned, Features, ModelAndHmm, Pronunciations, System
from tandem.steps.trained_network import TrainedNetwork
from tandem.steps.utterance_designs import LightningDesign

if TYPE_CHECKING:
    import numpy as np
    from torch import Tensor

    from tandem.frames.labelled import LabelledFrames, TrainingData
    from tandem.nets.base import NetworkOutput
    from tandem.transforms.base import Transform

USUAL_HIDDEN_WIDTH = 512  # of a network whose settings do not tell


class Network(TrainedNetwork):
    """A network trained to classify frames as an alignment labels them.

    With ``net.targets=transcripts`` it stands for a ``transcript_network`` of the same utterances.

    Args:
        alignment: The training utterances and their targets.
        validation: Held-out utterances, aligned under the same tree. The epoch that is best on them is kept.
    """

    kind: ClassVar[str] = "network"
    alignment: Aligned
    validation: Aligned

    @property
    def training_sets(self) -> list[Data]:
        return [self.alignment.utterances]

    def stands_for(self, runner: Runner) -> Step:
        if not _reads_transcripts(self):
            return self
        unaligned = TranscriptNetwork(
            **{name: getattr(self, name) for name in TrainedNetwork.model_fields},
            data=self.alignment.utterances,
            validation=self.validation.utterances,
            lexicon=self.alignment.words,
        )
        unaligned._name = self._name
        return unaligned

    def check_inputs(self, runner: Runner) -> None:
        super().check_inputs(runner)
        if runner.key(self.alignment.tying) != runner.key(self.validation.tying):
            raise TandemError(
                f"{self.name}: alignment and validation have different trees. Align both with one system."
            )

    def labelled(self, runner: Runner) -> "TrainingData":
        import numpy as np

        from tandem.frames.labelled import TrainingData

        classes, outputs = self.net.classes(runner.get(self.alignment).hmm)
        class_of_state = np.append(classes, -1)  # state -1, which is no label, stays -1
        train = self._labelled_by(runner, self.alignment, class_of_state)
        validation = self._labelled_by(runner, self.validation, class_of_state)
        return TrainingData(train, validation, train.frames.rows.shape[1], outputs)

    def _labelled_by(self, runner: Runner, alignment: Aligned, class_of_state: "np.ndarray") -> "LabelledFrames":
        from tandem.training.alignment import AlignedFrames

        lexicon = alignment.words if isinstance(self.net, LightningDesign) else None
        unlabelled = _frames_of(runner, self.features, alignment.utterances, lexicon)
        aligned = AlignedFrames(unlabelled.frames, runner.get(alignment), runner.device)
        return unlabelled._replace(frames=aligned.frames, targets=class_of_state[aligned.alignment.states])


class TranscriptNetwork(TrainedNetwork):
    """A network that learns from transcripts alone, with no alignment, as one trained by CTC does.

    It has an output for each phone of the lexicon. Output 0, that of silence, is in no transcript and is the blank.

    Args:
        data: The training utterances.
        validation: Held-out utterances. The epoch that is best on them is kept.
        lexicon: Gives the phones. A word of a transcript has its first pronunciation.
    """

    kind: ClassVar[str] = "transcript_network"
    data: Data
    validation: Data
    lexicon: Pronunciations

    read_in_part: ClassVar[frozenset[str]] = frozenset({"lexicon"})

    @model_validator(mode="after")
    def _needs_no_labels(self) -> "TranscriptNetwork":
        if not _reads_transcripts(self):
            raise ValueError(
                "net needs a label for each frame; choose net=ctc, or your own with kind: lightning and "
                "targets: transcripts"
            )
        return self

    @property
    def training_sets(self) -> list[Data]:
        return [self.data]

    def reads(self, runner: Runner) -> Any:
        lexicon = runner.resolve(self.lexicon)
        return [lexicon.used_by(runner, data) for data in (self.data, self.validation)]

    def labelled(self, runner: Runner) -> "TrainingData":
        from tandem.frames.labelled import TrainingData

        train = _frames_of(runner, self.features, self.data, self.lexicon)
        validation = _frames_of(runner, self.features, self.validation, self.lexicon)
        return TrainingData(train, validation, train.frames.rows.shape[1], len(runner.get(self.lexicon).phones))


def _reads_transcripts(network: TrainedNetwork) -> bool:
    return isinstance(network.net, LightningDesign) and network.net.targets == "transcripts"


def _frames_of(runner: Runner, features: Features, data: Data, words: Pronunciations | None) -> "LabelledFrames":
    """The stored frames of ``data``, without labels. Given the lexicon ``words``, they have their transcripts."""
    from tandem.frames.labelled import LabelledFrames

    utterances = runner.get(data).utterances
    frames = LabelledFrames(features.extract(runner, data), None, [utterance.seconds for utterance in utterances])
    if words is None:
        return frames
    lexicon = runner.get(words)
    tokens = [
        [phone for word in lexicon.encode(utterance.words) for phone in lexicon.pronunciations[word][0]]
        for utterance in utterances
    ]
    return frames._replace(tokens=tokens, texts=[" ".join(utterance.words) for utterance in utterances])


class Output(Features["NetworkOutput"]):
    """A layer of a trained network, as features.

    Args:
        network: The network, which brings its own input.
        layer: The ``bottleneck``, the ``hidden`` layer that it takes in, the ``linear`` outputs before the softmax, or
            the ``log_posteriors``. Without it, the bottleneck if there is one, or else the log posteriors.
    """

    kind: ClassVar[str] = "output"
    network: TrainedNetwork
    layer: Literal["hidden", "bottleneck", "linear", "log_posteriors"] | None = None

    @model_validator(mode="after")
    def _has_layer(self) -> "Output":
        if self.layer == "bottleneck" and not self.network.net.has_bottleneck:
            raise ValueError("the network has no bottleneck; set net.bottleneck or choose another layer")
        if self.layer == "hidden" and isinstance(self.network.net, LightningDesign):
            raise ValueError("a LightningModule gives no hidden layer; its bottleneck is whatever its forward returns")
        if self.chosen in ("linear", "log_posteriors") and not self.network.has_posteriors:
            raise ValueError(f"{self.network.name} has no single output layer; give it a bottleneck, and take that")
        return self

    @property
    def chosen(self) -> str:
        return self.layer or ("bottleneck" if self.network.net.has_bottleneck else "log_posteriors")

    @property
    def sources(self) -> Sequence[Features]:
        return [self.network.features]

    @property
    def stored(self) -> bool:
        return self.chosen == "bottleneck" or self.network.net.targets != "states"

    def estimated_width(self, runner: Runner) -> int:
        net = self.network.net
        if self.layer == "hidden":
            return net.hidden_width or USUAL_HIDDEN_WIDTH
        return net.bottleneck or USUAL_WIDTH

    def build(self, runner: Runner) -> "NetworkOutput":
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

    @model_validator(mode="after")
    def _has_frame_labels(self) -> "HybridSystem":
        if _reads_transcripts(self.network):
            raise ValueError("a network of transcripts has no classes of frames; decode it with system=ctc")
        return self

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
            if not isinstance(network, Network) or _reads_transcripts(network):
                raise TandemError(f"{self.name}: {source.name} has no classes of frames. Train it on an alignment.")
            if network.net.targets == "states" and runner.key(network.alignment.tying) != runner.key(self.tying):
                raise TandemError(f"{self.name}: {source.name} has the states of another tree. Train both on one.")

    def build(self, runner: Runner) -> ModelAndHmm:
        import numpy as np
        import torch

        from tandem.models.hybrid import Hybrid

        alignment = runner.get(self.network.alignment)
        classes, outputs = self.network.net.classes(alignment.hmm)
        aligned_states = alignment.states[alignment.states >= 0]
        counts = np.bincount(classes[aligned_states], minlength=outputs)
        model = Hybrid.from_counts(torch.from_numpy(classes), torch.from_numpy(counts), self.prior_scale)
        return ModelAndHmm(model, alignment.hmm.with_transitions_from(alignment.training_labels))
