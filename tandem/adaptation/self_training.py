"""Adapting a network to a speaker by training it further on what was recognised of their speech."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from tandem.errors import TandemError
from tandem.formats.archive import persistent
from tandem.frames.examples import FrameBatches, FrameChunks
from tandem.frames.ragged import Ragged
from tandem.nets.augment import Augmentation
from tandem.nets.base import Dropout, NetworkOutput
from tandem.nets.draws import GLOBAL_DRAWS, Draws
from tandem.nets.state_bigram import StateBigram
from tandem.nets.tdnn import Tdnn
from tandem.runtime.transfers import upload

BATCH = 16  # chunks
STEPS = 32  # outputs in a chunk
WARM_UP = 3  # batches until the full learning rate


class SpeakerOutput(NetworkOutput):
    """The outputs of one speaker's network, ``adapted`` or not. It ignores the states that come beside the frames."""

    def __init__(self, network: Tdnn, layer: str, adapted: bool) -> None:
        super().__init__(network, layer)
        self.adapted = adapted

    def forward(self, frames: Tensor, *states: Tensor) -> Tensor:
        return super().forward(frames)


@persistent
class SelfTraining(NetworkOutput):
    """Maps frames ``[T, D]`` and their recognised states ``[T, 1]``, or -1, to the outputs of the speaker's own copy.

    The copy learns the states under the dropout, ``augmentation`` and ``tempo`` that make it wrong where the first pass
    was right.

    Args:
        network: The speaker-independent network, which is left as it is.
        layer: Which outputs are given, as in ``NetworkOutput``.
        augmentation: The arguments of ``Augmentation``.
        tempo: Each chunk is read up to this fraction faster or slower.
        epochs: The number of passes over the speaker's frames.
        learning_rate: Adam's learning rate, before a short warm-up and a linear decay scale it.
        least_frames: A speaker with fewer recognised frames keeps the network as it is.
        seed: Decides the batches, the dropout and the augmentation. It is the same for every speaker.
        mmi: The weight of lattice-free MMI in the loss. Cross-entropy has the rest.
        bigram: The denominator graph of that MMI, which should be the one that trained ``network``.
        blocks: Only the first layer and this many blocks above it learn. With None, all weights do.
    """

    network: Tdnn

    def __init__(
        self,
        network: Tdnn,
        layer: str,
        augmentation: Mapping[str, Any],
        tempo: float,
        epochs: int,
        learning_rate: float,
        least_frames: int,
        seed: int = 0,
        mmi: float = 0.0,
        bigram: StateBigram | None = None,
        blocks: int | None = None,
    ) -> None:
        super().__init__(network, layer)
        self.augmentation = augmentation
        self.tempo = tempo
        self.epochs = epochs
        self.learning_rate = learning_rate
        self.least_frames = least_frames
        self.seed = seed
        self.mmi = mmi
        self.bigram = bigram
        self.blocks = blocks

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        pairs = [(frames.cpu(), states.cpu()) for frames, states in utterances]
        if any(len(frames) != len(states) for frames, states in pairs):
            raise TandemError(
                "A network's features and its first pass differ in their number of frames. "
                "Give both front ends the same sample rate, window and shift."
            )
        targets = torch.cat([states[:, 0] for _, states in pairs]).long().numpy()
        if (targets >= 0).sum() < self.least_frames:
            return SpeakerOutput(self.network, self.layer, adapted=False)
        network = deepcopy(self.network)
        frames = Ragged.of([frames.numpy() for frames, _ in pairs])
        chunks = FrameChunks(frames, targets, STEPS, stride=network.stride, context=network.context, tempo=self.tempo)
        self._train(network, chunks)
        return SpeakerOutput(network, self.layer, adapted=True)

    def _train(self, network: Tdnn, chunks: FrameChunks) -> None:
        batches = FrameBatches(chunks.targets, BATCH, seed=self.seed, every=chunks.covers)
        augment = Augmentation(**self.augmentation)
        total_steps = self.epochs * len(batches)
        draws = Draws(self.seed)  # speakers train side by side
        dropouts = [part for part in network.modules() if isinstance(part, Dropout)]
        for dropout in dropouts:
            dropout.draws = draws

        def warm_linear(step: int) -> float:
            return min((step + 1) / WARM_UP, 1) * (1 - step / total_steps)

        if self.bigram:
            self.bigram.to(network.mean.device)
        learning = network if self.blocks is None else network.lowest(self.blocks)
        network.train().requires_grad_(False)
        learning.requires_grad_()
        optimizer = torch.optim.Adam(learning.parameters(), self.learning_rate)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, warm_linear)
        for epoch in range(self.epochs):
            batches.set_epoch(epoch)
            for rows in batches:
                examples, targets = (upload(tensor, network.mean.device) for tensor in chunks[rows])
                outputs = network(augment(examples, network.mean, network.scale, draws))
                self._loss(outputs, targets).backward()
                optimizer.step()
                optimizer.zero_grad(set_to_none=True)
                schedule.step()
        network.eval().requires_grad_(False)
        for dropout in dropouts:
            dropout.draws = GLOBAL_DRAWS  # the network may be sent to other ranks, and a generator cannot be

    def _loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """The mean loss of ``outputs`` ``[B, steps, C]`` against the ``targets`` ``[B, steps]``."""
        if self.bigram:
            return self.bigram.loss(outputs, targets, self.mmi)[0]
        return (
            cross_entropy(outputs.flatten(0, 1), targets.flatten(), ignore_index=-1, reduction="sum") / targets.numel()
        )
