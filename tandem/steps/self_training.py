"""A network's outputs, after it has learnt from its speaker's recognised speech."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.steps.base import Runner
from tandem.steps.designs import TdnnDesign
from tandem.steps.networks import Network, Output
from tandem.steps.roles import Data, Features
from tandem.steps.speakers import WithFirstPass

if TYPE_CHECKING:
    from torch import Tensor

    from tandem.adaptation.self_training import SelfTraining
    from tandem.adaptation.two_pass import FirstPass
    from tandem.nets.tdnn import Tdnn

log = logging.getLogger(__name__)


class Recognised(WithFirstPass):
    """The tied state ``[T, 1]`` that ``first_pass`` recognises in each frame. No transcript is read."""

    kind: ClassVar[str] = "recognised"

    @property
    def sources(self) -> Sequence[Features]:
        return [self.first_pass.scored]

    def estimated_width(self, runner: Runner) -> int:
        return 1

    def read(self, runner: Runner, folder: Path) -> "FirstPass":
        from tandem.adaptation.two_pass import FirstPass

        return FirstPass(**self.decoding(runner))

    def compute(self, runner: Runner, data: Data) -> Sequence["Tensor"]:
        """All utterances are decoded now, so that the engine gets whole batches."""
        from tandem.distributed.sharding import sharded_map
        from tandem.runtime.threads import batched

        if runner.resolve(data).superset:
            return super().compute(runner, data)
        transform, (frames,) = self.prepared(runner, data)

        def recognise(batch: Sequence[int]) -> list["Tensor"]:
            return cast("FirstPass", transform).states([frames[index] for index in batch])

        batches = batched(range(len(frames)), runner.engine.batch_size)
        return [states for results in sharded_map(recognise, batches, self.name) for states in results]


class SelfTrained(Output):
    """A layer of each speaker's own copy of a TDNN, trained further on what was recognised of their speech.

    Training data gets the network as it is.

    Args:
        network: The TDNN of which each speaker gets a copy.
        states: The first pass's tied states, which are the targets. They must be under the network's tree.
        epochs: The passes over each speaker's speech.
        learning_rate: Adam's learning rate, before its short warm-up and its linear decay are applied.
        least_frames: A speaker with fewer recognised frames keeps the network as it is.
        seed: Decides the order of the chunks, the dropout and the augmentation.
        mmi: The weight of lattice-free MMI in the loss, against the bigram of the network's training alignment. The
            rest is cross-entropy, which alone undoes some of what a network has learnt by MMI.
        blocks: Only the first layer and at most this many blocks above it learn. With ``null``, all weights do.
    """

    kind: ClassVar[str] = "self_trained"
    network: Network
    states: Recognised
    epochs: PositiveInt = 6
    learning_rate: PositiveFloat = 6e-4
    least_frames: PositiveInt = 6000
    seed: NonNegativeInt = 0
    mmi: float = Field(0.0, ge=0, le=1)
    blocks: NonNegativeInt | None = None

    added: ClassVar[frozenset[str]] = frozenset({"seed", "mmi", "blocks"})

    @model_validator(mode="after")
    def _is_a_tdnn_of_states(self) -> "SelfTrained":
        if not isinstance(self.network.net, TdnnDesign) or self.network.net.targets != "states":
            raise ValueError(
                "self-training needs net=tdnn with net.targets=states; for another network use kind: output"
            )
        if self.layer == "hidden":
            raise ValueError("self-training gives no hidden layer; choose the bottleneck or the outputs")
        return self

    @property
    def sources(self) -> Sequence[Features]:
        return [self.network.features, self.states]

    @property
    def continues_bottleneck(self) -> bool:
        return False  # each speaker has a body of their own

    def check_inputs(self, runner: Runner) -> None:
        if runner.key(self.states.first_pass.tying) != runner.key(self.network.alignment.tying):
            raise TandemError(f"{self.name}: the first pass and the network have different trees. Train both on one.")

    def build(self, runner: Runner) -> "SelfTraining":
        from tandem.adaptation.self_training import SelfTraining
        from tandem.nets.state_bigram import StateBigram

        network = cast("Tdnn", runner.get(self.network))
        net = cast(TdnnDesign, self.network.net)
        bigram = None
        if self.mmi:
            bigram = StateBigram.counted(runner.get(self.network.alignment).states, network.outputs, net.stride)
        return SelfTraining(
            network,
            self.chosen,
            augmentation=vars(net.augmentation),
            tempo=net.tempo,
            epochs=self.epochs,
            learning_rate=self.learning_rate,
            least_frames=self.least_frames,
            seed=self.seed,
            mmi=self.mmi,
            bigram=bigram,
            blocks=self.blocks,
        )

    def compute(self, runner: Runner, data: Data) -> Sequence["Tensor"]:
        if not runner.resolve(data).needs_first_pass(runner):
            return Output(network=self.network, layer=self.layer).compute(runner, data)
        return super().compute(runner, data)

    def fitted(self, data: Data, functions: Sequence[Any]) -> None:
        if unadapted := sum(not function.adapted for function in functions):
            log.warning(
                f"{unadapted} of the {len(functions)} speakers of {data.name} have fewer than {self.least_frames} "
                "frames, so no network is adapted to them."
            )
