"""An output layer for each corpus, on one body.

The layers lie side by side in one matrix, so any network can have them. A frame competes only within the block of
outputs that its target belongs to, and gives the other blocks no gradient::

    outputs   | English states | Yoruba states | Malayalam states |
    a Yoruba  |     masked     |    softmax    |      masked      |
    frame
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

MASKED = -1e4  # an output whose exponential is zero. It is finite, also in float16, so that zero times it is no NaN


class BlockSoftmax(nn.Module):
    """A loss of ``tandem.nets.losses`` that sees, for each frame, only the outputs of the frame's own corpus.

    Args:
        criterion: Maps outputs ``[B, ..., C]`` and targets ``[B, ...]`` to the loss and to scores ``[B, ..., C]``.
        sizes: The number of classes of each corpus, in the order of the outputs. They add up to ``C``.
    """

    block_of_class: Tensor

    def __init__(self, criterion: nn.Module, sizes: Sequence[int]) -> None:
        super().__init__()
        self.criterion = criterion
        self.register_buffer("block_of_class", torch.repeat_interleave(torch.tensor(sizes)), persistent=False)

    def forward(self, outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        own_block = self.block_of_class[targets]  # a frame with no target, which no loss counts, gets the last
        return self.criterion(outputs.masked_fill(self.block_of_class != own_block[..., None], MASKED), targets)
